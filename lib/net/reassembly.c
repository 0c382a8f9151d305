#include "net/reassembly.h"

#include <stdlib.h>

#define BLOCK 8 /* the unit of fragment offsets */

struct partial_datagram {
    struct reassembly *owner;
    size_t slot;
    struct timer timeout;
    struct ip_addr src;
    struct ip_addr dst;
    uint32_t id;
    size_t received;
    size_t highest_end; /* the end of the farthest fragment so far */
    bool has_last;
    bool filled[(REASSEMBLY_MAX + BLOCK - 1) / BLOCK];
    uint8_t data[REASSEMBLY_MAX];
};

static void release(struct partial_datagram *partial)
{
    timer_cancel(partial->owner->timers, &partial->timeout);
    partial->owner->slots[partial->slot] = NULL;
    free(partial);
}

static void abandon(struct partial_datagram *partial)
{
    counter_inc(&partial->owner->counters.abandoned);
    release(partial);
}

static void on_timeout(struct timer *timer, msec_t now)
{
    (void)now;
    abandon(CONTAINER_OF(timer, struct partial_datagram, timeout));
}

/* A free slot, or else the one that has waited longest. */
static size_t slot_to_use(const struct reassembly *reassembly)
{
    size_t oldest = 0;
    for (size_t i = 0; i < REASSEMBLY_SLOTS; i++) {
        if (!reassembly->slots[i])
            return i;
        if (reassembly->slots[i]->timeout.deadline < reassembly->slots[oldest]->timeout.deadline)
            oldest = i;
    }
    return oldest;
}

static struct partial_datagram *find_or_start(struct reassembly *reassembly,
                                              const struct net_frame *frame, msec_t now)
{
    for (size_t i = 0; i < REASSEMBLY_SLOTS; i++) {
        struct partial_datagram *known = reassembly->slots[i];
        if (known && known->id == frame->fragment_id && ip_equal(&known->src, &frame->path.src) &&
            ip_equal(&known->dst, &frame->path.dst))
            return known;
    }
    size_t slot = slot_to_use(reassembly);
    if (reassembly->slots[slot])
        abandon(reassembly->slots[slot]);

    struct partial_datagram *partial = calloc(1, sizeof(*partial));
    if (!partial) {
        counter_inc(&reassembly->counters.abandoned);
        return NULL;
    }
    partial->owner = reassembly;
    partial->slot = slot;
    partial->src = frame->path.src;
    partial->dst = frame->path.dst;
    partial->id = frame->fragment_id;
    timer_init(&partial->timeout, on_timeout);
    timer_arm(reassembly->timers, &partial->timeout, now + REASSEMBLY_TIMEOUT);
    reassembly->slots[slot] = partial;
    return partial;
}

/*
 * Copies a fragment into its datagram. Returns false if the datagram must be discarded, because the
 * fragment has an impossible length or overlaps another (RFC 5722). An exact repeat is harmless.
 */
static bool insert_fragment(struct partial_datagram *partial, const struct net_frame *frame)
{
    size_t start = frame->fragment_offset;
    size_t end = start + frame->payload_len;
    if (end == start || end > REASSEMBLY_MAX || (partial->has_last && end > partial->highest_end) ||
        (frame->more_fragments ? end % BLOCK != 0 : end < partial->highest_end))
        return false;

    bool *filled = partial->filled + start / BLOCK;
    size_t blocks = (frame->payload_len + BLOCK - 1) / BLOCK;
    if (memchr(filled, true, blocks)) {
        return !memchr(filled, false, blocks) &&
               memcmp(partial->data + start, frame->payload, frame->payload_len) == 0;
    }
    memset(filled, true, blocks);
    memcpy(partial->data + start, frame->payload, frame->payload_len);
    partial->received += frame->payload_len;
    partial->highest_end = MAX(partial->highest_end, end);
    partial->has_last |= !frame->more_fragments;
    return true;
}

void reassembly_init(struct reassembly *reassembly, struct timers *timers)
{
    *reassembly = (struct reassembly){.timers = timers};
}

void reassembly_free(struct reassembly *reassembly)
{
    for (size_t i = 0; i < REASSEMBLY_SLOTS; i++) {
        if (reassembly->slots[i])
            release(reassembly->slots[i]);
    }
}

bool reassembly_add(struct reassembly *reassembly, struct net_frame *frame,
                    uint8_t buffer[REASSEMBLY_MAX], msec_t now)
{
    struct partial_datagram *partial = find_or_start(reassembly, frame, now);
    if (!partial)
        return false;
    if (!insert_fragment(partial, frame)) {
        abandon(partial);
        return false;
    }
    if (!partial->has_last || partial->received < partial->highest_end)
        return false;

    memcpy(buffer, partial->data, partial->highest_end);
    frame->fragment = false;
    frame->payload = buffer;
    frame->payload_len = partial->highest_end;
    release(partial);
    bool valid = net_parse_udp(frame);
    counter_inc(valid ? &reassembly->counters.reassembled : &reassembly->counters.abandoned);
    return valid;
}
