/*
 * Remembers how devices spell their names. The cache knows a name in lower case, but some devices
 * answer only a question that repeats their own bytes, such as BoilerRoom.local. A spelling can
 * differ from the cache's name in letter case, and by lacking the final "local".
 *
 * Each link has a hash table that grows with the link's cache. An entry takes 16 bytes for each 64
 * bytes of name, and holds a hash in place of the name. It is live for the longest TTL of the
 * records that had the name, plus MDNS_SPELLING_LINGER. Many devices announce only when they start,
 * so an expired entry that differs from lower case is still used until its slot is needed.
 *
 * If the table may not grow, a new entry replaces the oldest expired one in its two buckets. If all
 * are live, the sender that has the most of them loses one.
 *
 * Only the thread that writes the cache (the control thread) may call these functions.
 */
#pragma once

#include "dns/capitals.h"
#include "dns/message.h"
#include "mdns/cache/cache.h"

#define MDNS_SPELLING_LINGER    SECONDS(3600)
#define MDNS_SPELLINGS_PER_LINK 262144
#define MDNS_SPELLINGS_TOTAL    2097152 /* beyond this, a link's table grows only to 256 entries */

struct mdns_spellings {
    const struct mdns_cache *cache;
    struct link_table links;
    size_t slots; /* of all links */
};

/* Returns false if there is no memory. */
bool mdns_spellings_init(struct mdns_spellings *spellings, const struct mdns_cache *cache,
                         struct link_tables *tables);
void mdns_spellings_free(struct mdns_spellings *spellings);

/* Where a name stood in a record. The spelling of an owner outweighs that of a target. */
enum mdns_name_role { MDNS_AS_TARGET, MDNS_AS_OWNER };
#define MDNS_NAME_ROLES 2

/* Copies the owner, and the target of a PTR, SRV or CNAME. A name that is missing gets `len` 0. */
void mdns_spelled_names(const struct dns_record *record, struct dns_name spelled[MDNS_NAME_ROLES]);

/*
 * Notes the spelling of a name in the record `heard`. `spelled` is the name as the device sent it.
 * A name of one label is noted for that label under "local". Returns false if a live entry was
 * evicted, or if there was no memory.
 */
bool mdns_spellings_learn(struct mdns_spellings *spellings, uint32_t link,
                          const struct dns_name *spelled, enum mdns_name_role role,
                          const struct mdns_heard *heard, msec_t now);

/* The announced spelling, those of two clients, and lower case. */
#define MDNS_SPELLING_CHOICES 4

/* The distinct spellings in which to ask for a name, the most promising first. */
struct mdns_choices {
    size_t count;      /* at least 1 */
    bool is_announced; /* a device has used the name */
    bool is_certain;   /* the first is a live spelling by the name's only owner */
    bool is_disputed;  /* devices spell this list's name in both of the first two ways */
    struct dns_name names[MDNS_SPELLING_CHOICES];
};

/* `name` is folded. `clients` has the capitals that the first and the latest client used. */
void mdns_spellings_choose(const struct mdns_spellings *spellings, uint32_t link,
                           const struct dns_name *name, const struct dns_capitals clients[2],
                           struct mdns_choices *choices, msec_t now);
