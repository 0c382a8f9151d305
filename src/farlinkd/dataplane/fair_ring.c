#include "dataplane/fair_ring.h"

#include <stdlib.h>

#include "base/quota.h"
#include "os/thread.h"

struct rte_ring *plain_ring_new(unsigned item_size, unsigned places)
{
    ssize_t size = rte_ring_get_memsize_elem(item_size, places);
    struct rte_ring *ring = size > 0 ? thread_private_alloc((size_t)size) : NULL;
    if (ring)
        rte_ring_init(ring, "", places, RING_F_SP_ENQ | RING_F_SC_DEQ);
    return ring;
}

bool fair_ring_init(struct fair_ring *fair, unsigned item_size, unsigned places)
{
    fair->item_size = item_size;
    fair->ring = plain_ring_new(item_size, places);
    return fair->ring != NULL;
}

void fair_ring_free(struct fair_ring *fair)
{
    free(fair->ring);
}

static size_t user_of(const void *item)
{
    uint32_t user = 0;
    memcpy(&user, item, sizeof(user));
    return user % FAIR_RING_USERS;
}

bool fair_ring_put(struct fair_ring *fair, const void *item)
{
    size_t user = user_of(item);
    if (!share_admits(fair->put[user] - counter_get(&fair->taken[user]), rte_ring_count(fair->ring),
                      rte_ring_get_capacity(fair->ring)))
        return false;
    fair->put[user]++;
    return rte_ring_sp_enqueue_bulk_elem(fair->ring, item, fair->item_size, 1, NULL) == 1;
}

unsigned fair_ring_take(struct fair_ring *fair, void *items, unsigned most)
{
    unsigned count = rte_ring_sc_dequeue_burst_elem(fair->ring, items, fair->item_size, most, NULL);
    for (size_t i = 0; i < count; i++)
        counter_inc(&fair->taken[user_of((char *)items + i * fair->item_size)]);
    return count;
}
