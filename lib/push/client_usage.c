#include "push/client_usage.h"

#define FEW        32  /* with less than this, a client is still a newcomer */
#define SEARCH_GAP 100 /* so that a run of refusals is not a run of searches */

/* What its leaving would free. */
static size_t weight_of(const struct client_usage *usage)
{
    return (size_t)usage->subscriptions + usage->sole;
}

static void search(struct client_usages *all, msec_t now)
{
    all->heaviest = all->slots;
    all->search_at = now + SEARCH_GAP;
    for (struct client_usage *usage = all->slots; usage < all->slots + CLIENT_USAGE_SLOTS;
         usage++) {
        if (weight_of(usage) > weight_of(all->heaviest))
            all->heaviest = usage;
    }
}

struct client_usage *client_usage_find_heaviest(struct client_usages *all,
                                                const struct client_usage *newcomer, msec_t now)
{
    size_t held = weight_of(newcomer) + newcomer->stopping;
    if (held >= FEW)
        return NULL;
    if (now >= all->search_at)
        search(all, now);
    return weight_of(all->heaviest) > 2 * (held + 2) ? all->heaviest : NULL;
}
