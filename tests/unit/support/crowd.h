/*
 * Thousands of simulated phones on link 0. Like the devices of devices.h they honour known answers,
 * TC and the one-second rule, but each costs constant time for each record of a query. Only the
 * test's main thread may use them.
 *
 * Phone N has the host "phone-N.local", and one instance of each of the crowd's types. Its PTR and
 * TXT records have a TTL of 4,500 s, and the others of 120 s. It answers on both IP families.
 */
#pragma once

#include "support/links.h"

#define CROWD_TYPES_MAX 8

struct crowd_traits {
    size_t phones;
    unsigned types;
    uint32_t ttl;    /* of PTR and TXT, in place of 4500 */
    bool link_local; /* the only address is in 169.254/16 */
    bool is_private; /* the only address is in 10/8 */
};

/* Call this after adding any device of devices.h. */
void crowd_start(struct crowd_traits traits);
void crowd_stop(void);

/* Returns a type without its domain, such as "_t0._tcp.". */
const char *crowd_type(unsigned type);

/* Switches a phone on or off. It sends no goodbye and no announcement. */
void crowd_set_power(size_t phone, bool on);

/* Forgets the replies so far. */
void crowd_reset_replies(void);

/* Returns the reply packets since then, over both IP families. */
size_t crowd_replies(void);

/* Returns the most reply packets in any 60 s since then. */
size_t crowd_busiest_minute(void);
