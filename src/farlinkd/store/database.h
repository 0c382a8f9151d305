/*
 * The SQLite database of SRP registrations, registrations.db. docs/formats.md describes it.
 *
 * Stored times are milliseconds since 1970, whereas the daemon keeps leases on a monotonic clock.
 * Each `shift` below is the offset between the two, from clock_epoch_offset(). The shift changes
 * when the system clock is set.
 *
 * One thread at a time may use a database. After start-up that is the SRP worker. Failures are
 * logged.
 */
#pragma once

#include "srp/host.h"

struct database;

/*
 * Opens or creates the database in `folder`, or in memory if `folder` is NULL. The stored times are
 * taken to be right for `shift`. Returns NULL on failure.
 */
struct database *database_open(const char *folder, int64_t shift);

/* Accepts NULL. */
void database_close(struct database *database);

/*
 * Calls `take` for each stored host, starting with the one that was updated longest ago. `take`
 * owns the host. Returns false if a row is damaged or cannot be read.
 */
bool database_load(struct database *database, void (*take)(void *context, struct srp_host *host),
                   void *context);

/* One change in a batch: stores or removes one host. */
struct database_write {
    struct cds_list_head in_batch;
    struct dns_name name; /* the host's name, which is the row's key */
    int64_t updated;      /* the time of the host's last update, in milliseconds since 1970 */
    int64_t shift;        /* the shift that was used for `updated` and `bytes` */
    uint8_t *bytes;       /* from srp_host_encode(); NULL to remove the host */
    size_t len;
};

/*
 * Applies a list of `struct database_write` in one transaction. Returns true once the whole batch
 * is on the disk; after false, none of it is. If `shift` shows that the system clock has been set,
 * every stored time is adjusted too, so that no lease changes its length.
 */
bool database_commit(struct database *database, const struct cds_list_head *batch, int64_t shift);

/*
 * Whether the system clock has been set by 30 s or more since the stored times were last adjusted.
 * The caller should then call database_commit(), even with an empty batch.
 */
bool database_clock_has_stepped(const struct database *database, int64_t shift);
