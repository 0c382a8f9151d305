/* Copies of registered hosts, by any of their names. For one thread. */
#pragma once

#include "srp/host.h"

struct mirror {
    struct table names;         /* one that has moved between a key's hosts is there for both */
    struct cds_list_head hosts; /* in the order that they were put */
    size_t count;
};

/* False without memory. */
bool mirror_init(struct mirror *mirror);
void mirror_empty(struct mirror *mirror);
void mirror_free(struct mirror *mirror);

struct srp_host *mirror_find(const struct mirror *mirror, const struct dns_name *host);

/* Takes over `host`, in place of the one with that name. It may be NULL. */
void mirror_put(struct mirror *mirror, const struct dns_name *name, struct srp_host *host);

enum mirror_claim {
    MIRROR_RENEWS, /* its key holds all of its names */
    MIRROR_ADDS,
    MIRROR_CLASHES, /* another key holds one */
};

enum mirror_claim mirror_judge(const struct mirror *mirror, const struct srp_host *host,
                               msec_t now);
