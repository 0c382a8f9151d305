/*
 * A reload can come between any two steps of a query. So control finds the question's links anew,
 * and whoever writes the reply checks that the wait was for the question as it stands then.
 */
#include "control/queries.h"

#include <stdlib.h>

#include "base/log.h"
#include "dns/format.h"
#include "os/clock.h"

#define PER_TURN 32

/* A worker's miss, until it is answered. */
struct parked {
    struct pending_query wait;
    struct control *control;
    struct cds_list_head in_retries; /* or in the mailbox from the signer */
    struct signer_job job;
    struct dataplane_miss miss;
};

/* False if no link has a say. */
static bool locate_request(const struct control *control, const struct proxy_request *request,
                           struct proxy_question *question)
{
    struct locate_result place;
    const struct dns_question *asked = &request->query.question;
    locate(control->context.proxy, &asked->name, asked->type, &request->client, &place);
    if (place.source == SOURCE_LINKS)
        *question = place.question;
    return place.source == SOURCE_LINKS;
}

static void start_prefetch(struct control *control, const struct proxy_request *request)
{
    struct proxy_question question;
    if (locate_request(control, request, &question))
        prefetch_question(&control->prefetch, &question, &request->client, control->now);
}

static void ask(struct control *control, struct pending_query *wait,
                const struct proxy_request *request, struct proxy_question *question)
{
    const struct ip_addr *client = &request->client;
    uint32_t link = 0;
    if (!locate_request(control, request, question)) {
        wait->done(wait, PROXY_ASK, control->now);
        return;
    }
    for (size_t i = 0;
         (link = locate_next_link(control->context.proxy, question, client, &i)) != ZONE_NO_LINK;)
        links_hurry(&control->links, link, control->now);
    log_debug("asking for %s %s, for %s",
              dns_name_format(&request->query.question.name, (char[DNS_NAME_TEXT_SIZE]){0}),
              dns_type_format(request->query.question.type, (char[DNS_TYPE_TEXT_SIZE]){0}),
              ip_format(client, (char[IP_TEXT_SIZE]){0}));
    wait->kind = pending_client_of(request);
    pending_query_start(control->pending, wait, question, client, control->now);
}

static size_t cap_of(const struct control *control, const struct dataplane_route *route)
{
    return net_udp_room(route->back.dst.family,
                        dataplane_port(control->dataplane, route->port)->mtu);
}

/* False if something is lacking, which `work` then tells. */
static bool reply(struct control *control, const struct dataplane_miss *miss,
                  enum proxy_if_unknown how, struct proxy_miss *work, msec_t now)
{
    uint8_t frame[NET_FRAME_MAX];
    const struct dataplane_route *route = &miss->route;
    const struct net_path *back = &route->back;
    size_t len = proxy_answer(&control->context, &miss->request, how, now,
                              frame + net_udp_data_at(back), cap_of(control, route), work);
    if (len > 0 && !dataplane_send(control->dataplane, PEER_CONTROL, route->worker, route->port,
                                   frame, net_wrap_udp(frame, back, len, false)))
        counter_inc(&control->counters.replies_unsent);
    return len > 0;
}

static void have_signed(struct parked *parked, enum proxy_if_unknown how, msec_t now)
{
    struct control *control = parked->control;
    parked->job = (struct signer_job){.letter = &parked->in_retries,
                                      .reply_to = &control->signed_for,
                                      .request = &parked->miss.request,
                                      .how = how,
                                      .cap = cap_of(control, &parked->miss.route),
                                      .tries = parked->job.tries};
    if (signer_post(control->signer, &parked->job, control->context.proxy, &parked->miss.work))
        return;
    reply(control, &parked->miss, signer_last_resort(how), NULL, now);
    free(parked);
}

static void on_parked_done(struct pending_query *wait, enum proxy_if_unknown how, msec_t now)
{
    struct parked *parked = CONTAINER_OF(wait, struct parked, wait);
    struct control *control = parked->control;
    struct dataplane_miss *miss = &parked->miss;
    if (how != PROXY_ASK &&
        !proxy_still_asks(control->context.proxy, &miss->request, &miss->work.question))
        how = PROXY_ASK;
    bool replied = reply(control, miss, how, &miss->work, now);
    if (replied && !miss->work.prefetch)
        free(parked);
    else if (!replied && miss->work.lack != PROXY_LACKS_RECORDS)
        have_signed(parked, how, now);
    else
        cds_list_add_tail(&parked->in_retries, &control->retries);
}

static void on_miss(void *context, const struct dataplane_miss *miss)
{
    struct control *control = context;
    if (miss->work.prefetch) {
        start_prefetch(control, &miss->request);
        return;
    }
    struct parked *parked = malloc(sizeof(*parked));
    if (!parked) {
        reply(control, miss, PROXY_BUSY, NULL, control->now);
        return;
    }
    *parked = (struct parked){.wait.done = on_parked_done, .control = control, .miss = *miss};
    if (miss->work.lack == PROXY_LACKS_RECORDS)
        ask(control, &parked->wait, &parked->miss.request, &parked->miss.work.question);
    else
        have_signed(parked, PROXY_ASK, control->now);
}

static void on_lookup_done(struct pending_query *wait, enum proxy_if_unknown how, msec_t now)
{
    (void)now;
    struct control_lookup *lookup = CONTAINER_OF(wait, struct control_lookup, wait);
    lookup->how = how;
    mailbox_post(lookup->reply_to, &lookup->letter);
}

static void take_lookup(struct control *control, struct control_lookup *lookup)
{
    lookup->wait.done = on_lookup_done;
    if (lookup->work.prefetch) {
        start_prefetch(control, &lookup->request);
        mailbox_post(lookup->reply_to, &lookup->letter);
    } else {
        ask(control, &lookup->wait, &lookup->request, &lookup->work.question);
    }
}

/* Not by cds_list_del(), in which the static analyser cannot see the list's head change. */
static struct cds_list_head *take_first(struct cds_list_head *list)
{
    struct cds_list_head *first = list->next;
    if (first == list)
        return NULL;
    list->next = first->next;
    first->next->prev = list;
    return first;
}

bool queries_take(struct control *control)
{
    struct cds_list_head *letter = NULL;
    dataplane_take_misses(control->dataplane, on_miss, control);
    for (int i = 0; i < PER_TURN && (letter = mailbox_take(&control->lookups)); i++)
        take_lookup(control, CONTAINER_OF(letter, struct control_lookup, letter));
    for (int i = 0; i < PER_TURN && (letter = mailbox_take(&control->signed_for)); i++) {
        struct parked *parked = CONTAINER_OF(letter, struct parked, in_retries);
        on_parked_done(&parked->wait, parked->job.how, clock_msec());
    }
    for (int i = 0; i < PER_TURN && (letter = take_first(&control->retries)); i++) {
        struct parked *parked = CONTAINER_OF(letter, struct parked, in_retries);
        if (parked->miss.work.prefetch) {
            start_prefetch(control, &parked->miss.request);
            free(parked);
        } else {
            ask(control, &parked->wait, &parked->miss.request, &parked->miss.work.question);
        }
    }
    return queries_are_pending(control);
}

bool queries_are_pending(struct control *control)
{
    return !mailbox_empty(&control->lookups) || !mailbox_empty(&control->signed_for) ||
           !cds_list_empty(&control->retries);
}
