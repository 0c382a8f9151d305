/*
 * The Advertising Proxy: publishes one registered name on the links through the responder, and in
 * the cache's local store for unicast DNS. It runs on the control thread, and srp/internal.h
 * describes its functions.
 */
#include "srp/internal.h"

#include "mdns/names.h"

#define KEY_TTL  4500
#define TYPE_TTL 4500

static const struct dns_name type_list = DNS_NAME_LITERAL("\11_services\7_dns-sd\4_udp\5local");

/* A name's records, ready for the responder or the cache. */
struct name_records {
    struct dns_name name;
    struct dns_name type;
    struct dns_name lists[SRP_PTRS_MAX];
    size_t unique_count;
    struct mdns_rr unique[MDNS_CLAIM_RECORDS_MAX];
    size_t shared_count;
    struct mdns_rr shared[SRP_PTRS_MAX + 1];
};

static bool is_link_local(const struct srp_record *record)
{
    if (record->type != DNS_A && record->type != DNS_AAAA)
        return false;
    struct ip_addr addr = ip_from_bytes(record->type == DNS_A ? IP_V4 : IP_V6, record->rdata);
    return ip_is_link_local(&addr);
}

static bool has_routable_address(const struct srp_host *host)
{
    struct srp_record record;
    for (struct reader in = srp_records(host->names[0]); srp_next_record(&in, &record);) {
        if (!is_link_local(&record))
            return true;
    }
    return false;
}

/*
 * Lists the records of `name`, which may be NULL. Link-local addresses, and the records of a host
 * that has no other address, are listed only `on_origin_link`. The KEY is always listed.
 */
static void list_records(const struct srp_name *name, bool on_origin_link,
                         struct name_records *records)
{
    struct srp_record record;
    bool has_type = false;
    records->unique_count = records->shared_count = 0;
    if (!name)
        return;
    records->name = srp_name_of(name);
    dns_name_set(&records->type, name->bytes + 1 + name->bytes[0],
                 name->name_len - 1U - name->bytes[0]);
    bool is_usable = on_origin_link || has_routable_address(name->host);
    for (struct reader in = srp_records(name); is_usable && srp_next_record(&in, &record);) {
        if (record.type == DNS_PTR && records->shared_count < SRP_PTRS_MAX) {
            struct dns_name *list = &records->lists[records->shared_count];
            dns_name_set(list, record.rdata, record.len);
            has_type |= dns_name_equal(list, &records->type);
            records->shared[records->shared_count++] =
                (struct mdns_rr){list, DNS_PTR, record.ttl, name->bytes, name->name_len};
        } else if (record.type != DNS_PTR && (on_origin_link || !is_link_local(&record))) {
            records->unique[records->unique_count++] =
                (struct mdns_rr){&records->name, record.type, record.ttl, record.rdata, record.len};
        }
    }
    records->unique[records->unique_count++] =
        (struct mdns_rr){&records->name, DNS_KEY, KEY_TTL, name->host->key, name->host->key_len};
    if (has_type)
        records->shared[records->shared_count++] =
            (struct mdns_rr){&type_list, DNS_PTR, TYPE_TTL, records->type.wire, records->type.len};
}

static struct tsr tsr_of(const struct srp_name *name)
{
    const struct srp_host *host = name->host;
    return (struct tsr){
        tsr_checksum(host->key + DNSSEC_KEY_HEAD_LEN, host->key_len - (size_t)DNSSEC_KEY_HEAD_LEN),
        name->received_at};
}

/* Returns the registrar's claim to the name on the link `reach.links[position]`, or NULL. */
static struct mdns_claim *claim_on(const struct registrar *registrar, size_t position,
                                   const struct srp_name *name)
{
    struct dns_name full_name = srp_name_of(name);
    return mdns_claim_find(&registrar->publisher, registrar->reach.links[position], &full_name);
}

bool advertise_is_own_name(const struct registrar *registrar, const struct dns_name *name)
{
    bool is_barred = false;
    for (size_t i = 0; i < registrar->reach.link_count; i++)
        is_barred |=
            mdns_is_claimed(registrar->publisher.responder, registrar->reach.links[i], name);
    return is_barred;
}

bool advertise_probe(struct registrar *registrar, const struct srp_name *name, msec_t now)
{
    struct tsr tsr = tsr_of(name);
    for (size_t i = 0; i < registrar->reach.link_count; i++) {
        struct name_records records;
        list_records(name, name->host->origin == i, &records);
        if (!mdns_claim(&registrar->publisher, registrar->reach.links[i], records.unique,
                        records.unique_count, &tsr, false, now)) {
            advertise_cancel(registrar, name, now);
            return false;
        }
    }
    return true;
}

enum mdns_claim_state advertise_state(const struct registrar *registrar,
                                      const struct srp_name *name)
{
    static const enum mdns_claim_state worst_first[] = {MDNS_CLAIM_LOST, MDNS_CLAIM_STALE,
                                                        MDNS_CLAIM_PROBING};
    unsigned seen = 0;
    for (size_t i = 0; i < registrar->reach.link_count; i++) {
        const struct mdns_claim *claim = claim_on(registrar, i, name);
        seen |= claim ? 1U << mdns_claim_state(claim) : 0;
    }
    for (size_t i = 0; i < ARRAY_LEN(worst_first); i++) {
        if (seen >> worst_first[i] & 1)
            return worst_first[i];
    }
    return MDNS_CLAIM_HELD;
}

static bool is_stale(const struct mdns_claim *claim)
{
    return claim && mdns_claim_state(claim) == MDNS_CLAIM_STALE;
}

void advertise_cancel(struct registrar *registrar, const struct srp_name *name, msec_t now)
{
    for (size_t i = 0; i < registrar->reach.link_count; i++) {
        struct mdns_claim *claim = claim_on(registrar, i, name);
        if (claim)
            mdns_claim_release(claim, !is_stale(claim), now);
    }
}

static void replace_on_link(struct registrar *registrar, size_t position,
                            const struct srp_name *old, const struct srp_name *new, msec_t now)
{
    struct mdns_publisher *publisher = &registrar->publisher;
    uint32_t link = registrar->reach.links[position];
    struct mdns_claim *claim = claim_on(registrar, position, new ? new : old);
    /* No goodbye is sent where another proxy has taken the name over. */
    bool is_taken_over =
        !new && (is_stale(claim) || is_stale(claim_on(registrar, position, old->host->names[0])));
    /*
     * The winner of a conflict has the same PTR records, and a goodbye would remove them from
     * caches.
     */
    bool says_ptr_goodbyes =
        !is_taken_over && !(claim && mdns_claim_state(claim) == MDNS_CLAIM_LOST);
    struct name_records records;
    list_records(new, new != NULL &&new->host->origin == position, &records);
    struct tsr tsr = new ? tsr_of(new) : (struct tsr){0};
    if (new != NULL && claim)
        mdns_claim_confirm(claim, records.unique, records.unique_count, &tsr, now);
    else if (new)
        mdns_claim(publisher, link, records.unique, records.unique_count, &tsr, true, now);
    else if (claim)
        mdns_claim_release(claim, !is_taken_over, now);
    for (size_t i = 0; i < records.shared_count; i++)
        (claim ? mdns_publish : mdns_publish_inherited)(publisher, link, &records.shared[i], now);
    list_records(old, old && old->host->origin == position, &records);
    for (size_t i = 0; i < records.shared_count; i++)
        mdns_withdraw(publisher, link, &records.shared[i], says_ptr_goodbyes, now);
}

static void store_record(struct registrar *registrar, const struct srp_host *host,
                         const struct mdns_rr *rr, uint32_t ttl, msec_t now)
{
    struct dns_name owner;
    dns_name_fold(&owner, rr->name);
    struct mdns_heard heard = {.name = &owner,
                               .type = rr->type,
                               .ttl = ttl,
                               .rdata = rr->rdata,
                               .len = rr->len,
                               .device.address = host->source};
    mdns_cache_put(registrar->cache, srp_store_of(&registrar->reach, host->origin), &heard, now);
}

static bool is_among(const struct mdns_rr *wanted, const struct mdns_rr *records, size_t count,
                     bool with_ttl)
{
    for (const struct mdns_rr *rr = records; rr < records + count; rr++) {
        if (rr->type == wanted->type && rr->len == wanted->len &&
            (!with_ttl || rr->ttl == wanted->ttl) && dns_name_equal(rr->name, wanted->name) &&
            dns_rdata_equal(rr->type, rr->rdata, wanted->rdata, rr->len))
            return true;
    }
    return false;
}

/*
 * Adds to the local store the records of `changed` that `others` lacks or, if `adds` is false,
 * removes them. `others` may be NULL.
 */
static void store_difference(struct registrar *registrar, const struct srp_host *host,
                             const struct name_records *changed, const struct name_records *others,
                             bool adds, msec_t now)
{
    for (size_t i = 0; i < changed->unique_count + changed->shared_count; i++) {
        bool is_unique = i < changed->unique_count;
        const struct mdns_rr *rr =
            is_unique ? &changed->unique[i] : &changed->shared[i - changed->unique_count];
        /* In unicast DNS, a key would only let anyone track its device (RFC 9665 7). */
        if (rr->type == DNS_KEY ||
            (others && is_among(rr, is_unique ? others->unique : others->shared,
                                is_unique ? others->unique_count : others->shared_count, adds)))
            continue;
        /* The service type's PTR is listed last, and stays while any instance has that type. */
        struct dns_name type;
        dns_name_fold(&type, &changed->type);
        uint32_t store = srp_store_of(&registrar->reach, host->origin);
        if (adds || rr->name != &type_list ||
            !mdns_set_first(mdns_cache_find(registrar->cache, store, &type), DNS_PTR, now))
            store_record(registrar, host, rr, adds ? rr->ttl : 0, now);
    }
}

static void replace_in_store(struct registrar *registrar, const struct srp_name *old,
                             const struct srp_name *new, msec_t now)
{
    struct name_records before;
    struct name_records after;
    bool stays = old && new != NULL &&srp_store_of(&registrar->reach, old->host->origin) ==
                            srp_store_of(&registrar->reach, new->host->origin);
    list_records(old, false, &before);
    list_records(new, false, &after);
    if (new)
        store_difference(registrar, new->host, &after, stays ? &before : NULL, true, now);
    mdns_cache_commit(registrar->cache, now);
    if (old)
        store_difference(registrar, old->host, &before, stays ? &after : NULL, false, now);
}

void advertise_replace(struct registrar *registrar, const struct srp_name *old,
                       const struct srp_name *new, msec_t now)
{
    for (size_t i = 0; i < registrar->reach.link_count; i++)
        replace_on_link(registrar, i, old, new, now);
    replace_in_store(registrar, old, new, now);
}
