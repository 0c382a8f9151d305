/*
 * The keys of the `network` section that say how to reach etcd. They are kept out of config.h so
 * that the simulation in bench/ can use them without a whole configuration. Any thread may read
 * them.
 */
#pragma once

#include "net/addr.h"

#define ETCD_ENDPOINTS_MAX 16
#define ETCD_PREFIX_MAX    128

struct etcd_settings {
    const char *endpoints[ETCD_ENDPOINTS_MAX];  /* `etcd`: URLs with no path */
    struct ip_addr sources[ETCD_ENDPOINTS_MAX]; /* `source` for each URL; unspecified for any */
    size_t endpoint_count;                      /* 0 if the node works alone */
    const char *ca;                             /* `tls.ca`, or NULL */
    const char *certificate;                    /* `tls.certificate`, or NULL */
    const char *key;                            /* `tls.key`, or NULL */
    const char *prefix;                         /* `prefix`, which ends in "/" */
    unsigned lease;                             /* `lease`, in seconds */
};
