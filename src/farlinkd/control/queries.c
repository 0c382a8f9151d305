/*
 * The control thread's part in answering queries. It asks the links on behalf of every thread's
 * misses, and it owns the misses of the dataplane workers, which cannot wait (see control/miss.h).
 */
#include <stdlib.h>

#include "base/log.h"
#include "control/internal.h"
#include "dns/format.h"
#include "os/clock.h"
#include "proxy/work.h"
#include "resolve/multi_wait.h"

#define MISSES_PER_TURN        64
#define SIGNED_MISSES_PER_TURN 32

static bool reply_to_worker(struct miss *miss, enum proxy_if_unknown how, struct proxy_miss *work)
{
    const struct worker_miss *own = CONTAINER_OF(miss, struct worker_miss, miss);
    struct control *control = own->control;
    const struct dataplane_route *route = &own->route;
    uint8_t frame[NET_FRAME_MAX];
    struct proxy_context limited = control->context;
    limited.work_limit = PROXY_WORK_LIMIT;
    size_t len = proxy_answer(&limited, &miss->request, how, control->now,
                              frame + net_udp_data_at(&route->back), miss->reply_cap, work);
    if (len > 0)
        dataplane_send_flow(control->dataplane, &control->replies[route->worker], route->worker,
                            route->port, frame, net_wrap_udp(frame, &route->back, len, false));
    return len > 0;
}

static void resume_worker_miss(struct miss *miss)
{
    struct worker_miss *own = CONTAINER_OF(miss, struct worker_miss, miss);
    struct control *control = own->control;
    bool was_prefetch = miss->work.prefetch;
    if (!was_prefetch && miss_resume(control, miss, control->context.proxy) == MISS_WAITING)
        return;
    /* A prefetch goes through the queue, since the pending table may be the caller here. */
    if (!was_prefetch && miss->work.prefetch)
        miss_submit(control, miss, control->context.proxy);
    else
        free(own);
}

/* A worker's miss is resumed at once, since its owner is this thread. */
static void return_miss(struct pending_query *pending, enum proxy_if_unknown how, msec_t now)
{
    (void)now;
    struct miss *miss = CONTAINER_OF(pending, struct miss, pending);
    miss->how = how;
    pending_query_keep_deadline(pending, how);
    if (miss->reply == reply_to_worker)
        resume_worker_miss(miss);
    else
        message_return(&miss->message);
}

/*
 * Locates the question again, since a reload may have come after the miss. Returns false if the
 * answer does not come from links.
 */
static bool find_question(const struct control *control, const struct proxy_request *request,
                          struct proxy_question *question)
{
    struct locate_result located;
    const struct dns_question *asked = &request->query.question;
    locate(control->context.proxy, &asked->name, asked->type, &request->client, &located);
    if (located.source == SOURCE_LINKS)
        *question = located.question;
    return located.source == SOURCE_LINKS;
}

static bool locate_pending(void *control, struct pending_query *pending,
                           struct proxy_question *question, struct ip_addr *client)
{
    if (multi_wait_owns(pending))
        return multi_wait_locate(pending, question, client);
    struct miss *miss = CONTAINER_OF(pending, struct miss, pending);
    if (!find_question(control, &miss->request, &miss->work.question))
        return false;
    *question = miss->work.question;
    *client = miss->request.client;
    return true;
}

void queries_review(struct control *control)
{
    pending_table_review(control->pending, locate_pending, control, control->now);
}

/* `types` is that of `struct proxy_miss`. */
static void start_prefetch(struct control *control, const struct proxy_request *request,
                           uint16_t types)
{
    struct proxy_question question;
    if (find_question(control, request, &question))
        prefetch_question(&control->prefetch, &question, &request->client, control->now);
    for (size_t i = 1; types >> i != 0; i++) {
        struct proxy_request extra = *request;
        extra.query.question.type = request->query.extra_types.types[i - 1];
        if (types >> i & 1 && find_question(control, &extra, &question))
            prefetch_question(&control->prefetch, &question, &request->client, control->now);
    }
}

static void ask_links(struct control *control, struct miss *miss)
{
    const struct proxy_request *request = &miss->request;
    const struct ip_addr *client = &request->client;
    struct proxy_question *question = &miss->work.question;
    if (miss->work.prefetch)
        start_prefetch(control, request, miss->work.types);
    if (miss->work.prefetch || (!miss->work.types && !find_question(control, request, question))) {
        return_miss(&miss->pending, PROXY_ASK, control->now);
        return;
    }
    if (question->link != LINK_NONE)
        links_expedite(&control->links, question->link, control->now);
    log_debug("asking for %s %s, for %s",
              dns_name_format(&request->query.question.name, (char[DNS_NAME_TEXT_SIZE]){0}),
              dns_type_format(request->query.question.type, (char[DNS_TYPE_TEXT_SIZE]){0}),
              ip_format(client, (char[IP_TEXT_SIZE]){0}));
    miss->pending.done = return_miss;
    miss->pending.kind = pending_client_of(request);
    if (miss->work.types)
        multi_wait_start(control->pending, &control->prefetch, &miss->pending, &miss->request,
                         miss->work.types, question, control->now);
    else
        pending_query_start(control->pending, &miss->pending, question, client, control->now);
}

static void on_worker_miss(void *context, const struct dataplane_miss *item)
{
    struct control *control = context;
    if (item->work.prefetch) {
        start_prefetch(control, &item->request, item->work.types);
        return;
    }
    struct worker_miss fallback;
    struct worker_miss *own = malloc(sizeof(*own));
    *(own ? own : &fallback) = (struct worker_miss){
        .miss = {.message.reply_to = &control->signed_misses,
                 .request = item->request,
                 .work = item->work,
                 .reply = reply_to_worker,
                 .reply_cap =
                     net_udp_room(item->route.back.dst.family,
                                  dataplane_port(control->dataplane, item->route.port)->mtu)},
        .control = control,
        .route = item->route};
    if (!own)
        reply_to_worker(&fallback.miss, PROXY_BUSY, NULL);
    else if (item->work.lack == PROXY_LACKS_RECORDS)
        ask_links(control, &own->miss); /* not by the queue, which has no bound of its own */
    else if (miss_submit(control, &own->miss, control->context.proxy) == MISS_REPLIED)
        free(own);
}

void queries_take(struct control *control)
{
    struct message *message = NULL;
    dataplane_take_misses(control->dataplane, on_worker_miss, control);
    for (int i = 0; i < SIGNED_MISSES_PER_TURN && (message = queue_take(&control->signed_misses));
         i++) {
        control->now = clock_msec();
        resume_worker_miss(CONTAINER_OF(message, struct miss, message));
    }
    for (int i = 0; i < MISSES_PER_TURN && (message = queue_take(&control->misses)); i++)
        ask_links(control, CONTAINER_OF(message, struct miss, message));
}
