#include "push/client_usage.h"

#define LIGHT_USE_LIMIT 32  /* a client that holds this much or more cannot have another evicted */
#define SEARCH_INTERVAL 100 /* ms, so that a flood of refused requests does not search for each */

/* The subscriptions and watches that evicting the client would free. */
static size_t weight_of(const struct client_usage *usage, uint64_t client)
{
    return quota_held(&usage->subscriptions, client) + quota_held(&usage->unshared, client);
}

struct cds_hlist_head *client_usage_find_heaviest(struct client_usage *usage, uint64_t client,
                                                  msec_t now)
{
    size_t held = weight_of(usage, client) + quota_held(&usage->stopping, client);
    if (held >= LIGHT_USE_LIMIT)
        return NULL;
    if (now >= usage->search_at) {
        usage->search_at = now + SEARCH_INTERVAL;
        usage->heaviest = 0;
        for (size_t other = 1; other < QUOTA_BUCKETS; other++) {
            if (weight_of(usage, other) > weight_of(usage, usage->heaviest))
                usage->heaviest = other;
        }
    }
    return weight_of(usage, usage->heaviest) > 2 * (held + 2) ? &usage->subscribers[usage->heaviest]
                                                              : NULL;
}
