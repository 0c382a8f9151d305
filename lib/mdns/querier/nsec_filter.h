/*
 * Decides which NSEC records of devices to cache. A cached NSEC denies the types that it leaves out
 * (RFC 6762 6.1), and the link is then not asked, so a wrong one makes a device unreachable. For
 * example, python-zeroconf lists the address types that a host lacks, not those that it has, and
 * puts that record at the name of the instance or of the host.
 *
 * Ignoring a right NSEC costs only a query, so a doubtful one is ignored too.
 *
 * Only the thread that writes the cache (the control thread) may call these functions.
 */
#pragma once

#include "mdns/querier/querier.h"

#define MDNS_NSEC_NAME_RECORDS_MAX 64  /* an NSEC at a name with more records is ignored */
#define MDNS_NSEC_BRIEF_TTL        120 /* seconds; RFC 6762 10 gives this to a host's records */

struct mdns_nsec_filter {
    struct mdns_cache *cache;
    struct mdns_querier *querier;
    /*
     * By a hash of the link and a host's name: the second until which the host counts as the target
     * of an SRV record. A collision only makes the filter stricter.
     */
    uint32_t *target_until;
};

/* Returns false if there is no memory. */
bool mdns_nsec_filter_init(struct mdns_nsec_filter *filter, struct mdns_cache *cache,
                           struct mdns_querier *querier);
void mdns_nsec_filter_free(struct mdns_nsec_filter *filter);

/* Call this for the folded target of each SRV record that is heard. */
void mdns_nsec_filter_note_target(struct mdns_nsec_filter *filter, uint32_t link,
                                  const struct dns_name *host, msec_t now);

/*
 * Returns whether to cache `nsec`, and may lower its TTL. Call this when the other records of its
 * message are in the cache, and before the commit. An NSEC that is refused still ends the earlier
 * one of its sender.
 */
bool mdns_nsec_filter_admit(struct mdns_nsec_filter *filter, uint32_t link, struct mdns_heard *nsec,
                            msec_t now);

/* Shortens the life of the NSEC in `set`, if the set's other records contradict it. */
void mdns_nsec_expire_contradicted(const struct mdns_set *set, msec_t now);
