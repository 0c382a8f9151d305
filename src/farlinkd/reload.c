#include "reload.h"

#include <stdlib.h>

#include "base/log.h"
#include "cluster/cluster.h"
#include "config/compare.h"
#include "os/system.h"
#include "os/thread.h"
#include "proxy/compare.h"
#include "store/keys.h"
#include "stream/tls.h"

/* Returns false, and logs why, if a thread has stalled or a changed setting needs a restart. */
static bool can_replace(const struct daemon_state *parts, const struct config *new)
{
    const char *key = config_needs_restart(parts->config, new);
    if (threads_stalled(0))
        return log_failure("the thread %s has stalled", threads_stalled(0));
    return !key || log_failure("%s: %s has changed, which needs a restart", parts->file, key);
}

/*
 * Grows the per-link tables for `new`. Returns a zeroed flag for each of its link ids, for
 * switch_to(), or NULL after logging a failure. The caller frees the flags.
 */
static bool *grow_link_tables(struct running *running, const struct config *new)
{
    bool *changed_links = link_tables_grow(&running->link_tables, new->registry.count)
                              ? calloc(new->registry.count + 1, sizeof(*changed_links))
                              : NULL;
    if (!changed_links)
        log_error("out of memory");
    return changed_links;
}

/*
 * Does the steps of a reload that can fail, so that switch_to() cannot. In a cluster, `*given` is
 * replaced by a version with the node's names. `*tls` stays NULL if the old TLS context is kept.
 */
static bool prepare(struct running *running, struct config **given, bool **changed_links,
                    SSL_CTX **tls)
{
    const struct config *old = running->parts.config;
    if (!can_replace(&running->parts, *given) ||
        (running->parts.cluster && !(*given = cluster_add_names(running->parts.cluster, *given))))
        return false;
    struct config *new = *given;
    *changed_links = grow_link_tables(running, new);
    if (!*changed_links)
        return false;
    if (new->tls.enabled && (new->tls.certificate || old->tls.certificate || new->state)) {
        *tls = tls_context_new(new);
        if (!*tls)
            return false;
    }
    return keys_provide(new, old) && dataplane_prepare(running->parts.dataplane, new);
}

/*
 * Gives `new` to every thread. The control thread gets it first, so that it knows every link that a
 * query can refer to. The reply caches are invalidated last, when no thread can still fill them
 * from the old configuration.
 */
static void switch_to(struct running *running, struct config *new, SSL_CTX *tls,
                      bool *changed_links)
{
    struct config *old = running->parts.config;
    new->generation = old->generation + 1;
    memcpy(new->proxy.service_ports, old->proxy.service_ports, sizeof(new->proxy.service_ports));
    proxy_find_changed_links(&old->proxy, &new->proxy, old->registry.count, changed_links);
    control_reload(running->parts.control, new);
    signer_reload(running->parts.signer, new);
    builder_reload(running->parts.builder, new);
    srp_worker_reload(running->parts.srp_worker, new);
    dataplane_reload(running->parts.dataplane, new);
    stream_reload(running->parts.stream, new, tls);
    control_invalidate_replies(running->parts.control, changed_links);
    running->parts.config = new;
    /* A log level that was set by command stays until the level in the file changes. */
    if (new->log_level != old->log_level)
        log_set_level(new->log_level);
    if (old == running->first)
        config_retire(old);
    else
        config_free(old);
}

bool reload(void *context)
{
    struct running *running = context;
    const char *file = running->parts.file;
    struct config *new = file ? config_from_file(file, running->parts.config) : NULL;
    bool *changed_links = NULL;
    SSL_CTX *tls = NULL;
    if (!file)
        log_error("there is no file to reload, since farlinkd was started with --interface");
    bool ready = new ? prepare(running, &new, &changed_links, &tls) : false;
    if (ready) {
        switch_to(running, new, tls, changed_links);
        cluster_reloaded(running->parts.cluster, new);
        running->parts.reloads++;
        log_info("reloaded %s", file);
    } else {
        SSL_CTX_free(tls);
        config_free(new);
        running->parts.reloads_refused++;
        log_warning("the reload was refused, and nothing has changed");
    }
    free(changed_links);
    system_trim_heap();
    return ready;
}

bool reload_rebuilt(void *context, struct config *new)
{
    struct running *running = context;
    if (!running->parts.control) { /* at start-up, before any part uses the configuration */
        if (running->parts.config == running->given)
            config_retire(running->given);
        else
            config_free(running->parts.config);
        running->first = running->parts.config = new;
        return true;
    }
    bool *changed_links = grow_link_tables(running, new);
    bool ready =
        changed_links && (keys_copy(new, running->parts.config) || log_failure("out of memory"));
    if (ready)
        switch_to(running, new, NULL, changed_links);
    else
        config_free(new);
    free(changed_links);
    system_trim_heap();
    return ready;
}
