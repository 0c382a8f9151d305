/* How to reach etcd. It is apart from config.h for the sake of the simulation in bench/. */
#pragma once

#include "net/addr.h"

#define ETCD_ENDPOINTS_MAX 16
#define ETCD_PREFIX_MAX    128

struct etcd_settings {
    const char *endpoints[ETCD_ENDPOINTS_MAX];  /* URLs with no path */
    struct ip_addr sources[ETCD_ENDPOINTS_MAX]; /* to connect from; unspecified for any */
    size_t endpoint_count;                      /* 0: the node is alone */
    const char *ca;                             /* these three may be NULL */
    const char *certificate;
    const char *key;
    const char *prefix;
    unsigned lease; /* seconds */
};
