/*
 * Reassembly of fragmented UDP datagrams on one link (RFC 6762 17). One thread owns it.
 *
 * Each link has its own few slots, so fragments from two VLANs never mix, a flood on one link
 * costs the others nothing, and no receive buffer is held while a datagram is incomplete.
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
    X(abandoned) /* timed out, pushed out, too long or overlapping */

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
 * Takes a fragment. If it completes a datagram, copies that to `buffer`, makes `frame` describe it
 * and returns true.
 */
bool reassembly_add(struct reassembly *reassembly, struct net_frame *frame,
                    uint8_t buffer[REASSEMBLY_MAX], msec_t now);
