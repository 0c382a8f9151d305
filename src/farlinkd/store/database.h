/* The registrations' database. One thread uses it at a time. Failures are logged. */
#pragma once

#include "srp/host.h"

struct database;

/* With no `folder` it is kept in memory. */
struct database *database_open(const char *folder);
void database_close(struct database *database);

/* Passes on each host, the one with the oldest update first. `shift` as for srp_host_decode(). */
bool database_load(struct database *database, int64_t shift,
                   void (*take)(void *context, struct srp_host *host), void *context);

struct database_write {
    struct cds_list_head in_batch;
    struct dns_name name;
    int64_t updated;
    int64_t shift;  /* with which that and the bytes were made */
    uint8_t *bytes; /* NULL to remove the name's host */
    size_t len;
};

/*
 * All of the batch is on the disk when it returns true, and otherwise none. If `shift` shows that
 * the clock has been set, every stored time moves with it, so that no lease changes its length.
 */
bool database_commit(struct database *database, const struct cds_list_head *batch, int64_t shift);

/* Whether that move is due. */
bool database_is_astray(const struct database *database, int64_t shift);
