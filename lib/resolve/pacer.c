#include "resolve/pacer.h"

#include "base/quota.h"

bool pacer_is_idle(const struct pacer *pacer, msec_t now)
{
    for (size_t i = 0; i < PACER_SLOTS; i++) {
        if (now < pacer->slots[i].held_until)
            return false;
    }
    return true;
}

msec_t pacer_admit(struct pacer *pacer, uint64_t client, msec_t now)
{
    struct pacer_slot *free_slot = NULL;
    size_t held_by_client = 0;
    size_t held_by_all = 0;
    for (size_t i = 0; i < PACER_SLOTS; i++) {
        struct pacer_slot *slot = &pacer->slots[i];
        if (now < slot->asks_at)
            return slot->asks_at;
        if (now >= slot->held_until) {
            free_slot = slot;
            continue;
        }
        held_by_all++;
        held_by_client += slot->client == client;
    }
    if (!free_slot || !share_admits(held_by_client, held_by_all, PACER_SLOTS))
        return MSEC_NEVER;
    *free_slot = (struct pacer_slot){.client = client,
                                     .asks_at = held_by_client > 0 ? now + PACER_BURST_WAIT : now,
                                     .held_until = now + PACER_HOLD};
    return free_slot->asks_at;
}

void pacer_release(struct pacer *pacer, uint64_t client, msec_t asks_at)
{
    for (size_t i = 0; i < PACER_SLOTS; i++) {
        if (pacer->slots[i].client == client && pacer->slots[i].asks_at == asks_at)
            pacer->slots[i].held_until = 0;
    }
}
