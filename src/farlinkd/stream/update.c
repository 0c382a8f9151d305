/* SRP Updates: who may send one, and its reply. */
#include <stdlib.h>

#include "os/clock.h"
#include "os/system.h"
#include "stream/internal.h"

static void reply(struct stream *stream, const struct origin *origin, struct srp_update *update,
                  enum srp_outcome outcome)
{
    uint8_t message[SRP_REPLY_MAX];
    counter_inc(&stream->stats.updates[outcome]);
    if (origin && outcome != SRP_accepted)
        log_debug("an update from %s is turned down: %s",
                  ip_format((struct ip_addr[]){system_endpoint_of(&origin->peer.any).addr},
                            (char[IP_TEXT_SIZE]){0}),
                  srp_update_fault(update, outcome));
    if (origin)
        origin->send(origin, message, srp_update_reply(update, outcome, message));
    srp_update_free(update);
}

static void finish(struct stream *stream, const struct origin *origin, void *context)
{
    struct registration_job *job = context;
    reply(stream, origin, &job->work.update, job->outcome);
    free(job);
}

bool update_take(struct stream *stream, const struct origin *origin, const struct ip_addr *client,
                 const uint8_t *message, size_t len)
{
    const struct config *config = stream->config;
    const struct config_srp *srp = &config->srp;
    uint32_t home = config_srp_origin(config, client);
    struct srp_terms terms = srp->terms;
    terms.zone = &config->proxy.links[srp_store_of(&srp->reach, home)].zone;
    bool is_allowed =
        prefix_set_contains(&srp->allow, client) &&
        (origin->transport != TRANSPORT_UDP || prefix_set_contains(&srp->udp, client));
    struct srp_update update;
    enum srp_outcome outcome =
        srp_update_parse(&update, message, len, client, is_allowed ? &terms : NULL, clock_msec());
    struct registration_job *job = outcome == SRP_accepted ? calloc(1, sizeof(*job)) : NULL;
    struct message *letter = job ? stream_detour(stream, origin, finish, job) : NULL;
    if (!letter) {
        free(job);
        reply(stream, origin, &update, outcome == SRP_accepted ? SRP_overloaded : outcome);
        return false;
    }
    update.host->origin = home;
    job->work.update = update;
    job->reply = letter;
    registrations_submit(control_registrations(stream->control), job);
    return true;
}
