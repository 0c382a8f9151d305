/*
 * The daemon's configuration, checked and with its defaults filled in. docs/configuration.md
 * describes the settings. In the comments on struct members, a word in `backquotes` is a YAML key.
 * The settings that the answer function needs, such as zones, policy and timing, are in
 * struct proxy (proxy/proxy.h).
 *
 * To add a setting:
 * 1. Add a member to the struct of its section.
 * 2. In the section's reader (see sections.h), add the key to the list that field_check_keys() is
 *    given, and read the value as field.h shows.
 * 3. If a reload cannot apply a change to the setting, add it to config_needs_restart().
 * 4. Describe it in docs/configuration.md.
 *
 * The main thread loads and frees configurations. Loading touches no device and needs no privilege.
 * A configuration never changes once another thread has been given it, so any thread may read it. A
 * reload makes a new one.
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
#define CONFIG_ADDRESSES_MAX 16 /* per port's service, and per link */
#define CONFIG_SUBNETS_MAX   64 /* per link, with those of its addresses */
#define CONFIG_VLAN_MAX      4094

/* How DPDK reaches a port's device. It follows from `ports.device` and `ports.driver`. */
enum config_driver {
    DRIVER_AF_XDP,    /* a kernel interface, taken over from the kernel */
    DRIVER_AF_PACKET, /* a kernel interface, shared with the kernel */
    DRIVER_PCI,       /* a PCI device with a DPDK driver */
    DRIVER_VDEV,      /* a DPDK virtual device, such as net_memif0 */
};

/* A port's `service`: the addresses at which the workers answer DNS queries. */
struct config_service {
    uint16_t vlan;                        /* `vlan`; 0 for untagged */
    struct ip_prefix *addresses;          /* `addresses` */
    size_t address_count;                 /* 0 if the port has no service */
    struct ip_addr gateways[IP_FAMILIES]; /* `gateways`, in the file's order */
    size_t gateway_count;
};

/* One entry of `ports`. */
struct config_port {
    const char *name;                    /* `name` */
    const char *device;                  /* `device` */
    enum config_driver driver;           /* `driver`, or the kind of device */
    struct config_service service;       /* `service` */
    bool tagged;                         /* the service, a link or an adoptable VLAN has a tag */
    uint32_t link_by_vlan[NET_VLAN_IDS]; /* link ids, or LINK_NONE; 0 is untagged */
    /* By VLAN: whether `vlan: auto` may make a link of it. NULL if no such entry has this port. */
    bool *adoptable;
};

/* One link, from `links` or `links-file`. Its zones and policy are in `struct proxy_link`. */
struct config_link {
    const char *name; /* `name`; NULL for a local store, or a link that a reload removed */
    uint16_t port;    /* `port`, as an index in config.ports */
    uint16_t vlan;    /* `vlan`; 0 for untagged */
    const char *slug; /* the form of `name` that is safe in a host name, for "{slug}" */
    struct ip_prefix *addresses; /* `addresses`, and those that `host-number` gives */
    size_t address_count;
    struct ip_prefix *subnets; /* `addresses`, with their host bits, and then `subnets` */
    size_t subnet_count;
    bool borrowed;            /* the addresses are the kernel's own, as with --interface */
    unsigned rate;            /* `rate`: mDNS query packets per second */
    unsigned reply_budget;    /* `reply-budget`: replies a second to background questions */
    struct mdns_limits cache; /* `cache-records` and `cache-bytes` */
    /*
     * The number that makes the link's generated zone unique, such as 2 for "lobby-2". It is 1 if
     * the name needs no number, and 0 if `network.naming` did not generate the zone.
     */
    unsigned suffix;
    /*
     * Whether the prefixes in router advertisements get reverse zones. That needs
     * `network.learn-prefixes`, `reverse`, and no IPv6 subnet but link-local ones.
     */
    bool learns_prefixes;
};

/* The `tls` section. */
struct config_tls {
    bool enabled;            /* `enabled` */
    bool is_required;        /* enabled by a `tls` section, so a failure to serve TLS is fatal */
    const char *certificate; /* `certificate`; NULL for a self-signed certificate */
    const char *key;         /* `key`; NULL exactly when the certificate is */
    uint16_t port;           /* `port` */
};

/* The `push` section. */
struct config_push {
    bool enabled;         /* `enabled` */
    bool cleartext;       /* `cleartext`: also accept subscriptions without TLS */
    size_t subscriptions; /* `subscriptions`: the limit for DNS Push and LLQ together */
    msec_t inactivity;    /* `inactivity`: the longest timeout that is granted (RFC 8490 6.2) */
    msec_t keepalive;     /* `keepalive`: the longest interval that is granted */
};

/* The `llq` section. */
struct config_llq {
    bool enabled;   /* `enabled` */
    uint32_t lease; /* `lease`: the longest that is granted, in seconds */
};

/* The `dnssec` section. keys_provide() loads the keys themselves into config.proxy.keys. */
struct config_dnssec {
    bool enabled;                       /* `enabled` */
    bool algorithm_given;               /* the file sets `algorithm` */
    enum dnssec_algorithm algorithm;    /* `algorithm`, for a key that the daemon generates */
    const char *files[DNSSEC_KEYS_MAX]; /* `keys` */
    size_t file_count;                  /* 0 if the daemon uses a generated key */
    size_t signatures;                  /* `signatures`: how many are cached */
    unsigned denial_rate;               /* `denial-rate`: negative answers signed per second */
};

#define CONFIG_UPSTREAMS_MAX 4

/* The `srp` section. `forward.allow` is in config.proxy.forwards_for. */
struct config_srp {
    bool enabled;                      /* `enabled` */
    bool has_zone;                     /* `zone` names a zone other than default.service.arpa */
    struct srp_advertised_links reach; /* `advertise`, and the local stores that `zone` calls for */
    struct srp_quotas quotas;          /* `hosts` and `hosts-per-source` */
    struct srp_rules rules;  /* `lease`, `key-lease`, `ttl` and `reserved`; its zone is NULL */
    struct prefix_set allow; /* `allow` */
    struct prefix_set udp;   /* `udp` */
    struct tsr_format tsr;   /* `tsr.code` and `tsr.order` */
    unsigned rate;           /* `rate`: the mDNS responder's packets per second on each link */
    unsigned verify_rate;    /* `verify-rate`: signatures checked per second */
    struct ip_endpoint upstreams[CONFIG_UPSTREAMS_MAX]; /* `forward.to` */
    size_t upstream_count;
};

/* One entry of `network.zones`: a zone that a server outside the cluster serves. */
struct config_zone {
    struct dns_name name;  /* `zone` */
    struct ip_addr server; /* `address`; if unspecified, the zone is found in the global DNS */
    unsigned bits;         /* `search`, `b` and `lb`, as NODE_SEARCH, NODE_BROWSE and NODE_LEGACY */
};

/*
 * The `network` section: this node's part in a cluster. All zero unless it is enabled. The entries
 * of `reverse-zones` are in config.proxy.zones.
 */
struct config_network {
    bool enabled;              /* `enabled` */
    struct etcd_settings etcd; /* `etcd`, `source`, `tls`, `prefix` and `lease` */
    uint64_t id;               /* the node's ID from the node state; 0 before config_rebuild() */
    uint32_t precedence;       /* `precedence` */
    struct dns_name domain;    /* `domain`, or of length 0; config.proxy.domain is the one in use */
    const char *name;          /* `node-name`, or else the first label of the host's name */
    bool name_given;           /* the file sets `node-name` */
    unsigned suffix;           /* makes the name unique, such as 2 for "north-2"; 1 for no suffix */
    struct dns_name node;      /* the node's zone, such as north-2.home.arpa */
    struct ip_addr addresses[NODE_ADDRESSES_MAX]; /* `addresses` */
    size_t address_count;
    struct config_zone *zones; /* `zones` */
    size_t zone_count;
    bool has_auto_vlans;  /* some entry of `links` has `vlan: auto` */
    bool is_flat;         /* `naming: flat` */
    bool lists_in_lb;     /* `lb` */
    bool learns_prefixes; /* `learn-prefixes` */
    bool publishes_name;  /* `publish-name` */
    msec_t quiet;         /* `quiet`: how long a silent link stays listed or adopted */
    msec_t probe;         /* `probe`: how often an unlisted link is queried; 0 for never */
};

struct config {
    uint64_t generation; /* 0 at start-up, and one more for each replacement */
    struct proxy proxy;  /* zones, link policy, `timing`, and the rest of `server` */

    struct ip_endpoint *listen; /* `server.listen` */
    size_t listen_count;
    const char *control;          /* `server.control`; NULL for the default path */
    const char *state;            /* `server.state`; NULL if nothing is stored */
    const char *user;             /* `server.user`; NULL for the default */
    const char *links_file;       /* `links-file`, or NULL */
    enum log_level log_level;     /* `server.log-level` */
    struct ip_endpoint http;      /* `server.http`; the port is 0 if HTTP is off */
    struct prefix_set http_allow; /* `server.http-allow` */
    unsigned tcp_idle;            /* `server.tcp-idle`, in seconds */
    unsigned tcp_connections;     /* `server.tcp-connections` */

    struct config_tls tls;
    struct config_push push;
    struct config_llq llq;
    struct config_dnssec dnssec;
    struct config_srp srp;
    struct config_network network;

    unsigned cores[CONFIG_WORKERS_MAX]; /* `workers.cores` */
    size_t core_count;                  /* 0 for one worker, on a core that the daemon chooses */
    bool busy;                          /* `workers.poll: busy` */
    bool hugepages;                     /* `workers.hugepages` */

    struct mdns_limits cache;  /* `cache.records` and `cache.bytes`, for all links together */
    size_t reply_cache_size;   /* `cache.replies`: bytes for each thread that answers */
    struct config_port *ports; /* `ports` */
    size_t port_count;

    /* Maps link keys to link ids. It keeps removed links too, so that no reload changes an id. */
    struct link_registry registry;
    struct config_link *links; /* indexed by link id, like proxy.links */
    uint32_t *link_order;      /* the configured links' ids in the order read; no local stores */
    uint32_t link_count;       /* the length of link_order, which is not a bound on link ids */

    /* The input, kept so that config_rebuild() need not open any file. */
    const char *file;       /* the configuration file's path; NULL with --interface */
    const char *text;       /* the configuration file's content; NULL with --interface */
    const char *links_text; /* the content of `links-file`, or NULL */

    /* The memory from field_alloc() and from field_alloc_bulk(). config_free() frees both. */
    struct config_block *blocks;
    struct config_block *bulk_blocks;
};

/* The command-line options of `farlinkd --interface`, which runs without a configuration file. */
struct config_options {
    const char *interface;     /* --interface */
    const char *zone;          /* --zone; NULL for the default */
    const char *const *listen; /* each --listen */
    size_t listen_count;
};

/*
 * Reads and checks a configuration file. On failure, logs the first fault with its file, line and
 * key, and returns NULL. For a reload, `running` is the configuration whose link ids must be kept;
 * at start-up it is NULL.
 */
struct config *config_from_file(const char *path, const struct config *running);

/* Makes a configuration with one port and one link. On failure, logs the fault and returns NULL. */
struct config *config_from_options(const struct config_options *options);

/*
 * Makes a new configuration from the text that `earlier` was read from, with the names, learned
 * prefixes and adopted VLANs in `node_state`. The text must have a `network` section. No file is
 * opened. On failure, logs the fault and sets `*config` to NULL.
 */
enum parse_result config_rebuild(const struct config *earlier, const struct node_state *node_state,
                                 struct config **config);

/* Returns the key of the link on a port's VLAN, or of its untagged link if `vlan` is 0. */
static inline struct link_key config_vlan_key(const struct config_port *port, uint16_t vlan)
{
    return (struct link_key){.kind = LINK_VLAN, .number = vlan, .scope = port->name};
}

/* Returns the key that belongs to a link id. */
static inline const struct link_key *config_link_key(const struct config *config, uint32_t link)
{
    return link_registry_key(&config->registry, link);
}

/*
 * The order in which output lists links: by port and VLAN, then the local stores, then LINK_NONE.
 * Never sort by id, which depends on the order of the file and on past reloads.
 */
uint64_t config_link_rank(const struct config *config, uint32_t link);

/*
 * Returns the id of the link named `name`, or LINK_NONE. Case is ignored, but an exact match
 * is preferred.
 */
uint32_t config_find_link(const struct config *config, const char *name);

/*
 * Writes "; did you mean NAME?" to `hint` for the link name that is closest to `name`, or "" if
 * none is close. Returns `hint`.
 */
const char *config_link_hint(const struct config *config, const char *name,
                             char hint[WORDS_HINT_SIZE]);

/* Returns a link's name for display, or "(registered)" for a local store of SRP registrations. */
static inline const char *config_link_name(const struct config *config, uint32_t link)
{
    return config->proxy.links[link].is_local_store ? "(registered)" : config->links[link].name;
}

/*
 * Finds the link that an SRP update from `source` came from, by the subnets of the link and of a
 * service on the same VLAN. Returns the link's index in `srp.advertise`, or the length of that list
 * if no link in it matches.
 */
uint32_t config_srp_origin(const struct config *config, const struct ip_addr *source);

/*
 * Frees the parts that can be huge: the links' `clients` and `realm` sets, and the files' text.
 * Call this on a replaced configuration that stays allocated for the settings that need a restart.
 */
void config_retire(struct config *config);

/* Frees a configuration and everything that it owns. Accepts NULL. */
void config_free(struct config *config);
