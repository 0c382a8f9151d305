/* Stores the published records, in sets by name and type, on the responder's thread. */
#include "mdns/responder/internal.h"

#include <stdlib.h>

#include "base/hash.h"

static uint64_t hash_folded(uint64_t hash, const uint8_t *data, size_t len)
{
    uint8_t folded[DNS_NAME_MAX];
    for (size_t at = 0; at < len; at += sizeof(folded)) {
        size_t piece = MIN(len - at, sizeof(folded));
        dns_fold(folded, data + at, piece);
        hash = hash_with(hash_bytes(folded, piece), hash);
    }
    return hash;
}

static uint64_t hash_of_name(const struct responder_link *link, const struct dns_name *name)
{
    return hash_folded(link->index, name->wire, name->len);
}

static uint64_t hash_of_rdata(const struct record_set *set, const uint8_t *rdata, size_t len)
{
    return hash_folded(hash_with(set->owner->entry.hash, set->type), rdata, len);
}

void records_free(struct mdns_responder *responder)
{
    TABLE_FOR_EACH(struct mdns_published, record, entry, &responder->records)
        free(record);
    TABLE_FOR_EACH(struct owner, owner, entry, &responder->owners) {
        for (struct record_set *set = NULL; (set = owner->sets); free(set))
            owner->sets = set->next;
        free(owner->claim);
        free(owner);
    }
    table_free(&responder->records);
    table_free(&responder->owners);
}

struct owner *records_find_owner(const struct responder_link *link, const struct dns_name *name)
{
    uint64_t hash = hash_of_name(link, name);
    TABLE_FOR_EACH_MATCH(struct owner, owner, entry, &link->responder->owners, hash) {
        if (owner->link == link && dns_name_is(name, owner->wire, owner->len))
            return owner;
    }
    return NULL;
}

struct owner *records_ensure_owner(struct responder_link *link, const struct dns_name *name)
{
    struct owner *owner = records_find_owner(link, name);
    if (owner || !(owner = malloc(FLEXIBLE_SIZE(struct owner, wire, name->len))))
        return owner;
    *owner = (struct owner){.link = link, .len = name->len};
    memcpy(owner->wire, name->wire, name->len);
    cds_list_add_tail(&owner->in_link, &link->owners);
    table_add(&link->responder->owners, &owner->entry, hash_of_name(link, name));
    return owner;
}

void records_release_owner(struct owner *owner)
{
    if (owner->sets || owner->claim)
        return;
    table_remove(&owner->link->responder->owners, &owner->entry);
    cds_list_del(&owner->in_link);
    free(owner);
}

/*
 * Returns the pointer that points to the owner's set of this type, or the NULL pointer at the end
 * of the list.
 */
static struct record_set **slot_of(struct owner *owner, uint16_t type)
{
    struct record_set **slot = &owner->sets;
    while (*slot && (*slot)->type != type)
        slot = &(*slot)->next;
    return slot;
}

struct record_set *records_find_set(const struct responder_link *link, const struct dns_name *name,
                                    uint16_t type)
{
    struct owner *owner = records_find_owner(link, name);
    return owner ? *slot_of(owner, type) : NULL;
}

struct mdns_published *records_find(const struct record_set *set, const uint8_t *rdata, size_t len)
{
    uint64_t hash = hash_of_rdata(set, rdata, len);
    const struct table *records = &set->owner->link->responder->records;
    TABLE_FOR_EACH_MATCH(struct mdns_published, record, entry, records, hash) {
        if (record->set == set && record->len == len &&
            dns_rdata_equal(set->type, record->rdata, rdata, len))
            return record;
    }
    return NULL;
}

static struct record_set *find_or_add_set(struct responder_link *link, const struct dns_name *name,
                                          uint16_t type)
{
    struct owner *owner = records_ensure_owner(link, name);
    struct record_set *set = owner ? *slot_of(owner, type) : NULL;
    if (set || !owner)
        return set;
    set = malloc(sizeof(*set));
    if (!set) {
        records_release_owner(owner);
        return NULL;
    }
    *set = (struct record_set){.owner = owner, .type = type};
    CDS_INIT_LIST_HEAD(&set->records);
    return *slot_of(owner, type) = set;
}

void records_release_set(struct record_set *set)
{
    if (!cds_list_empty(&set->records) || set->asked_by[IP_V4] || set->asked_by[IP_V6])
        return;
    *slot_of(set->owner, set->type) = set->next;
    records_release_owner(set->owner);
    free(set);
}

struct mdns_published *records_add(struct responder_link *link, const struct mdns_rr *rr)
{
    struct mdns_published *record = malloc(FLEXIBLE_SIZE(struct mdns_published, rdata, rr->len));
    struct record_set *set = record ? find_or_add_set(link, rr->name, rr->type) : NULL;
    if (!set) {
        free(record);
        return NULL;
    }
    *record = (struct mdns_published){.set = set, .len = rr->len};
    memcpy(record->rdata, rr->rdata, rr->len);
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++) {
        record->send_states[family].sent_at = MSEC_NEVER;
        CDS_INIT_LIST_HEAD(&record->send_states[family].in_queue);
    }
    cds_list_add_tail(&record->in_set, &set->records);
    table_add(&link->responder->records, &record->entry, hash_of_rdata(set, rr->rdata, rr->len));
    link->record_count++;
    return record;
}

void records_remove(struct mdns_published *record)
{
    struct record_set *set = record->set;
    table_remove(&set->owner->link->responder->records, &record->entry);
    cds_list_del(&record->in_set);
    set->owner->link->record_count--;
    free(record);
    records_release_set(set);
}
