#include "push/client_usage.h"

#define FEW        32  /* with less than this, a client is still a newcomer */
#define SEARCH_GAP 100 /* so that a run of refusals is not a run of searches */

/* What its leaving would free. */
static size_t weight_of(const struct holding *holding)
{
    return (size_t)holding->subscriptions + holding->sole;
}

static void search(struct holdings *all, msec_t now)
{
    all->greediest = all->slots;
    all->search_at = now + SEARCH_GAP;
    for (struct holding *holding = all->slots; holding < all->slots + HOLDINGS_SLOTS; holding++) {
        if (weight_of(holding) > weight_of(all->greediest))
            all->greediest = holding;
    }
}

struct holding *holdings_find_greedy(struct holdings *all, const struct holding *newcomer,
                                     msec_t now)
{
    size_t held = weight_of(newcomer) + newcomer->stopping;
    if (held >= FEW)
        return NULL;
    if (now >= all->search_at)
        search(all, now);
    return weight_of(all->greediest) > 2 * (held + 2) ? all->greediest : NULL;
}
