#include "mdns/responder/internal.h"

#include <stdlib.h>

#include "base/hash.h"

/* One publisher's hold on one shared record. It counts as one of the record's `holders`. */
struct publication {
    struct table_entry entry; /* by publisher and record */
    struct cds_list_head in_publisher;
    const struct mdns_publisher *publisher;
    struct mdns_published *record;
    uint32_t count; /* times published; 0 only until mdns_replace_end() */
};

static uint64_t hash_of(const struct mdns_publisher *publisher, const struct mdns_published *record)
{
    return hash_with(record->entry.hash, (uintptr_t)publisher);
}

static struct publication *find_publication(const struct mdns_publisher *publisher, uint32_t link,
                                            const struct mdns_rr *rr)
{
    const struct mdns_responder *responder = publisher->responder;
    const struct mdns_published *record = responder_find(responder_link(responder, link), rr);
    if (!record)
        return NULL;
    uint64_t hash = hash_of(publisher, record);
    TABLE_FOR_EACH_MATCH(struct publication, publication, entry, &responder->publications, hash) {
        if (publication->publisher == publisher && publication->record == record)
            return publication;
    }
    return NULL;
}

static struct publication *add_publication(struct mdns_publisher *publisher,
                                           struct responder_link *link, const struct mdns_rr *rr,
                                           msec_t now)
{
    struct publication *publication = malloc(sizeof(*publication));
    if (!publication) {
        counter_inc(&link->counters.rejected);
        return NULL;
    }
    struct mdns_published *record = responder_hold(link, rr);
    if (!record) {
        free(publication);
        return NULL;
    }
    *publication = (struct publication){.publisher = publisher, .record = record};
    table_add(&link->responder->publications, &publication->entry, hash_of(publisher, record));
    cds_list_add_tail(&publication->in_publisher, &publisher->publications);
    for (enum ip_family family = IP_V4; record->holders == 1 && family < IP_FAMILIES; family++)
        multicast_announce(record, family, now);
    return publication;
}

static void remove_publication(struct publication *publication, bool goodbye, msec_t now)
{
    table_remove(&publication->publisher->responder->publications, &publication->entry);
    cds_list_del(&publication->in_publisher);
    responder_release(publication->record, goodbye, now);
    free(publication);
}

void mdns_publisher_init(struct mdns_publisher *publisher, struct mdns_responder *responder,
                         mdns_claim_fn *claim_changed, void *context)
{
    *publisher = (struct mdns_publisher){
        .responder = responder, .claim_changed = claim_changed, .context = context};
    CDS_INIT_LIST_HEAD(&publisher->publications);
    CDS_INIT_LIST_HEAD(&publisher->claims);
}

static bool publish(struct mdns_publisher *publisher, uint32_t link, const struct mdns_rr *rr,
                    bool inherited, msec_t now)
{
    struct publication *publication = find_publication(publisher, link, rr);
    if (!publication)
        publication =
            add_publication(publisher, responder_link(publisher->responder, link), rr, now);
    if (!publication)
        return false;
    publication->count++;
    publication->record->ttl = rr->ttl;
    publication->record->inherited |= inherited;
    return true;
}

bool mdns_publish(struct mdns_publisher *publisher, uint32_t link, const struct mdns_rr *rr,
                  msec_t now)
{
    return publish(publisher, link, rr, false, now);
}

bool mdns_publish_inherited(struct mdns_publisher *publisher, uint32_t link,
                            const struct mdns_rr *rr, msec_t now)
{
    return publish(publisher, link, rr, true, now);
}

void mdns_withdraw(struct mdns_publisher *publisher, uint32_t link, const struct mdns_rr *rr,
                   bool goodbye, msec_t now)
{
    struct publication *publication = find_publication(publisher, link, rr);
    if (publication && publication->count > 0 && --publication->count == 0)
        remove_publication(publication, goodbye, now);
}

void mdns_withdraw_all(struct mdns_publisher *publisher, bool goodbye, msec_t now)
{
    struct mdns_claim *claim = NULL;
    struct mdns_claim *next_claim = NULL;
    cds_list_for_each_entry_safe(claim, next_claim, &publisher->claims, in_publisher)
        mdns_claim_release(claim, goodbye, now);

    struct publication *publication = NULL;
    struct publication *next = NULL;
    cds_list_for_each_entry_safe(publication, next, &publisher->publications, in_publisher)
        remove_publication(publication, goodbye, now);
}

void mdns_replace_begin(struct mdns_publisher *publisher)
{
    struct publication *publication = NULL;
    cds_list_for_each_entry(publication, &publisher->publications, in_publisher)
        publication->count = 0;
}

void mdns_replace_end(struct mdns_publisher *publisher, msec_t now)
{
    struct publication *publication = NULL;
    struct publication *next = NULL;
    cds_list_for_each_entry_safe(publication, next, &publisher->publications, in_publisher) {
        if (publication->count == 0)
            remove_publication(publication, true, now);
    }
}

void publications_free(struct mdns_responder *responder)
{
    TABLE_FOR_EACH(struct publication, publication, entry, &responder->publications)
        free(publication);
    table_free(&responder->publications);
}
