/*
 * One host's registration: its key, its own name and those of its services, as they are in "local".
 * A registration is never changed once it is in use; a new one takes its place.
 */
#pragma once

#include <urcu/list.h>

#include "base/table.h"
#include "base/timer.h"
#include "dnssec/key.h"
#include "net/addr.h"

#define SRP_SERVICES_MAX  64 /* of one host, with those that only keep their names */
#define SRP_ADDRESSES_MAX 16
#define SRP_TXT_MAX       4  /* records of one service */
#define SRP_LISTS_MAX     32 /* its type and subtypes */

/* Times are in milliseconds on the caller's clock, and may lie before its start. */
struct srp_name {
    struct table_entry entry;
    struct srp_host *host;
    int64_t received_at;
    int64_t lease_end;
    int64_t key_end;
    uint16_t records_len; /* 0 if only the key's claim is left */
    uint8_t name_len;
    uint8_t bytes[]; /* the name, in the case that it came in, and then the records */
};

/* For PTR, `rdata` is the name of a list that has the service. The KEY is not among the records. */
struct srp_record {
    uint16_t type;
    uint16_t len;
    uint32_t ttl;
    const uint8_t *rdata;
};

struct srp_host {
    /* The registrar's. */
    struct registrar *registrar;
    struct cds_list_head in_all;
    struct timer timer;
    struct srp_job *busy;
    uint32_t origin; /* the position of its link among those advertised, or their number */
    uint64_t serial; /* orders the versions that nodes share; 0 if it has not been shared */

    struct ip_addr source;
    uint8_t key_len;
    uint8_t key[DNSSEC_KEY_RDATA_MAX];
    size_t count;
    struct srp_name *names[]; /* the host's own first */
};

/* These give NULL or false without memory. */

/* With the key and source of `like`, and room for `names`. */
struct srp_host *srp_host_new(const struct srp_host *like, size_t names);

/* Adds a name with the times of `like`. */
bool srp_host_add(struct srp_host *host, const struct srp_name *like, const struct dns_name *name,
                  const uint8_t *records, size_t len);
bool srp_host_add_copy(struct srp_host *host, const struct srp_name *name, bool with_records);

/* A service that an update does not name keeps its own leases, but cannot outlast the host. */
bool srp_host_keep_service(struct srp_host *host, const struct srp_name *service);

struct srp_host *srp_host_copy(const struct srp_host *host);
void srp_host_free(struct srp_host *host);

static inline struct dns_name srp_name_of(const struct srp_name *name)
{
    struct dns_name whole;
    dns_name_set(&whole, name->bytes, name->name_len);
    return whole;
}

/* `host` may be NULL. */
struct srp_name *srp_host_find(const struct srp_host *host, const struct dns_name *name);

/* The flags do not count. */
bool srp_same_key(const struct srp_host *a, const struct srp_host *b);

/*     for (struct reader in = srp_records(name); srp_next_record(&in, &record);)   */
struct reader srp_records(const struct srp_name *name);
bool srp_next_record(struct reader *in, struct srp_record *record);
void srp_write_record(struct writer *out, const struct srp_record *record);

/* With the KEY of each name. */
size_t srp_record_count(const struct srp_host *host);

/* The stored form, whose times are `shift` later than these. The caller frees the bytes. */
uint8_t *srp_host_encode(const struct srp_host *host, int64_t shift, size_t *len);

/* NULL also if the bytes are damaged. */
struct srp_host *srp_host_decode(const uint8_t *bytes, size_t len, int64_t shift);
