/* The published records, in sets by name and type, and the two tables that find them. */
#include "mdns/responder_internal.h"

#include <stdlib.h>

#include "base/hash.h"

#define FIRST_BUCKETS 64

static bool table_init(struct table *table, size_t size)
{
    *table = (struct table){.buckets = calloc(size, sizeof(struct table_entry *)), .size = size};
    return table->buckets != NULL;
}

static struct table_entry **bucket_of(const struct table *table, uint64_t hash)
{
    return &table->buckets[hash & (table->size - 1)];
}

static void table_link(struct table *table, struct table_entry *entry)
{
    struct table_entry **bucket = bucket_of(table, entry->hash);
    entry->next = *bucket;
    *bucket = entry;
    table->count++;
}

/* Without the memory to grow, a table only gets slower. */
static void table_add(struct table *table, struct table_entry *entry)
{
    struct table larger;
    if (table->count >= table->size && table_init(&larger, 2 * table->size)) {
        for (size_t i = 0; i < table->size; i++) {
            for (struct table_entry *moved = NULL; (moved = table->buckets[i]);) {
                table->buckets[i] = moved->next;
                table_link(&larger, moved);
            }
        }
        free(table->buckets);
        *table = larger;
    }
    table_link(table, entry);
}

static void table_remove(struct table *table, const struct table_entry *entry)
{
    struct table_entry **at = bucket_of(table, entry->hash);
    while (*at != entry)
        at = &(*at)->next;
    *at = entry->next;
    table->count--;
}

/* Sets and records begin with their entry. */
static void table_free(struct table *table)
{
    for (size_t i = 0; table->buckets && i < table->size; i++) {
        for (struct table_entry *entry = NULL; (entry = table->buckets[i]);) {
            table->buckets[i] = entry->next;
            free(entry);
        }
    }
    free(table->buckets);
}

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
    return hash_folded(hash_with(set->entry.hash, set->type), rdata, len);
}

bool records_init(struct mdns_responder *responder)
{
    return table_init(&responder->sets, FIRST_BUCKETS) &&
           table_init(&responder->records, FIRST_BUCKETS);
}

void records_free(struct mdns_responder *responder)
{
    table_free(&responder->records);
    table_free(&responder->sets);
}

struct record_set *records_next_set(const struct responder_link *link, const struct dns_name *name,
                                    const struct record_set *after)
{
    uint64_t hash = after ? after->entry.hash : hash_of_name(link, name);
    struct table_entry *entry =
        after ? after->entry.next : *bucket_of(&link->responder->sets, hash);
    for (; entry; entry = entry->next) {
        struct record_set *set = CONTAINER_OF(entry, struct record_set, entry);
        if (entry->hash == hash && set->link == link && dns_name_equal(&set->name, name))
            return set;
    }
    return NULL;
}

struct record_set *records_find_set(const struct responder_link *link, const struct dns_name *name,
                                    uint16_t type)
{
    struct record_set *set = records_next_set(link, name, NULL);
    while (set && set->type != type)
        set = records_next_set(link, name, set);
    return set;
}

struct mdns_published *records_find(const struct record_set *set, const uint8_t *rdata, size_t len)
{
    uint64_t hash = hash_of_rdata(set, rdata, len);
    struct table_entry *entry = *bucket_of(&set->link->responder->records, hash);
    for (; entry; entry = entry->next) {
        struct mdns_published *record = CONTAINER_OF(entry, struct mdns_published, entry);
        if (entry->hash == hash && record->set == set && record->len == len &&
            dns_rdata_equal(set->type, record->rdata, rdata, len))
            return record;
    }
    return NULL;
}

static struct record_set *find_or_add_set(struct responder_link *link, const struct dns_name *name,
                                          uint16_t type)
{
    struct record_set *set = records_find_set(link, name, type);
    if (set)
        return set;
    set = malloc(sizeof(*set));
    if (!set)
        return NULL;
    *set = (struct record_set){.entry.hash = hash_of_name(link, name), .link = link, .type = type};
    dns_name_set(&set->name, name->wire, name->len);
    CDS_INIT_LIST_HEAD(&set->records);
    cds_list_add_tail(&set->in_link, &link->sets);
    table_add(&link->responder->sets, &set->entry);
    return set;
}

void records_release_set(struct record_set *set)
{
    if (!cds_list_empty(&set->records) || set->asked_by[IP_V4] || set->asked_by[IP_V6])
        return;
    table_remove(&set->link->responder->sets, &set->entry);
    cds_list_del(&set->in_link);
    free(set);
}

struct mdns_published *records_add(struct responder_link *link,
                                   const struct mdns_shared_record *shared)
{
    struct mdns_published *record = malloc(sizeof(*record) + shared->len);
    struct record_set *set = record ? find_or_add_set(link, shared->name, shared->type) : NULL;
    if (!set) {
        free(record);
        return NULL;
    }
    *record = (struct mdns_published){
        .entry.hash = hash_of_rdata(set, shared->rdata, shared->len),
        .set = set,
        .len = shared->len,
    };
    memcpy(record->rdata, shared->rdata, shared->len);
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++) {
        record->deliveries[family].sent_at = MSEC_NEVER;
        CDS_INIT_LIST_HEAD(&record->deliveries[family].in_queue);
    }
    cds_list_add_tail(&record->in_set, &set->records);
    table_add(&link->responder->records, &record->entry);
    link->record_count++;
    return record;
}

void records_remove(struct mdns_published *record)
{
    struct record_set *set = record->set;
    table_remove(&set->link->responder->records, &record->entry);
    cds_list_del(&record->in_set);
    set->link->record_count--;
    free(record);
    records_release_set(set);
}
