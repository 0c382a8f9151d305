/*
 * Reassembles fragmented UDP datagrams on one link (RFC 6762 17). One thread, which in the daemon
 * is the control thread, owns a `struct reassembly`.
 *
 * Each link has its own few slots, so fragments from two VLANs never mix, and a flood on one link
 * costs the others nothing. Fragments are copied, so no receive buffer is held while a datagram is
 * incomplete.
 */
#pragma once

#include "base/counter.h"
#include "base/timer.h"
#include "net/frame.h"

#define REASSEMBLY_SLOTS   4
#define REASSEMBLY_TIMEOUT SECONDS(2)
#define REASSEMBLY_MAX     (NET_UDP_LEN + 9000)

#define REASSEMBLY_COUNTERS(X) \
    X(reassembled)             \
    X(abandoned) /* timed out, evicted, too long or overlapping */

struct reassembly {
    struct timers *timers;
    struct partial_datagram *slots[REASSEMBLY_SLOTS];
    struct {
        REASSEMBLY_COUNTERS(COUNTER_FIELD)
    } counters;
};

void reassembly_init(struct reassembly *reassembly, struct timers *timers);
void reassembly_free(struct reassembly *reassembly);

/*
 * Adds the fragment that `frame` describes. If the fragment completes a datagram, copies the
 * datagram to `buffer`, updates `frame` to describe it, and returns true.
 */
bool reassembly_add(struct reassembly *reassembly, struct net_frame *frame,
                    uint8_t buffer[REASSEMBLY_MAX], msec_t now);
