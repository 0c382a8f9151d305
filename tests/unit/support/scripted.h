/*
 * A scripted device on link 0, for records that the devices of devices.h never send. It answers the
 * engine's IPv4 queries at once, and only those for the very name of one of its records. Only the
 * test's main thread may use it.
 */
#pragma once

#include "support/links.h"

struct scripted {
    bool off;
    size_t questions;  /* that one of its records answers */
    size_t suppressed; /* answers withheld because of a known answer (RFC 6762 7.1) */
};

extern struct scripted scripted;

/* Replaces the device. Its NSEC records go with every answer. The strings must stay valid. */
void scripted_start(const struct rr *records, size_t count);

#define script(...) scripted_start(RECORDS(__VA_ARGS__))

/* Makes the device send all of its records, unasked. */
void scripted_announce(void);

/* Like announce(), from a device with another MAC address. */
void announce_as_stranger(const struct rr *records, size_t count);

#define stranger_announces(...) announce_as_stranger(RECORDS(__VA_ARGS__))
