/*
 * The pacer decides when a search or a watch of a big group first asks its links. One question to
 * 512 links is 1,024 packets, so searches that come close together must share packets.
 *
 * A group has PACER_SLOTS slots. A search that gets one asks promptly. The slot is free again when
 * the search finds an answer, or else after PACER_HOLD. A search that gets none waits for the next
 * round (see mdns/querier/rounds.h). Clients share the slots by the rule in base/quota.h, so a
 * client that sweeps a group for types that nobody has leaves a slot for the others.
 *
 * Watches follow the same rule, with a pacer of their own.
 *
 * Only the control thread may call these functions.
 */
#pragma once

#include "base/timer.h"

#define PACER_SLOTS 3
#define PACER_HOLD  SECONDS(12)

/*
 * In ms. A client's second slot asks this much later, and every search that starts in the meantime
 * shares its packets. A client that browses ten types at once therefore needs only two slots.
 */
#define PACER_BURST_WAIT 50

/* Zeroed memory is a pacer whose slots are all free. */
struct pacer {
    struct pacer_slot {
        uint64_t client;
        msec_t asks_at;
        msec_t held_until;
    } slots[PACER_SLOTS];
};

/* Whether every slot is free. */
bool pacer_is_idle(const struct pacer *pacer, msec_t now);

/* Returns when a search of `client` may ask, or MSEC_NEVER if it must wait for a round. */
msec_t pacer_admit(struct pacer *pacer, uint64_t client, msec_t now);

/* Frees the slot, if any, for which pacer_admit() returned `asks_at` to `client`. */
void pacer_release(struct pacer *pacer, uint64_t client, msec_t asks_at);
