#include "srp/instructions.h"

#include <stdlib.h>

#include "mdns/names.h"
#include "mdns/responder/claim.h"
#include "proxy/translate.h"

#define RECORDS_SIZE 4096 /* bytes for the records of one name, including its PTR records */
#define HOST_TTL_MAX 120  /* RFC 6762 10, for a record that names a host */

/* Everything that the update says about one host name or service instance name. */
struct description {
    struct dns_name name; /* in "local" */
    bool is_host;
    bool cleared;               /* the update has "Delete All RRsets From A Name" for it */
    bool deletes_ptr;           /* the update deletes a PTR record that points to it */
    size_t counts[DNS_SRV + 1]; /* by record type */
    uint32_t ttls[DNS_SRV + 1]; /* by record type, as the update gave them */
    size_t probe_len;           /* an upper bound on the size of the name's mDNS probe */
    struct dns_name target;     /* of the SRV record */
    struct writer records;
    uint8_t buffer[RECORDS_SIZE];
};

struct update_parser {
    struct srp_update *update;
    const struct dns_name *zone;
    const struct srp_rules *rules;
    enum srp_outcome outcome;
    struct srp_host *head; /* collects the key, and has no names */
    struct description *host;
    size_t count;
    struct description *all[1 + SRP_SERVICES_MAX];
};

/* Records a failure unless there was an earlier one. Always returns false. */
static bool fail(struct update_parser *parser, enum srp_outcome outcome, const char *fault)
{
    if (parser->outcome == SRP_accepted) {
        parser->outcome = outcome;
        parser->update->fault = fault;
    }
    return false;
}

static bool refuse(struct update_parser *parser, const char *fault)
{
    return fail(parser, SRP_not_srp, fault);
}

/*
 * Replaces the zone at the end of `name` with "local". Fails if the name would be too long in any
 * zone that serves it.
 */
static bool move_to_local(struct update_parser *parser, struct dns_name *name,
                          enum mdns_shape *shape)
{
    const struct dns_name *own = parser->rules->zone;
    struct dns_name folded;
    int at = dns_name_find_suffix(name, parser->zone);
    if (at <= 0)
        return refuse(parser, "a name is not below the zone");
    if (at + MAX(translate_union_zone.len, own ? own->len : 0) > DNS_NAME_MAX)
        return fail(parser, SRP_too_large, "a name would be too long in the registrar's zone");
    dns_name_join(name, name, (size_t)at, &mdns_local);
    dns_name_fold(&folded, name);
    *shape = mdns_shape_of(&folded);
    return true;
}

/* RFC 9665 6.3. The label "*" is reserved too, because a resolver would take it for a wildcard. */
static bool is_reserved(const struct srp_rules *rules, const struct dns_name *name)
{
    bool reserved = name->wire[0] == 1 && name->wire[1] == '*';
    for (size_t i = 0; i < rules->reserved_count; i++)
        reserved |= dns_name_equal(name, &rules->reserved[i]);
    return reserved;
}

/*
 * Finds or adds the description of a name. Returns NULL, with the failure recorded, if it cannot.
 */
static struct description *describe(struct update_parser *parser, const struct dns_name *name,
                                    enum mdns_shape shape)
{
    static const struct dns_name reserved = DNS_NAME_LITERAL("\7_dns-sd\4_udp\5local");
    for (size_t i = 0; i < parser->count; i++) {
        if (dns_name_equal(&parser->all[i]->name, name))
            return parser->all[i];
    }
    if ((shape != MDNS_HOST && shape != MDNS_INSTANCE) ||
        dns_name_find_suffix(name, &reserved) >= 0)
        refuse(parser, "a name is neither a host's nor a service instance's");
    else if (is_reserved(parser->rules, name))
        fail(parser, SRP_name_reserved, NULL);
    else if (shape == MDNS_HOST && parser->host)
        refuse(parser, "there is more than one host");
    else if (parser->count - (parser->host != NULL) == SRP_SERVICES_MAX && shape != MDNS_HOST)
        fail(parser, SRP_too_large, "there are more than 64 services");
    struct description *added = parser->outcome == SRP_accepted ? calloc(1, sizeof(*added)) : NULL;
    if (!added) {
        fail(parser, SRP_overloaded, NULL);
        return NULL;
    }
    added->name = *name;
    added->is_host = shape == MDNS_HOST;
    added->records = writer_of(added->buffer, sizeof(added->buffer));
    added->probe_len = DNS_HEADER_LEN + name->len + 4 + DNS_OPT_LEN + TSR_OPTION_LEN + 2 +
                       DNS_RECORD_FIELDS_LEN + DNSSEC_KEY_RDATA_MAX;
    parser->host = added->is_host ? added : parser->host;
    return parser->all[parser->count++] = added;
}

/* Returns the TTL that the description has for `wanted`, or 0 if it has no such record. */
static uint32_t ttl_of(const struct description *description, const struct srp_record *wanted)
{
    struct srp_record record;
    for (struct reader in = reader_of(description->buffer, description->records.pos);
         srp_next_record(&in, &record);) {
        if (record.type == wanted->type && record.len == wanted->len &&
            dns_rdata_equal(record.type, record.rdata, wanted->rdata, record.len))
            return record.ttl;
    }
    return 0;
}

/*
 * Adds a record. Its TTL is the requested one, limited by the configured range and the lease (RFC
 * 9665 4).
 */
static bool add(struct update_parser *parser, struct description *description,
                struct srp_record record)
{
    const struct srp_range *range = &parser->rules->ttl;
    uint16_t type = record.type;
    size_t max_count = type == DNS_PTR   ? SRP_PTRS_MAX
                       : type == DNS_TXT ? SRP_TXT_MAX
                                         : SRP_ADDRESSES_MAX;
    if (type != DNS_PTR && description->counts[type] > 0 && description->ttls[type] != record.ttl)
        return refuse(parser, "the records of a set have different TTLs");
    if (ttl_of(description, &record))
        return true;
    description->ttls[type] = record.ttl;
    description->counts[type]++;
    record.ttl = MAX(MIN(record.ttl, range->most), range->least);
    record.ttl =
        MIN(record.ttl,
            type == DNS_PTR || type == DNS_TXT ? UINT32_MAX : MAX(HOST_TTL_MAX, range->least));
    record.ttl = MAX(MIN(record.ttl, parser->update->lease), 1);
    for (size_t i = 0; type == DNS_PTR && i < parser->count; i++) {
        uint32_t ttl = ttl_of(parser->all[i], &record);
        if (ttl != 0 && ttl != record.ttl)
            return refuse(parser, "the records of a set have different TTLs");
    }
    srp_write_record(&description->records, &record);
    description->probe_len += type == DNS_PTR ? 0 : 2U + DNS_RECORD_FIELDS_LEN + record.len;
    return (description->counts[type] <= max_count &&
            description->counts[DNS_A] + description->counts[DNS_AAAA] <= max_count &&
            !description->records.failed && description->probe_len <= MDNS_CLAIM_BYTES_MAX) ||
           fail(parser, SRP_too_large, NULL);
}

/* The owner of a PTR record must be the service type of its instance, or a subtype of that type. */
static bool read_ptr(struct update_parser *parser, const struct dns_record *record,
                     enum mdns_shape shape, struct reader rdata)
{
    struct dns_name instance;
    struct dns_name type;
    enum mdns_shape target_shape = MDNS_BRANCH;
    if (!dns_name_read(&rdata, &instance) || !move_to_local(parser, &instance, &target_shape))
        return false;
    dns_name_set(&type, instance.wire + 1 + instance.wire[0], instance.len - 1U - instance.wire[0]);
    if (shape != MDNS_BROWSE || target_shape != MDNS_INSTANCE ||
        dns_name_find_suffix(&record->owner, &type) < 0)
        return refuse(parser,
                      "a PTR record does not lead from a service type to an instance of it");
    struct description *description = describe(parser, &instance, target_shape);
    struct srp_record ptr = {DNS_PTR, record->owner.len, record->ttl, record->owner.wire};
    if (!description)
        return false;
    if (record->class == DNS_IN)
        return add(parser, description, ptr);
    description->deletes_ptr = true;
    return !ttl_of(description, &ptr) || refuse(parser, "a PTR record is added and then deleted");
}

static bool read_key(struct update_parser *parser, struct description *description,
                     const struct writer *rdata)
{
    struct srp_host *head = parser->head;
    if (description->counts[DNS_KEY]++ > 0)
        return refuse(parser, "a name has more than one KEY");
    if (!dnssec_is_supported(rdata->base, rdata->pos))
        return fail(parser, SRP_bad_signature, "the key is neither ECDSA P-256 nor Ed25519");
    if (head->key_len > 0 &&
        !same_bytes(head->key + 3, head->key_len - 3U, rdata->base + 3, rdata->pos - 3))
        return refuse(parser, "the KEY records differ");
    if (head->key_len == 0 || description->is_host)
        memcpy(head->key, rdata->base, rdata->pos);
    head->key_len = (uint8_t)rdata->pos;
    return true;
}

static bool read_srv(struct update_parser *parser, struct description *description,
                     struct writer *rdata)
{
    size_t head = dns_layout_of(DNS_SRV)->head_bytes;
    enum mdns_shape shape = MDNS_BRANCH;
    if (description->counts[DNS_SRV] > 0)
        return refuse(parser, "a service has more than one SRV record");
    dns_name_set(&description->target, rdata->base + head, rdata->pos - head);
    rdata->pos = head;
    if (move_to_local(parser, &description->target, &shape))
        write_bytes(rdata, description->target.wire, description->target.len);
    return parser->outcome == SRP_accepted;
}

static bool read_instruction(struct update_parser *parser, struct dns_record *record)
{
    uint8_t buffer[MDNS_CLAIM_BYTES_MAX];
    struct writer rdata = writer_of(buffer, sizeof(buffer));
    enum mdns_shape shape = MDNS_BRANCH;
    uint16_t type = record->type;
    if (!move_to_local(parser, &record->owner, &shape))
        return false;
    if (record->class != DNS_CLASS_ANY && !dns_rdata_expand(type, record->rdata, &rdata))
        return fail(parser, rdata.failed ? SRP_too_large : SRP_malformed, NULL);
    if (type == DNS_PTR && record->class != DNS_CLASS_ANY)
        return read_ptr(parser, record, shape, reader_of(buffer, rdata.pos));
    if (record->class != DNS_IN && type != DNS_ANY)
        return refuse(parser, "only a PTR record, or all of a name's, can be deleted");
    struct description *description = describe(parser, &record->owner, shape);
    if (!description)
        return false;
    if (description->cleared == (type == DNS_ANY))
        return refuse(parser, "each name must be deleted once, before its records are added");
    if (type == DNS_ANY) {
        description->name = record->owner;
        return description->cleared = true;
    }
    if (type == DNS_KEY)
        return read_key(parser, description, &rdata);
    if (description->is_host ? type != DNS_A && type != DNS_AAAA
                             : type != DNS_SRV && type != DNS_TXT)
        return refuse(parser, "a record has a type that SRP does not allow at its name");
    return (type != DNS_SRV || read_srv(parser, description, &rdata)) &&
           add(parser, description,
               (struct srp_record){type, (uint16_t)rdata.pos, record->ttl, buffer});
}

static bool check_service(struct update_parser *parser, const struct description *service)
{
    bool is_added = service->counts[DNS_SRV] > 0;
    if (!service->cleared || (!is_added && service->counts[DNS_PTR] > 0))
        return refuse(parser, "a PTR record points to a service that is not described");
    if (is_added != (service->counts[DNS_TXT] > 0))
        return refuse(parser, "a service must have both SRV and TXT, or neither");
    if (is_added && !dns_name_equal(&service->target, &parser->host->name))
        return refuse(parser, "an SRV record points to another host");
    return !is_added || !service->deletes_ptr || service->counts[DNS_PTR] > 0 ||
           refuse(parser, "the PTR record of a service that stays is deleted");
}

static bool check_all(struct update_parser *parser)
{
    const struct description *host = parser->host;
    /* RFC 9665 3.2.5.5.1: an update that removes a host need not have a KEY record. */
    bool is_bare_removal = parser->update->lease == 0 && parser->count == 1;
    if (!host || (host->counts[DNS_KEY] == 0 && !is_bare_removal))
        return refuse(parser, "there is no host with a KEY");
    if (host->records.pos == 0 && parser->update->lease > 0)
        return refuse(parser, "the host has no address");
    for (size_t i = 0; i < parser->count; i++) {
        if (parser->all[i] != host && !check_service(parser, parser->all[i]))
            return false;
    }
    return true;
}

static bool add_name(struct update_parser *parser, const struct description *description,
                     msec_t now)
{
    const struct srp_update *update = parser->update;
    size_t len = update->lease > 0 ? description->records.pos : 0;
    bool keeps_name =
        description->records.pos > 0 || description->counts[DNS_KEY] > 0 || update->lease == 0;
    struct srp_name times = {.received_at = (int64_t)now,
                             .lease_end = (int64_t)(now + SECONDS(len > 0 ? update->lease : 0)),
                             .key_end =
                                 (int64_t)(now + SECONDS(keeps_name ? update->key_lease : 0))};
    return srp_host_add(update->host, &times, &description->name, description->buffer, len);
}

static bool make_host(struct update_parser *parser, msec_t now)
{
    parser->update->host = srp_host_new(parser->head, parser->count);
    bool made = parser->update->host && add_name(parser, parser->host, now);
    for (size_t i = 0; made && i < parser->count; i++)
        made = parser->all[i] == parser->host || add_name(parser, parser->all[i], now);
    return made || fail(parser, SRP_overloaded, NULL);
}

enum srp_outcome srp_read_instructions(struct srp_update *update, struct reader in, unsigned count,
                                       const struct dns_name *zone, const struct srp_rules *rules,
                                       msec_t now)
{
    struct srp_host head = {0};
    struct update_parser parser = {.head = &head, .update = update, .zone = zone, .rules = rules};
    struct dns_record record;
    while (count > 0 && dns_read_record(&in, &record) && read_instruction(&parser, &record))
        count--;
    if (count > 0)
        fail(&parser, SRP_malformed, NULL);
    else if (check_all(&parser))
        make_host(&parser, now);
    for (size_t i = 0; i < parser.count; i++)
        free(parser.all[i]);
    return parser.outcome;
}
