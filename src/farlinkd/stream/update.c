/*
 * The stream thread's part in an SRP Update: it checks that the client may send one, parses the
 * update, submits it to the registrar, and sends the reply.
 */
#include <stdlib.h>

#include "os/clock.h"
#include "os/system.h"
#include "stream/internal.h"

/* Counts the outcome, sends the reply unless `path` is NULL, and frees the update's contents. */
static void reply(struct stream *stream, const struct reply_path *path, struct srp_update *update,
                  enum srp_outcome outcome)
{
    uint8_t message[SRP_REPLY_MAX];
    counter_inc(&stream->stats.updates[outcome]);
    if (path && outcome != SRP_accepted)
        log_debug("an update from %s is turned down: %s",
                  ip_format((struct ip_addr[]){system_endpoint_of(&path->peer.any).addr},
                            (char[IP_TEXT_SIZE]){0}),
                  srp_update_fault(update, outcome));
    if (path)
        path->send(path, message, srp_update_reply(update, outcome, message));
    srp_update_free(update);
}

static void finish(struct stream *stream, const struct reply_path *path, void *context)
{
    struct registration_job *job = context;
    reply(stream, path, &job->work.update, job->outcome);
    free(job);
}

/* Returns why the client may not register by this transport, or NULL if it may. */
static const char *refusal_of(const struct config_srp *srp, const struct reply_path *path,
                              const struct ip_addr *client)
{
    bool lacks_udp = path->transport == TRANSPORT_UDP && !prefix_set_contains(&srp->udp, client);
    if (prefix_set_contains(&srp->allow, client))
        return lacks_udp ? "this source may not register over UDP: it is not in srp.udp" : NULL;
    return lacks_udp ? "this source may not register: it is in neither srp.allow nor srp.udp"
                     : "this source may not register: it is not in srp.allow";
}

bool update_take(struct stream *stream, const struct reply_path *path, const struct ip_addr *client,
                 const uint8_t *message, size_t len)
{
    const struct config *config = stream->config;
    const struct config_srp *srp = &config->srp;
    uint32_t origin_link = config_srp_origin(config, client);
    struct srp_rules rules = srp->rules;
    rules.zone = &config->proxy.links[srp_store_of(&srp->reach, origin_link)].zone;
    const char *refusal = refusal_of(srp, path, client);
    struct srp_update update;
    enum srp_outcome outcome =
        srp_update_parse(&update, message, len, client, refusal ? NULL : &rules, clock_msec());
    if (refusal)
        update.fault = refusal;
    struct registration_job *job = outcome == SRP_accepted ? calloc(1, sizeof(*job)) : NULL;
    struct message *deferred = job ? stream_defer_reply(stream, path, finish, job) : NULL;
    if (!deferred) {
        free(job);
        reply(stream, path, &update, outcome == SRP_accepted ? SRP_overloaded : outcome);
        return false;
    }
    update.host->origin = origin_link;
    job->work.update = update;
    job->reply = deferred;
    registrations_submit(control_registrations(stream->control), job);
    return true;
}
