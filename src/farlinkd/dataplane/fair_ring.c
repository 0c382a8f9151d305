#include "dataplane/fair_ring.h"

#include <stdlib.h>

#include "os/thread.h"

#define RELEASES_PER_PUT 64

struct rte_ring *plain_ring_new(unsigned item_size, unsigned slots)
{
    ssize_t size = rte_ring_get_memsize_elem(item_size, slots);
    struct rte_ring *ring = size > 0 ? thread_private_alloc((size_t)size) : NULL;
    if (ring)
        rte_ring_init(ring, "", slots, RING_F_SP_ENQ | RING_F_SC_DEQ);
    return ring;
}

bool fair_ring_init(struct fair_ring *fair, unsigned item_size, unsigned slots)
{
    fair->item_size = item_size;
    fair->ring = plain_ring_new(item_size, slots);
    return fair->ring != NULL;
}

void fair_ring_free(struct fair_ring *fair)
{
    free(fair->ring);
}

bool fair_ring_put(struct fair_ring *fair, uint32_t sender, const void *item)
{
    _Static_assert(QUOTA_BUCKETS == UINT16_MAX + 1, "16 bits of a sender pick its bucket");
    struct quota *quota = &fair->quota;
    size_t waiting = rte_ring_count(fair->ring);
    /*
     * Gives back the slots of items that the consumer has taken, oldest first. Only a few go in
     * each call, so that no packet pays for a whole flood. Until the rest have gone, their senders
     * count as holding them.
     */
    for (int i = 0; i < RELEASES_PER_PUT && quota->total > waiting; i++)
        quota_release(quota, fair->senders[(fair->put - quota->total) % FAIR_RING_SLOTS_MAX], 1);
    if (!share_admits(MIN(quota_held(quota, sender), waiting), waiting,
                      rte_ring_get_capacity(fair->ring)) ||
        rte_ring_sp_enqueue_bulk_elem(fair->ring, item, fair->item_size, 1, NULL) != 1)
        return false;
    fair->senders[fair->put++ % FAIR_RING_SLOTS_MAX] = (uint16_t)sender;
    quota_take(quota, sender, 1);
    return true;
}
