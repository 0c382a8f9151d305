/*
 * Simulated mDNS devices on the links of links.h. Each answers the engine's queries as RFC 6762 6
 * and 7 require: after a delay, not if the query lists the record as a known answer, and never with
 * the same record twice in a second on one IP family. Only the test's main thread may use them.
 *
 * Device N is "Printer N._ipp._tcp.local", with the subtype _color, on the host "host-N.local".
 */
#pragma once

#include "support/links.h"

#define IPP       "_ipp._tcp."
#define COLOR     "_color._sub._ipp._tcp."
#define TYPE_LIST "_services._dns-sd._udp."

/*
 * How a device behaves. A zeroed struct is an ordinary printer on link 0 with the address
 * 203.0.113.N, which sends no NSEC records, like Avahi.
 */
struct traits {
    const char *ipv4;      /* NULL for the default address; "" for none */
    const char *ipv6;      /* NULL for none */
    const char *host;      /* in place of "host-N.local" */
    const char *type;      /* in place of "_ipp._tcp.local" */
    const char *chokes_on; /* ignores a packet that has a question for this name */
    msec_t dozes_until;    /* hears nothing until elapsed() is this */
    msec_t delay; /* for every answer, in place of 20 to 120 ms if shared and 2 ms if not */
    uint32_t link;
    uint32_t ttl;          /* of PTR and TXT, in place of 4500 */
    uint32_t host_ttl;     /* of SRV and addresses, in place of 120 */
    unsigned lost_queries; /* how many query packets the device misses at first */
    bool sends_nsec; /* sends NSEC with its addresses, and when asked for a type its host lacks */
    bool no_additionals;           /* sends no additional records */
    bool only_ptr;                 /* has only its PTR records */
    bool disabled_on[IP_FAMILIES]; /* neither hears nor sends on that IP family */
    bool is_case_sensitive;        /* answers only a name that is spelled like its own */
    bool needs_one_question;       /* ignores a packet with more */
    bool reads_first_question;     /* and none of the others */
    bool needs_bare_query;         /* ignores a packet that has known answers */
    bool splits_addresses; /* sends an additional A only over IPv4, and AAAA only over IPv6 */
};

struct device;

struct device *add_device(struct traits traits);

/* Adds `count` devices with the same traits, and returns the first. */
struct device *add_devices(size_t count, struct traits traits);

/* Makes the device send all of its records, unasked. */
void device_announce(struct device *device);

/* Switches the device on or off. It sends no goodbye and no announcement. */
void device_set_power(struct device *device, bool on);

void devices_remove_all(void);

/* Totals over all links and both IP families, since the first device was added. */
struct traffic {
    size_t known_answers; /* in our queries */
    size_t truncated;     /* queries with TC */
    size_t ptr_answers;   /* from devices */
};

extern struct traffic traffic;
