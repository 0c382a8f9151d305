#include <stdlib.h>

#include "base/log.h"
#include "ipc/blocking_call.h"
#include "os/alloc_reserve.h"
#include "os/system.h"
#include "stream/connection.h"
#include "stream/tls.h"

/* More frames than a turn sends, since each TCP segment brings an acknowledgement. */
#define BURSTS_PER_TURN 2

/* While work is left, the bell is rung again, so that sockets get their turn in between. */
static void on_bell(evutil_socket_t fd, short events, void *argument)
{
    (void)fd;
    (void)events;
    struct stream *stream = argument;
    doorbell_disarm(&stream->bell, true);
    counter_inc(&stream->thread.iterations);
    blocking_calls_serve(&stream->calls, stream);
    for (int i = 0; i < BURSTS_PER_TURN; i++)
        dataplane_take_frames(stream->dataplane, SLOW_PATH_STREAM, bridge_to_kernel, stream);
    stream_take_returned(stream);
    stream_take_watch_messages(stream);
    doorbell_arm(&stream->bell);
    if (thread_should_stop(&stream->thread) && !stream->stopping) {
        stream->stopping = true;
        tcp_begin_shutdown(stream);
    }
    if (!queue_is_empty(&stream->watch_messages) ||
        dataplane_has_work(stream->dataplane, SLOW_PATH_STREAM) ||
        !queue_is_empty(&stream->returned) || !queue_is_empty(&stream->calls))
        doorbell_ring(&stream->bell);
}

static void *run(void *argument)
{
    struct stream *stream = argument;
    rcu_register_thread();
    rcu_thread_offline();
    event_base_dispatch(stream->base);
    /* Subscriptions end here, while the control thread still runs and can stop their watches. */
    tcp_close_all(stream);
    llqs_end_all(stream->llqs);
    rcu_unregister_thread();
    alloc_reserve_free();
    return NULL;
}

static bool open_loop(struct stream *stream)
{
    if (!doorbell_open(&stream->bell))
        return false;
    stream->base = event_base_new();
    if (stream->base)
        stream->on_bell =
            event_new(stream->base, stream->bell.fd, EV_READ | EV_PERSIST, on_bell, stream);
    return (stream->on_bell && event_add(stream->on_bell, NULL) == 0 &&
            stream_open_timers(stream)) ||
           log_failure("cannot make an event loop");
}

struct stream *stream_new(struct config *config, struct link_tables *tables,
                          struct dataplane *dataplane, struct control *control)
{
    struct stream *stream = thread_private_alloc(sizeof(*stream));
    if (!stream) {
        log_error("out of memory");
        return NULL;
    }
    stream->config = config;
    stream->dataplane = dataplane;
    stream->control = control;
    stream->stats.sessions = &stream->sessions;
    queue_init(&stream->calls, &stream->bell);
    queue_init(&stream->returned, &stream->bell);
    queue_init(&stream->watch_messages, &stream->bell);
    CDS_INIT_LIST_HEAD(&stream->udp_sockets);
    CDS_INIT_LIST_HEAD(&stream->forwards);
    CDS_INIT_LIST_HEAD(&stream->listeners);
    CDS_INIT_LIST_HEAD(&stream->connections);
    CDS_INIT_LIST_HEAD(&stream->leaving);
    CDS_INIT_LIST_HEAD(&stream->to_flush);
    CDS_INIT_LIST_HEAD(&stream->backlog);
    stream->antispoof = antispoof_new();
    bool has_hits = link_table_open(&stream->stats.link_hits, tables,
                                    sizeof(struct link_hit_counters), NULL, NULL);
    for (enum transport transport = 0; transport < TRANSPORTS; transport++) {
        stream->contexts[transport] = *control_context(control);
        stream->contexts[transport].antispoof = stream->antispoof;
        stream->contexts[transport].link_hits = &stream->stats.link_hits;
        stream->contexts[transport].counters = &stream->stats.transports[transport];
    }

    void *memory = system_reserve(config->reply_cache_size);
    if (memory)
        reply_cache_init(&stream->reply_cache, memory, config->reply_cache_size);
    bool ready = open_loop(stream) &&
                 ((memory && stream->antispoof && has_hits && stream_open_topics(stream) &&
                   tcp_open(stream)) ||
                  log_failure("out of memory")) &&
                 llq_open(stream);
    if (ready && config->tls.enabled)
        ready = (stream->tls = tls_context_new(config)) != NULL;
    for (size_t port = 0; port < config->port_count && ready; port++) {
        if (config->ports[port].service.address_count > 0)
            ready = bridge_open(stream, (uint16_t)port);
    }
    if (ready && sockets_open(stream, config))
        return stream;
    stream_free(stream);
    return NULL;
}

bool stream_start(struct stream *stream)
{
    return thread_start(&stream->thread, "stream", THREAD_ANY_CORE, &stream->bell, run, stream);
}

struct reload_arguments {
    const struct config *config;
    SSL_CTX *tls;
};

static void on_reload(void *owner, void *argument)
{
    const struct reload_arguments *reload = argument;
    struct stream *stream = owner;
    const struct config *config = stream->config = reload->config;
    for (enum transport transport = 0; transport < TRANSPORTS; transport++)
        stream->contexts[transport].proxy = &config->proxy;
    if (reload->tls) {
        SSL_CTX_free(stream->tls);
        stream->tls = reload->tls;
    }
    connections_configure(stream);
    llqs_reconfigure(stream->llqs, &config->proxy, config->llq.lease);
    topics_reconfigure(stream->topics, config->push.subscriptions, stream_rcu_enter(stream));
    stream_rcu_leave(stream);
}

void stream_reload(struct stream *stream, const struct config *config, SSL_CTX *tls)
{
    blocking_call(&stream->calls, on_reload, &(struct reload_arguments){config, tls});
}

static void on_directory(void *owner, void *argument)
{
    (void)argument;
    struct stream *stream = owner;
    topics_follow_directory(stream->topics, stream_rcu_enter(stream));
    stream_rcu_leave(stream);
}

void stream_follow_directory(struct stream *stream)
{
    blocking_call(&stream->calls, on_directory, NULL);
}

struct subscription_list {
    struct topics_entry *entries;
    size_t count;
};

static void on_list(void *owner, void *argument)
{
    const struct stream *stream = owner;
    struct subscription_list *listing = argument;
    listing->count = topics_list(stream->topics, listing->entries, listing->count);
}

size_t stream_list_subscriptions(struct stream *stream, struct topics_entry *entries, size_t most)
{
    struct subscription_list listing = {entries, most};
    blocking_call(&stream->calls, on_list, &listing);
    return listing.count;
}

void stream_stop(struct stream *stream)
{
    if (stream)
        thread_stop(&stream->thread);
}

void stream_free(struct stream *stream)
{
    if (!stream)
        return;
    stream->stopping = true;
    tcp_close_all(stream);
    forward_fail_all(stream);
    rcu_register_thread();
    rcu_thread_offline();
    while (!queue_is_empty(&stream->returned))
        stream_take_returned(stream);
    llqs_free(stream->llqs);
    stream_close_topics(stream);
    rcu_unregister_thread();
    udp_close_all(stream);
    for (size_t port = 0; port < CONFIG_PORTS_MAX; port++)
        bridge_close(stream->bridges[port]);
    struct event *events[] = {stream->on_bell, stream->on_flush, stream->on_backlog,
                              stream->on_shutdown_deadline, stream->on_timers};
    for (size_t i = 0; i < ARRAY_LEN(events); i++) {
        if (events[i])
            event_free(events[i]);
    }
    if (stream->base)
        event_base_free(stream->base);
    system_release(stream->reply_cache.table.buckets, stream->config->reply_cache_size);
    SSL_CTX_free(stream->tls);
    doorbell_close(&stream->bell);
    antispoof_free(stream->antispoof);
    link_table_close(&stream->stats.link_hits);
    free(stream);
}

struct doorbell *stream_bell(struct stream *stream)
{
    return &stream->bell;
}

const struct stream_stats *stream_stats(const struct stream *stream)
{
    return &stream->stats;
}

const struct topics_counters *stream_topics(const struct stream *stream)
{
    return topics_counters(stream->topics);
}
