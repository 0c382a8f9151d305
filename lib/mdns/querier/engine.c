#include "mdns/querier/engine.h"

#include <stdlib.h>

#include "dns/message.h"
#include "dns/rdata.h"
#include "mdns/names.h"
#include "mdns/querier/admission.h"

#define MULTICAST_INTERVAL SECONDS(1)  /* no record is multicast twice within this (RFC 6762 6) */
#define FAILURE_TIMEOUT    SECONDS(10) /* RFC 6762 10.5 */
#define QUESTIONS_MAX      64          /* read from one query, which bounds its cost */
#define NSECS_MAX          256         /* learned from one response */

/* A received message, while it is being parsed. */
struct incoming {
    struct mdns_engine *engine;
    uint32_t link;
    enum ip_family family;
    struct mdns_device device;
    msec_t now;
    struct dns_header header;
    struct reader in;
    struct dns_record record;
    /* The record's owner and target as they were sent. The target's `len` is 0 if it has none. */
    struct dns_name spelled[MDNS_NAME_ROLES];
    uint8_t rdata[MDNS_RDATA_MAX];
};

static bool is_member(const struct dns_name *name, uint16_t type)
{
    return type == DNS_PTR && mdns_is_shared(name, type);
}

/* Reads the next record. Returns false if it is malformed or of no use to the cache. */
static bool next_record(struct incoming *incoming, struct mdns_heard *heard)
{
    struct dns_record *record = &incoming->record;
    struct writer rdata = writer_of(incoming->rdata, sizeof(incoming->rdata));
    bool readable = dns_read_record(&incoming->in, record);
    if (incoming->in.failed)
        return false;
    if (readable)
        mdns_spelled_names(record, incoming->spelled);
    bool is_bare = readable && mdns_qualify_owner(&record->owner, record->type);
    if (readable && (!dns_type_is_data(record->type) ||
                     (record->class & ~MDNS_CLASS_TOP_BIT) != DNS_IN || !mdns_owns(&record->owner)))
        return false;
    if (!readable || !dns_rdata_expand(record->type, record->rdata, &rdata)) {
        counter_inc(&mdns_engine_counters(incoming->engine, incoming->link)->bad_records);
        return false;
    }
    dns_name_fold(&record->owner, &record->owner);
    is_bare |= mdns_qualify_target(&record->owner, record->type, &rdata);
    uint32_t ttl = record->ttl > INT32_MAX ? 0 : record->ttl; /* RFC 2181 8 */
    *heard = (struct mdns_heard){
        .name = &record->owner,
        .type = record->type,
        .ttl = MIN(ttl, MDNS_TTL_MAX),
        .uncapped_ttl = ttl,
        .is_bare = is_bare,
        /* On a shared record the bit is a fault (RFC 6762 10.2) that would empty the list. */
        .flush =
            record->class & MDNS_CLASS_TOP_BIT && !mdns_is_shared(&record->owner, record->type),
        .family = incoming->family,
        .rdata = rdata.base,
        .len = rdata.pos,
        .device = incoming->device,
    };
    return true;
}

/*
 * Applies the rule that a name in ".local" takes precedence over another device's bare name.
 * Returns false if the record must give way.
 */
static bool settle_clash(const struct incoming *incoming, const struct dns_name *host,
                         const struct mdns_heard *heard)
{
    struct mdns_cache *cache = incoming->engine->cache;
    uint32_t link = incoming->link;
    counter_t *clashes = &mdns_engine_counters(incoming->engine, link)->bare_name_clashes;
    struct mdns_host_owners *owners = &incoming->engine->host_owners;
    if (!heard->is_bare)
        mdns_host_owners_note(owners, link, host, heard, incoming->now);
    if (!heard->is_bare && heard->ttl > 0)
        counter_add(clashes,
                    mdns_bare_name_take_over(cache, link, host, &heard->device, incoming->now));
    if (!heard->is_bare || heard->type == DNS_SRV ||
        !mdns_bare_name_is_taken(owners, cache, link, host, &heard->device, incoming->now))
        return true;
    counter_inc(clashes);
    return false;
}

/* Whether the record may be cached. May lower its TTL. */
static bool admit(const struct incoming *incoming, struct mdns_heard *heard)
{
    struct mdns_engine *engine = incoming->engine;
    switch (heard->type) {
    case DNS_A:
    case DNS_AAAA:
        return settle_clash(incoming, heard->name, heard);
    case DNS_CNAME:
        return !mdns_is_shared(heard->name, DNS_ANY); /* no one device can alias a shared name */
    case DNS_NSEC:
        if (mdns_nsec_filter_admit(&engine->nsec_filter, incoming->link, heard, incoming->now))
            return true;
        counter_inc(&mdns_engine_counters(engine, incoming->link)->nsecs_ignored);
        return false;
    default:
        return true;
    }
}

static void learn_service_host(const struct incoming *incoming, const struct mdns_heard *heard)
{
    if (heard->type != DNS_SRV || heard->ttl == 0)
        return;
    struct dns_name host;
    dns_rdata_target(DNS_SRV, heard->rdata, heard->len, &host);
    settle_clash(incoming, &host, heard);
    mdns_nsec_filter_note_target(&incoming->engine->nsec_filter, incoming->link, &host,
                                 incoming->now);
}

/*
 * After a goodbye for an address, the cached addresses are known to be all that the host has, so no
 * query is needed.
 */
static void learn_address_goodbye(const struct incoming *incoming, const struct mdns_heard *heard)
{
    struct mdns_engine *engine = incoming->engine;
    if (heard->ttl == 0 && (heard->type == DNS_A || heard->type == DNS_AAAA) &&
        !engine->timing.literal && mdns_cache_match(engine->cache, incoming->link, heard))
        mdns_ncache_put(&engine->ncache, MDNS_NCACHE_COMPLETE, MDNS_NCACHE_KNOWN_NAMES,
                        incoming->link, heard->name, heard->type, engine->timing.recheck,
                        incoming->now);
}

/* Caches the record. A member that the cache refuses still counts towards the size of its list. */
static void put_record(const struct incoming *incoming, const struct mdns_heard *heard)
{
    struct mdns_engine *engine = incoming->engine;
    const counter_t *rejected = &mdns_cache_link(engine->cache, incoming->link)->counters.rejected;
    uint64_t rejected_before = counter_get(rejected);
    engine->is_learning = true;
    mdns_cache_put(engine->cache, incoming->link, heard, incoming->now);
    engine->is_learning = false;
    if (counter_get(rejected) != rejected_before && is_member(heard->name, heard->type))
        mdns_lists_refused(&engine->lists, incoming->link, heard->name, incoming->now);
}

static void count_type(const struct incoming *incoming, const struct mdns_heard *heard)
{
    if (heard->type != DNS_PTR || heard->ttl == 0 || mdns_shape_of(heard->name) != MDNS_TYPE_LIST)
        return;
    struct dns_name type;
    dns_rdata_target(DNS_PTR, heard->rdata, heard->len, &type);
    mdns_type_counts_heard(incoming->engine->lists.type_counts, incoming->link, &type,
                           incoming->family, incoming->now);
}

static void learn_record(const struct incoming *incoming, struct mdns_heard *heard)
{
    struct mdns_engine *engine = incoming->engine;
    if (heard->uncapped_ttl > MDNS_TTL_MAX)
        counter_inc(&mdns_engine_counters(engine, incoming->link)->ttls_capped);
    if (!admit(incoming, heard))
        return;
    learn_service_host(incoming, heard);
    learn_address_goodbye(incoming, heard);
    put_record(incoming, heard);
    count_type(incoming, heard);
    mdns_querier_learn_spellings(engine->querier, incoming->link, incoming->spelled, heard,
                                 incoming->now);

    /* A record that points to a name suggests that the name exists, so its negative entries go. */
    bool points = heard->type == DNS_PTR || heard->type == DNS_SRV || heard->type == DNS_CNAME;
    if (!points || heard->ttl == 0 ||
        !mdns_ncache_any(&engine->ncache, MDNS_NCACHE_NEGATIVE, incoming->link))
        return;
    struct dns_name target;
    dns_rdata_target(heard->type, heard->rdata, heard->len, &target);
    mdns_ncache_remove_all(&engine->ncache, MDNS_NCACHE_NEGATIVE, incoming->link, &target);
}

/* NSEC records are learned last, because the other records of the message may contradict them. */
static void learn_response(struct incoming *incoming)
{
    struct mdns_heard heard;
    size_t nsec_offsets[NSECS_MAX];
    size_t nsecs = 0;
    dns_skip_questions(&incoming->in, incoming->header.counts[DNS_QUESTION]);
    for (int section = DNS_ANSWER; section < DNS_SECTIONS; section++) {
        for (unsigned i = 0; i < incoming->header.counts[section] && !incoming->in.failed; i++) {
            size_t offset = incoming->in.pos;
            if (!next_record(incoming, &heard))
                continue;
            if (heard.type != DNS_NSEC)
                learn_record(incoming, &heard);
            else if (nsecs < NSECS_MAX)
                nsec_offsets[nsecs++] = offset;
            else
                counter_inc(&mdns_engine_counters(incoming->engine, incoming->link)->nsecs_ignored);
        }
    }
    struct reader end = incoming->in;
    for (size_t i = 0; i < nsecs; i++) {
        incoming->in.pos = nsec_offsets[i];
        incoming->in.failed = false;
        if (next_record(incoming, &heard))
            learn_record(incoming, &heard);
    }
    incoming->in = end;
    mdns_cache_commit(incoming->engine->cache, incoming->now);
}

/*
 * Passive Observation Of Failures (RFC 6762 10.5). A query counts against a record only if the
 * record's device had to answer: the device uses this IP family, the query did not list the record
 * as known, and the device has not sent it within the last second. The same query on IPv4 and IPv6
 * counts once. A device with a bare name need not answer to the name in ".local".
 */
static void observe_question(struct incoming *incoming, const struct dns_question *question)
{
    struct mdns_engine *engine = incoming->engine;
    msec_t now = incoming->now;
    const struct mdns_set *set = mdns_cache_find(engine->cache, incoming->link, &question->name);
    struct mdns_record *record = NULL;
    for (size_t i = 0; (record = mdns_set_next(set, question->type, now, &i));) {
        if (record->known_in == engine->query_serial ||
            (mdns_record_is_bare(record) && (record->type == DNS_A || record->type == DNS_AAAA)) ||
            !(record->families >> incoming->family & 1) ||
            now <= record->heard_at + MULTICAST_INTERVAL)
            continue;
        if (record->unanswered_at == 0) {
            record->unanswered_at = now;
        } else if (now >= record->unanswered_at + MULTICAST_INTERVAL / 2 &&
                   counter_get(&record->expires) > now + FAILURE_TIMEOUT) {
            mdns_cache_expire_by(record, now + FAILURE_TIMEOUT);
            counter_inc(&mdns_engine_counters(engine, incoming->link)->failures_observed);
        }
    }
}

/*
 * Nothing in a query is cached, since known answers and probes are not authoritative (RFC 6762
 * 7.1).
 */
static void observe_query(struct incoming *incoming)
{
    struct mdns_engine *engine = incoming->engine;
    const uint16_t *counts = incoming->header.counts;
    /* With TC, more known answers will follow. A query with authority records is a probe. */
    if (incoming->header.flags & DNS_TC || counts[DNS_AUTHORITY] > 0 || counts[DNS_QUESTION] == 0)
        return;

    struct reader questions = incoming->in;
    engine->query_serial = engine->query_serial % UINT32_MAX + 1;
    dns_skip_questions(&incoming->in, counts[DNS_QUESTION]);
    for (unsigned i = 0; i < counts[DNS_ANSWER] && !incoming->in.failed; i++) {
        struct mdns_heard known;
        struct mdns_record *record = next_record(incoming, &known)
                                         ? mdns_cache_match(engine->cache, incoming->link, &known)
                                         : NULL;
        if (record && known.uncapped_ttl >= record->uncapped_ttl / 2)
            record->known_in = engine->query_serial;
    }

    struct dns_question question;
    for (unsigned i = 0; i < MIN(counts[DNS_QUESTION], QUESTIONS_MAX) && !incoming->in.failed;
         i++) {
        /* A class with the top bit asks for a unicast response, which we would not see. */
        if (!dns_read_question(&questions, &question) || question.class != DNS_IN)
            continue;
        dns_name_fold(&question.name, &question.name);
        observe_question(incoming, &question);
        if (counts[DNS_ANSWER] == 0)
            mdns_querier_overheard(engine->querier, incoming->link, incoming->family,
                                   &question.name, question.type, incoming->now);
    }
    incoming->in.failed |= questions.failed;
}

void mdns_receive(struct mdns_engine *engine, uint32_t link, const struct mdns_peer *peer,
                  const uint8_t *message, size_t len, msec_t now)
{
    struct mdns_receive_counters *counters = mdns_engine_counters(engine, link);
    struct incoming incoming;
    incoming.engine = engine;
    incoming.link = link;
    incoming.family = peer->source.addr.family;
    incoming.device = (struct mdns_device){peer->source.addr, peer->mac};
    incoming.now = now;
    incoming.in = reader_of(message, len);

    if (dns_read_header(&incoming.in, &incoming.header)) {
        /* RFC 6762 6, 18.3 and 18.11. A query from another port is answered by unicast. */
        if (incoming.header.flags & (DNS_OPCODE_MASK | DNS_RCODE_MASK) ||
            peer->source.port != MDNS_PORT) {
            counter_inc(&counters->ignored);
        } else if (incoming.header.flags & DNS_QR) {
            counter_inc(&counters->responses_received);
            learn_response(&incoming);
        } else {
            counter_inc(&counters->queries_received);
            observe_query(&incoming);
        }
    }
    if (incoming.in.failed)
        counter_inc(&counters->malformed);
}

static void on_heard(void *context, uint32_t link, const struct dns_name *name, msec_t now)
{
    struct mdns_engine *engine = context;
    mdns_ncache_remove_all(&engine->ncache, MDNS_NCACHE_NEGATIVE, link, name);
    mdns_nsec_expire_contradicted(mdns_cache_find(engine->cache, link, name), now);
    mdns_querier_name_heard(engine->querier, link, name, now);
}

static void on_forgetting(void *context, uint32_t link, const struct dns_name *name, uint16_t type)
{
    struct mdns_engine *engine = context;
    if (is_member(name, type))
        mdns_lists_losing(&engine->lists, link, name, !engine->is_learning);
    else
        mdns_ncache_remove(&engine->ncache, MDNS_NCACHE_COMPLETE, link, name, type);
    mdns_ncache_remove(&engine->ncache, MDNS_NCACHE_COMPLETE, link, name, DNS_ANY);
}

static void on_changing(void *context, uint32_t link, const struct dns_name *name, msec_t now)
{
    (void)link;
    (void)name;
    struct mdns_engine *engine = context;
    mdns_lists_settle(&engine->lists, now);
}

void mdns_restart_queries(struct mdns_engine *engine, uint32_t link, msec_t now)
{
    mdns_ncache_clear(&engine->ncache, link, now);
    mdns_querier_restart(engine->querier, link, now);
}

void mdns_forget_link(struct mdns_engine *engine, uint32_t link, msec_t now)
{
    /* The ncache is emptied first, or a reader could take an emptied list for a complete one. */
    mdns_restart_queries(engine, link, now);
    mdns_cache_empty(engine->cache, link, now);
}

bool mdns_engine_init(struct mdns_engine *engine, struct timers *timers, const struct mdns_io *io,
                      struct link_tables *tables, struct mdns_limits total)
{
    *engine = (struct mdns_engine){
        .timers = timers,
        .link_tables = tables,
        .timing = MDNS_TIMING_DEFAULT,
        .observer = {.heard = on_heard,
                     .forgetting = on_forgetting,
                     .changing = on_changing,
                     .context = engine},
    };
    engine->cache = mdns_cache_new(timers, tables, total, total, &engine->change_log);
    engine->querier = mdns_querier_new(timers, engine->cache, io,
                                       (struct mdns_admission){mdns_admit, &engine->lists}, tables);
    if (engine->cache && engine->querier && mdns_change_log_init(&engine->change_log, tables) &&
        link_table_open(&engine->counters, tables, sizeof(struct mdns_receive_counters), NULL,
                        NULL) &&
        mdns_nsec_filter_init(&engine->nsec_filter, engine->cache, engine->querier) &&
        mdns_host_owners_init(&engine->host_owners) &&
        mdns_budget_init(&engine->budget, engine->querier, &engine->timing, tables) &&
        mdns_lists_init(&engine->lists, timers, engine->cache, &engine->ncache, &engine->budget,
                        tables) &&
        mdns_ncache_init(&engine->ncache, timers, tables, &engine->change_log)) {
        mdns_cache_add_observer(engine->cache, &engine->observer);
        return true;
    }
    mdns_engine_free(engine);
    return false;
}

void mdns_engine_free(struct mdns_engine *engine)
{
    mdns_host_owners_free(&engine->host_owners);
    mdns_nsec_filter_free(&engine->nsec_filter);
    mdns_lists_free(&engine->lists);
    mdns_budget_free(&engine->budget);
    mdns_querier_free(engine->querier);
    mdns_ncache_free(&engine->ncache);
    mdns_cache_free(engine->cache);
    mdns_change_log_free(&engine->change_log);
    link_table_close(&engine->counters);
    *engine = (struct mdns_engine){0};
}
