#include "mdns/responder/internal.h"

#include <stdlib.h>

static bool init_link(void *responder, uint32_t index, void *item)
{
    struct responder_link *link = item;
    link->responder = responder;
    link->index = index;
    CDS_INIT_LIST_HEAD(&link->owners);
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++)
        CDS_INIT_LIST_HEAD(&link->family_queues[family].waiting);
    multicast_init(link);
    claims_init(link);
    return true;
}

struct mdns_responder *mdns_responder_new(struct timers *timers, const struct mdns_io *io,
                                          struct link_tables *tables, unsigned rate,
                                          struct prng prng)
{
    struct mdns_responder *responder = calloc(1, sizeof(*responder));
    if (!responder)
        return NULL;
    responder->timers = timers;
    responder->io = *io;
    responder->prng = prng;
    responder->rate = rate;
    responder->tsr_format = TSR_FORMAT_APPLE;
    if (link_table_open(&responder->links, tables, sizeof(struct responder_link), init_link,
                        responder))
        return responder;
    mdns_responder_free(responder);
    return NULL;
}

void mdns_responder_free(struct mdns_responder *responder)
{
    if (!responder)
        return;
    for (uint32_t i = 0; i < link_table_size(&responder->links); i++) {
        struct responder_link *link = responder_link(responder, i);
        received_queries_free(link);
        timer_cancel(responder->timers, &link->timer);
        timer_cancel(responder->timers, &link->probe_timer);
        rate_free(&link->rate);
        rate_free(&link->unicast_rate);
    }
    publications_free(responder);
    records_free(responder);
    link_table_close(&responder->links);
    free(responder);
}

const struct mdns_responder_counters *
mdns_responder_counters(const struct mdns_responder *responder, uint32_t link)
{
    return &responder_link(responder, link)->counters;
}

void mdns_responder_set_tsr_format(struct mdns_responder *responder, struct tsr_format format)
{
    responder->tsr_format = format;
}

static bool make_rates(struct responder_link *link)
{
    unsigned rate = link->responder->rate;
    return (link->rate.free_at || rate_init(&link->rate, rate)) &&
           (link->unicast_rate.free_at || rate_init(&link->unicast_rate, rate / 4));
}

struct mdns_published *responder_find(const struct responder_link *link, const struct mdns_rr *rr)
{
    const struct record_set *set = records_find_set(link, rr->name, rr->type);
    return set ? records_find(set, rr->rdata, rr->len) : NULL;
}

struct mdns_published *responder_hold(struct responder_link *link, const struct mdns_rr *rr)
{
    struct mdns_published *record = responder_find(link, rr);
    if (!record && link->record_count < MDNS_PUBLISHED_MAX && make_rates(link))
        record = records_add(link, rr);
    if (!record) {
        counter_inc(&link->counters.rejected);
        return NULL;
    }
    record->ttl = rr->ttl;
    if (record->holders++ > 0)
        return record;
    counter_inc(&link->counters.records);
    multicast_cancel_goodbye(record);
    return record;
}

void responder_release(struct mdns_published *record, bool goodbye, msec_t now)
{
    if (--record->holders > 0)
        return;
    counter_sub(&record->set->owner->link->counters.records, 1);
    multicast_withdraw(record, goodbye, now);
}

void mdns_responder_link_ready(struct mdns_responder *responder, uint32_t link,
                               enum ip_family family, msec_t now)
{
    struct owner *owner = NULL;
    struct mdns_published *record = NULL;
    cds_list_for_each_entry(owner, &responder_link(responder, link)->owners, in_link) {
        for (struct record_set *set = owner->sets; set && !owner->claim; set = set->next) {
            cds_list_for_each_entry(record, &set->records, in_set) {
                if (record->holders > 0)
                    multicast_announce(record, family, now);
            }
        }
    }
    claims_link_ready(responder_link(responder, link), now);
}
