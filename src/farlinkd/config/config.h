/*
 * The configuration, checked and with its defaults filled in. docs/configuration.md describes it.
 *
 * Loading touches no device and needs no privilege. Once a thread has been given the result it
 * never changes; a reload makes another.
 */
#pragma once

#include "base/log.h"
#include "base/parse_result.h"
#include "base/words.h"
#include "config/etcd.h"
#include "config/node_state.h"
#include "mdns/cache/cache.h"
#include "net/frame.h"
#include "proxy/proxy.h"
#include "srp/registrar.h"

#define CONFIG_WORKERS_MAX   64
#define CONFIG_PORTS_MAX     16
#define CONFIG_LISTEN_MAX    64
#define CONFIG_ADDRESSES_MAX 16 /* of one service, or one link */
#define CONFIG_VLAN_MAX      4094
#define CONFIG_NO_LINK       UINT32_MAX

enum config_driver {
    DRIVER_AF_XDP,
    DRIVER_AF_PACKET,
    DRIVER_PCI,
    DRIVER_VDEV,
};

struct config_service {
    uint16_t vlan;               /* 0: untagged */
    struct ip_prefix *addresses; /* none: the port has no service */
    size_t address_count;
    struct ip_addr gateways[IP_FAMILIES];
    size_t gateway_count;
};

struct config_port {
    const char *name;
    const char *device;
    enum config_driver driver;
    struct config_service service;
    bool tagged; /* some link, or the service, is */
    uint32_t link_by_vlan[NET_VLAN_IDS];
    bool *adoptable; /* by VLAN, for `vlan: auto`; NULL if the port has no such entry */
};

struct config_link {
    const char *name; /* NULL if there is no such link */
    uint16_t port;
    uint16_t vlan; /* 0: untagged */
    struct ip_prefix *addresses;
    size_t address_count;
    bool borrowed; /* the addresses are the host's */
    unsigned rate;
    struct mdns_limits cache;
    unsigned suffix; /* of a zone that the network has named, from 1; otherwise 0 */
    bool learns_prefixes;
};

struct config_tls {
    bool enabled;
    bool wanted;             /* the file has a `tls` section, so failing to serve it is fatal */
    const char *certificate; /* NULL, like `key`: a self-signed pair */
    const char *key;
    uint16_t port;
};

struct config_push {
    bool enabled;
    bool cleartext;       /* also without TLS */
    size_t subscriptions; /* of Push and LLQ together */
    msec_t inactivity;    /* the most that is granted (RFC 8490 6.2) */
    msec_t keepalive;
};

struct config_llq {
    bool enabled;
    uint32_t lease; /* seconds, the most that is granted */
};

struct config_dnssec {
    bool enabled;
    bool algorithm_given;
    enum dnssec_algorithm algorithm; /* of a key that is made */
    const char *files[DNSSEC_KEYS_MAX];
    size_t file_count; /* 0: the daemon's own key */
    size_t signatures;
    unsigned denial_rate;
};

#define CONFIG_UPSTREAMS_MAX 4

struct config_srp {
    bool enabled;
    bool has_zone; /* besides default.service.arpa */
    struct srp_reach reach;
    struct srp_quotas quotas;
    struct srp_terms terms; /* without the zone */
    struct prefix_set allow;
    struct prefix_set udp;
    struct tsr_format tsr;
    unsigned rate; /* of the responder, on each link */
    unsigned verify_rate;
    struct ip_endpoint upstreams[CONFIG_UPSTREAMS_MAX];
    size_t upstream_count;
};

/* One that is served elsewhere. */
struct config_zone {
    struct dns_name name;
    struct ip_addr server; /* unspecified: the global DNS */
    unsigned bits;
};

struct config_network {
    bool enabled;
    struct etcd_settings etcd;
    uint64_t id;
    uint32_t precedence;
    struct dns_name domain; /* as configured, or of length 0; proxy.domain is in force */
    const char *name;
    bool name_given;
    unsigned suffix;
    struct dns_name node; /* the name, with its suffix, under the domain */
    struct ip_addr addresses[NODE_ADDRESSES_MAX];
    size_t address_count;
    struct config_zone *zones;
    size_t zone_count;
    bool has_auto_vlans; /* some link has `vlan: auto` */
    bool is_flat;
    bool lists_legacy;
    bool learns_prefixes;
    bool publishes_name;
    msec_t quiet;
    msec_t probe; /* 0: never */
};

struct config {
    uint64_t generation; /* 0 for the first, and one more for each reload */
    struct proxy proxy;

    struct ip_endpoint *listen;
    size_t listen_count;
    const char *control;    /* NULL: the default path */
    const char *state;      /* NULL: none */
    const char *user;       /* NULL: the default */
    const char *links_file; /* NULL: none */
    enum log_level log_level;
    struct ip_endpoint http; /* port 0: off */
    struct prefix_set http_allow;
    unsigned tcp_idle; /* seconds */
    unsigned tcp_connections;

    struct config_tls tls;
    struct config_push push;
    struct config_llq llq;
    struct config_dnssec dnssec;
    struct config_srp srp;
    struct config_network network;

    unsigned cores[CONFIG_WORKERS_MAX];
    size_t core_count; /* 0: one worker, on a core of the daemon's choice */
    bool busy;
    bool hugepages;

    struct mdns_limits cache;
    size_t reply_cache_size; /* for each thread that answers */
    struct config_port *ports;
    size_t port_count;

    /* It also has the links that reloads have removed, so that no reload changes an id. */
    struct link_registry registry;
    struct config_link *links; /* by id, like proxy.links */
    uint32_t *link_order;      /* the ids of the configured links, as in the file; no local store */
    uint32_t link_count;

    /* For config_rebuild(). */
    const char *file;
    const char *text;
    const char *links_text;

    struct config_block *blocks; /* owns the strings, arrays and prefix sets */
};

/* What `farlinkd --interface` was given. */
struct config_options {
    const char *interface;
    const char *zone; /* NULL: the default */
    const char *const *listen;
    size_t listen_count;
};

/*
 * These log the first fault, with its file, line and key, and then return NULL. For a reload,
 * `running` is the configuration whose link ids must be kept; at the start it is NULL.
 */
struct config *config_from_file(const char *path, const struct config *running);
struct config *config_from_options(const struct config_options *options);

/*
 * Reads the text of `earlier` again, with the names and VLANs that follow from `node_state`. That
 * text has a `network` section. No file is opened. After a failure, which is logged, `*config` is
 * NULL.
 */
enum parse_result config_rebuild(const struct config *earlier, const struct node_state *node_state,
                                 struct config **config);

static inline struct link_key config_vlan_key(const struct config_port *port, uint16_t vlan)
{
    return (struct link_key){.kind = LINK_VLAN, .number = vlan, .scope = port->name};
}

static inline const struct link_key *config_link_key(const struct config *config, uint32_t link)
{
    return link_registry_key(&config->registry, link);
}

/* The link with this name, in another case if need be, or CONFIG_NO_LINK. */
uint32_t config_find_link(const struct config *config, const char *name);

/* As words_hint(), among the links' names. */
const char *config_link_hint(const struct config *config, const char *name,
                             char hint[WORDS_HINT_SIZE]);

/* Also for a shelf. */
static inline const char *config_link_name(const struct config *config, uint32_t link)
{
    return config->proxy.links[link].is_local_store ? "(registered)" : config->links[link].name;
}

/* The position among `srp.advertise` of the link that has this address, or their number. */
uint32_t config_srp_origin(const struct config *config, const struct ip_addr *source);

void config_free(struct config *config);
