#include "srp/instructions.h"

#include <stdlib.h>

#include "mdns/names.h"
#include "mdns/responder/claim.h"
#include "proxy/translate.h"

#define RECORDS_ROOM 4096 /* for one name, with its lists */
#define HOST_TTL_MAX 120  /* RFC 6762 10, for a record that names a host */

/* All that the update says about one name. */
struct description {
    struct dns_name name; /* in "local" */
    bool is_host;
    bool cleared;
    bool unlisted;
    size_t counts[DNS_SRV + 1];
    uint32_t ttls[DNS_SRV + 1];
    size_t probe_len;
    struct dns_name target;
    struct writer records;
    uint8_t buffer[RECORDS_ROOM];
};

struct reading {
    struct srp_update *update;
    const struct dns_name *zone;
    const struct srp_terms *terms;
    enum srp_outcome outcome;
    struct srp_host *head; /* has only the key */
    struct description *host;
    size_t count;
    struct description *all[1 + SRP_SERVICES_MAX];
};

static bool fail(struct reading *reading, enum srp_outcome outcome, const char *fault)
{
    if (reading->outcome == SRP_accepted) {
        reading->outcome = outcome;
        reading->update->fault = fault;
    }
    return false;
}

static bool refuse(struct reading *reading, const char *fault)
{
    return fail(reading, SRP_not_srp, fault);
}

/* It must fit every zone that it is served in. */
static bool move_to_local(struct reading *reading, struct dns_name *name, enum mdns_shape *shape)
{
    const struct dns_name *own = reading->terms->zone;
    struct dns_name folded;
    int at = dns_name_find_suffix(name, reading->zone);
    if (at <= 0)
        return refuse(reading, "a name is not below the zone");
    if (at + MAX(translate_union_zone.len, own ? own->len : 0) > DNS_NAME_MAX)
        return fail(reading, SRP_too_large, "a name would be too long in the registrar's zone");
    dns_name_join(name, name, (size_t)at, &mdns_local);
    dns_name_fold(&folded, name);
    *shape = mdns_shape_of(&folded);
    return true;
}

/* RFC 9665 6.3. A resolver would take "*" for a wildcard. */
static bool is_reserved(const struct srp_terms *terms, const struct dns_name *name)
{
    bool reserved = name->wire[0] == 1 && name->wire[1] == '*';
    for (size_t i = 0; i < terms->reserved_count; i++)
        reserved |= dns_name_equal(name, &terms->reserved[i]);
    return reserved;
}

static struct description *describe(struct reading *reading, const struct dns_name *name,
                                    enum mdns_shape shape)
{
    static const struct dns_name reserved = DNS_NAME_LITERAL("\7_dns-sd\4_udp\5local");
    for (size_t i = 0; i < reading->count; i++) {
        if (dns_name_equal(&reading->all[i]->name, name))
            return reading->all[i];
    }
    if ((shape != MDNS_HOST && shape != MDNS_INSTANCE) ||
        dns_name_find_suffix(name, &reserved) >= 0)
        refuse(reading, "a name is neither a host's nor a service instance's");
    else if (is_reserved(reading->terms, name))
        fail(reading, SRP_name_reserved, NULL);
    else if (shape == MDNS_HOST && reading->host)
        refuse(reading, "there is more than one host");
    else if (reading->count - (reading->host != NULL) == SRP_SERVICES_MAX && shape != MDNS_HOST)
        fail(reading, SRP_too_large, "there are more than 64 services");
    struct description *added = reading->outcome == SRP_accepted ? calloc(1, sizeof(*added)) : NULL;
    if (!added) {
        fail(reading, SRP_overloaded, NULL);
        return NULL;
    }
    added->name = *name;
    added->is_host = shape == MDNS_HOST;
    added->records = writer_of(added->buffer, sizeof(added->buffer));
    added->probe_len = DNS_HEADER_LEN + name->len + 4 + DNS_OPT_LEN + TSR_OPTION_LEN + 2 +
                       DNS_RECORD_FIELDS_LEN + DNSSEC_KEY_RDATA_MAX;
    reading->host = added->is_host ? added : reading->host;
    return reading->all[reading->count++] = added;
}

/* Its TTL, or 0 if there is no such record. */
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

/* The TTL is the device's wish, within the bounds and the lease (RFC 9665 4). */
static bool add(struct reading *reading, struct description *description, struct srp_record record)
{
    const struct srp_range *range = &reading->terms->ttl;
    uint16_t type = record.type;
    size_t most = type == DNS_PTR   ? SRP_LISTS_MAX
                  : type == DNS_TXT ? SRP_TXT_MAX
                                    : SRP_ADDRESSES_MAX;
    if (type != DNS_PTR && description->counts[type] > 0 && description->ttls[type] != record.ttl)
        return refuse(reading, "the records of a set have different TTLs");
    if (ttl_of(description, &record))
        return true;
    description->ttls[type] = record.ttl;
    description->counts[type]++;
    record.ttl = MAX(MIN(record.ttl, range->most), range->least);
    record.ttl =
        MIN(record.ttl,
            type == DNS_PTR || type == DNS_TXT ? UINT32_MAX : MAX(HOST_TTL_MAX, range->least));
    record.ttl = MAX(MIN(record.ttl, reading->update->lease), 1);
    for (size_t i = 0; type == DNS_PTR && i < reading->count; i++) {
        uint32_t ttl = ttl_of(reading->all[i], &record);
        if (ttl != 0 && ttl != record.ttl)
            return refuse(reading, "the records of a set have different TTLs");
    }
    srp_write_record(&description->records, &record);
    description->probe_len += type == DNS_PTR ? 0 : 2U + DNS_RECORD_FIELDS_LEN + record.len;
    return (description->counts[type] <= most &&
            description->counts[DNS_A] + description->counts[DNS_AAAA] <= most &&
            !description->records.failed && description->probe_len <= MDNS_CLAIM_BYTES_MAX) ||
           fail(reading, SRP_too_large, NULL);
}

/* The list must be the instance's own type, or a subtype of that. */
static bool take_pointer(struct reading *reading, const struct dns_record *record,
                         enum mdns_shape shape, struct reader rdata)
{
    struct dns_name instance;
    struct dns_name type;
    enum mdns_shape target_shape = MDNS_BRANCH;
    if (!dns_name_read(&rdata, &instance) || !move_to_local(reading, &instance, &target_shape))
        return false;
    dns_name_set(&type, instance.wire + 1 + instance.wire[0], instance.len - 1U - instance.wire[0]);
    if (shape != MDNS_BROWSE || target_shape != MDNS_INSTANCE ||
        dns_name_find_suffix(&record->owner, &type) < 0)
        return refuse(reading,
                      "a PTR record does not lead from a service type to an instance of it");
    struct description *description = describe(reading, &instance, target_shape);
    struct srp_record listing = {DNS_PTR, record->owner.len, record->ttl, record->owner.wire};
    if (!description)
        return false;
    if (record->class == DNS_IN)
        return add(reading, description, listing);
    description->unlisted = true;
    return !ttl_of(description, &listing) ||
           refuse(reading, "a PTR record is added and then deleted");
}

static bool take_key(struct reading *reading, struct description *description,
                     const struct writer *rdata)
{
    struct srp_host *head = reading->head;
    if (description->counts[DNS_KEY]++ > 0)
        return refuse(reading, "a name has more than one KEY");
    if (!dnssec_is_supported(rdata->base, rdata->pos))
        return fail(reading, SRP_bad_signature, "the key is neither ECDSA P-256 nor Ed25519");
    if (head->key_len > 0 &&
        !same_bytes(head->key + 3, head->key_len - 3U, rdata->base + 3, rdata->pos - 3))
        return refuse(reading, "the KEY records differ");
    if (head->key_len == 0 || description->is_host)
        memcpy(head->key, rdata->base, rdata->pos);
    head->key_len = (uint8_t)rdata->pos;
    return true;
}

static bool take_service(struct reading *reading, struct description *description,
                         struct writer *rdata)
{
    size_t head = dns_layout_of(DNS_SRV)->head_bytes;
    enum mdns_shape shape = MDNS_BRANCH;
    if (description->counts[DNS_SRV] > 0)
        return refuse(reading, "a service has more than one SRV record");
    dns_name_set(&description->target, rdata->base + head, rdata->pos - head);
    rdata->pos = head;
    if (move_to_local(reading, &description->target, &shape))
        write_bytes(rdata, description->target.wire, description->target.len);
    return reading->outcome == SRP_accepted;
}

static bool take_record(struct reading *reading, struct dns_record *record)
{
    uint8_t buffer[MDNS_CLAIM_BYTES_MAX];
    struct writer rdata = writer_of(buffer, sizeof(buffer));
    enum mdns_shape shape = MDNS_BRANCH;
    uint16_t type = record->type;
    if (!move_to_local(reading, &record->owner, &shape))
        return false;
    if (record->class != DNS_CLASS_ANY && !dns_rdata_expand(type, record->rdata, &rdata))
        return fail(reading, rdata.failed ? SRP_too_large : SRP_malformed, NULL);
    if (type == DNS_PTR && record->class != DNS_CLASS_ANY)
        return take_pointer(reading, record, shape, reader_of(buffer, rdata.pos));
    if (record->class != DNS_IN && type != DNS_ANY)
        return refuse(reading, "only a PTR record, or all of a name's, can be deleted");
    struct description *description = describe(reading, &record->owner, shape);
    if (!description)
        return false;
    if (description->cleared == (type == DNS_ANY))
        return refuse(reading, "each name must be deleted once, before its records are added");
    if (type == DNS_ANY) {
        description->name = record->owner;
        return description->cleared = true;
    }
    if (type == DNS_KEY)
        return take_key(reading, description, &rdata);
    if (description->is_host ? type != DNS_A && type != DNS_AAAA
                             : type != DNS_SRV && type != DNS_TXT)
        return refuse(reading, "a record has a type that SRP does not allow at its name");
    return (type != DNS_SRV || take_service(reading, description, &rdata)) &&
           add(reading, description,
               (struct srp_record){type, (uint16_t)rdata.pos, record->ttl, buffer});
}

static bool check_service(struct reading *reading, const struct description *service)
{
    bool is_there = service->counts[DNS_SRV] > 0;
    if (!service->cleared || (!is_there && service->counts[DNS_PTR] > 0))
        return refuse(reading, "a PTR record points to a service that is not described");
    if (is_there != (service->counts[DNS_TXT] > 0))
        return refuse(reading, "a service must have both SRV and TXT, or neither");
    if (is_there && !dns_name_equal(&service->target, &reading->host->name))
        return refuse(reading, "an SRV record points to another host");
    return !is_there || !service->unlisted || service->counts[DNS_PTR] > 0 ||
           refuse(reading, "the PTR record of a service that stays is deleted");
}

static bool check_all(struct reading *reading)
{
    const struct description *host = reading->host;
    /* RFC 9665 3.2.5.5.1. */
    bool is_bare_removal = reading->update->lease == 0 && reading->count == 1;
    if (!host || (host->counts[DNS_KEY] == 0 && !is_bare_removal))
        return refuse(reading, "there is no host with a KEY");
    if (host->records.pos == 0 && reading->update->lease > 0)
        return refuse(reading, "the host has no address");
    for (size_t i = 0; i < reading->count; i++) {
        if (reading->all[i] != host && !check_service(reading, reading->all[i]))
            return false;
    }
    return true;
}

static bool add_name(struct reading *reading, const struct description *description, msec_t now)
{
    const struct srp_update *update = reading->update;
    size_t len = update->lease > 0 ? description->records.pos : 0;
    bool keeps_name =
        description->records.pos > 0 || description->counts[DNS_KEY] > 0 || update->lease == 0;
    struct srp_name times = {.received_at = (int64_t)now,
                             .lease_end = (int64_t)(now + SECONDS(len > 0 ? update->lease : 0)),
                             .key_end =
                                 (int64_t)(now + SECONDS(keeps_name ? update->key_lease : 0))};
    return srp_host_add(update->host, &times, &description->name, description->buffer, len);
}

static bool make_host(struct reading *reading, msec_t now)
{
    reading->update->host = srp_host_new(reading->head, reading->count);
    bool made = reading->update->host && add_name(reading, reading->host, now);
    for (size_t i = 0; made && i < reading->count; i++)
        made = reading->all[i] == reading->host || add_name(reading, reading->all[i], now);
    return made || fail(reading, SRP_overloaded, NULL);
}

enum srp_outcome srp_read_instructions(struct srp_update *update, struct reader in, unsigned count,
                                       const struct dns_name *zone, const struct srp_terms *terms,
                                       msec_t now)
{
    struct srp_host head = {0};
    struct reading reading = {.head = &head, .update = update, .zone = zone, .terms = terms};
    struct dns_record record;
    while (count > 0 && dns_read_record(&in, &record) && take_record(&reading, &record))
        count--;
    if (count > 0)
        fail(&reading, SRP_malformed, NULL);
    else if (check_all(&reading))
        make_host(&reading, now);
    for (size_t i = 0; i < reading.count; i++)
        free(reading.all[i]);
    return reading.outcome;
}
