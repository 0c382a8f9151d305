#include "mdns/responder_internal.h"

#include <stdlib.h>

struct mdns_responder *mdns_responder_new(struct timers *timers, const struct mdns_io *io,
                                          uint32_t link_count, unsigned rate, struct prng prng)
{
    struct mdns_responder *responder =
        calloc(1, sizeof(*responder) + link_count * sizeof(responder->links[0]));
    if (!responder)
        return NULL;
    responder->timers = timers;
    responder->io = *io;
    responder->prng = prng;
    responder->rate = rate;
    responder->link_count = link_count;
    for (uint32_t i = 0; i < link_count; i++) {
        struct responder_link *link = &responder->links[i];
        link->responder = responder;
        link->index = i;
        CDS_INIT_LIST_HEAD(&link->sets);
        for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++)
            CDS_INIT_LIST_HEAD(&link->lanes[family].held);
        multicast_init(link);
    }
    if (records_init(responder))
        return responder;
    mdns_responder_free(responder);
    return NULL;
}

void mdns_responder_free(struct mdns_responder *responder)
{
    if (!responder)
        return;
    for (uint32_t i = 0; i < responder->link_count; i++) {
        struct responder_link *link = &responder->links[i];
        inquiries_free(link);
        timer_cancel(responder->timers, &link->timer);
        rate_free(&link->rate);
        rate_free(&link->unicast_rate);
    }
    records_free(responder);
    free(responder);
}

const struct mdns_responder_counters *
mdns_responder_counters(const struct mdns_responder *responder, uint32_t link)
{
    return &responder->links[link].counters;
}

static bool make_rates(struct responder_link *link)
{
    unsigned rate = link->responder->rate;
    return (link->rate.free_at || rate_init(&link->rate, rate)) &&
           (link->unicast_rate.free_at || rate_init(&link->unicast_rate, rate / 4));
}

struct mdns_published *mdns_publish(struct mdns_responder *responder, uint32_t link,
                                    const struct mdns_shared_record *shared, msec_t now)
{
    struct responder_link *on = &responder->links[link];
    const struct record_set *set = records_find_set(on, shared->name, shared->type);
    struct mdns_published *record = set ? records_find(set, shared->rdata, shared->len) : NULL;
    if (!record && on->record_count < MDNS_PUBLISHED_MAX && make_rates(on))
        record = records_add(on, shared);
    if (!record) {
        counter_inc(&on->counters.rejected);
        return NULL;
    }
    if (record->holders++ > 0)
        return record;
    counter_inc(&on->counters.records);
    record->ttl = shared->ttl;
    multicast_cancel_goodbye(record);
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++)
        multicast_announce(record, family, now);
    return record;
}

void mdns_withdraw(struct mdns_published *record, msec_t now)
{
    if (--record->holders > 0)
        return;
    counter_sub(&record->set->link->counters.records, 1);
    multicast_goodbye(record, now);
}

void mdns_responder_link_ready(struct mdns_responder *responder, uint32_t link,
                               enum ip_family family, msec_t now)
{
    struct record_set *set = NULL;
    struct mdns_published *record = NULL;
    cds_list_for_each_entry(set, &responder->links[link].sets, in_link) {
        cds_list_for_each_entry(record, &set->records, in_set) {
            if (record->holders > 0)
                multicast_announce(record, family, now);
        }
    }
}
