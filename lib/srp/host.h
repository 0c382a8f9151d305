/*
 * One host's SRP registration: its key, its host name, the names of its service instances, and
 * their records. All names end in "local", whichever zone they were registered in.
 *
 * The names and records of a registration do not change once it is active; an update replaces the
 * whole registration. Any thread may call these functions on a registration that it owns.
 */
#pragma once

#include <urcu/list.h>

#include "base/parse_result.h"
#include "base/table.h"
#include "base/timer.h"
#include "dnssec/key.h"
#include "net/addr.h"

#define SRP_SERVICES_MAX  64 /* of one host, including names that have only a key lease left */
#define SRP_ADDRESSES_MAX 16
#define SRP_TXT_MAX       4  /* TXT records of one service */
#define SRP_PTRS_MAX      32 /* PTR records of one service: its type and its subtypes */

/*
 * A host name or a service instance name, with its records. Times are in milliseconds on the
 * caller's clock. They can be negative for a registration that is older than that clock.
 */
struct srp_name {
    struct table_entry entry; /* in the registrar's `names` */
    struct srp_host *host;
    int64_t received_at;
    int64_t lease_end;    /* when the records expire */
    int64_t key_end;      /* when the key lease ends, and another key may take the name */
    uint16_t records_len; /* 0 if the name has no records and is only reserved for the key */
    uint8_t name_len;
    uint8_t bytes[]; /* the name in wire form and in its original case, then the records */
};

/*
 * One record of a name. A PTR record is stored with the instance that it points to, so `rdata` is
 * the PTR's owner name: the service type or subtype. The KEY record is in `struct srp_host`
 * instead.
 */
struct srp_record {
    uint16_t type;
    uint16_t len;
    uint32_t ttl;
    const uint8_t *rdata;
};

struct srp_host {
    /* The registrar's state for this host. */
    struct registrar *registrar; /* NULL until the host is active */
    struct cds_list_head in_all;
    struct timer timer;        /* for the next end of a lease, or a change of its mDNS claims */
    struct srp_job *locked_by; /* the job that is updating this host, or NULL */
    /*
     * The index in `srp_advertised_links.links` of the link that the update came from, or
     * `link_count` if it came from none of them.
     */
    uint32_t origin;
    uint64_t serial; /* orders the host's versions in a cluster; 0 if it was never replicated */

    struct ip_addr source; /* of the latest update */
    uint8_t key_len;
    uint8_t key[DNSSEC_KEY_RDATA_MAX]; /* RDATA of the KEY record */
    size_t count;
    struct srp_name *names[]; /* the host name, then the service instance names */
};

/* The functions that allocate return NULL or false if there is no memory. */

/*
 * Returns an empty host with space for `names` names, and the key, source, origin and serial of
 * `like`.
 */
struct srp_host *srp_host_new(const struct srp_host *like, size_t names);

/* Adds a name with the times of `like`. `records` is in the form of srp_write_record(). */
bool srp_host_add(struct srp_host *host, const struct srp_name *like, const struct dns_name *name,
                  const uint8_t *records, size_t len);
/* Adds a copy of another host's name, with or without its records. */
bool srp_host_add_copy(struct srp_host *host, const struct srp_name *name, bool with_records);

/*
 * Adds a copy of a service that an update did not mention. The service keeps its own leases,
 * shortened so that it does not outlast the host.
 */
bool srp_host_keep_service(struct srp_host *host, const struct srp_name *service);

struct srp_host *srp_host_copy(const struct srp_host *host);
void srp_host_free(struct srp_host *host);

static inline struct dns_name srp_name_of(const struct srp_name *name)
{
    struct dns_name whole;
    dns_name_set(&whole, name->bytes, name->name_len);
    return whole;
}

/* Returns the host's entry for `name`, or NULL. `host` may be NULL. */
struct srp_name *srp_host_find(const struct srp_host *host, const struct dns_name *name);

/* Whether two hosts have the same algorithm and public key. The KEY's flags are ignored. */
bool srp_same_key(const struct srp_host *a, const struct srp_host *b);

/*
 * Iterates over the records of a name:
 *
 *     for (struct reader in = srp_records(name); srp_next_record(&in, &record);)
 */
struct reader srp_records(const struct srp_name *name);
bool srp_next_record(struct reader *in, struct srp_record *record);
void srp_write_record(struct writer *out, const struct srp_record *record);

/* Counts the host's records, including one KEY record for each name. */
size_t srp_record_count(const struct srp_host *host);

/*
 * Returns the host in the format for the database and etcd, in a buffer that the caller frees.
 * `shift` is added to each time, to convert from the caller's clock to milliseconds since 1970.
 */
uint8_t *srp_host_encode(const struct srp_host *host, int64_t shift, size_t *len);

/* The reverse of srp_host_encode(). `*host` is NULL after a failure. */
enum parse_result srp_host_decode(const uint8_t *bytes, size_t len, int64_t shift,
                                  struct srp_host **host);
