#include "control/miss.h"

#include "control/internal.h"

enum miss_state miss_submit(struct control *control, struct miss *miss, const struct proxy *proxy)
{
    if (miss->work.prefetch || miss->work.lack == PROXY_LACKS_RECORDS) {
        queue_put(&control->misses, &miss->message);
        return MISS_WAITING;
    }
    if (miss->work.lack == PROXY_LACKS_TIME) {
        queue_put(control->costly_misses, &miss->message);
        return MISS_WAITING;
    }
    if (signer_submit(control->signer, miss, proxy))
        return MISS_WAITING;
    miss->reply(miss, miss_last_resort(miss), NULL);
    return MISS_REPLIED;
}

bool miss_is_current(const struct miss *miss, const struct proxy *proxy)
{
    return proxy_still_asks(proxy, &miss->request, &miss->work.question);
}

static void drop_stale_result(struct miss *miss, const struct proxy *proxy)
{
    if (miss->how != PROXY_ASK && !miss_is_current(miss, proxy))
        miss->how = PROXY_ASK;
}

enum miss_state miss_resume(struct control *control, struct miss *miss, const struct proxy *proxy)
{
    drop_stale_result(miss, proxy);
    return miss->reply(miss, miss->how, &miss->work) ? MISS_REPLIED
                                                     : miss_submit(control, miss, proxy);
}

void miss_abandon(struct miss *miss, const struct proxy *proxy)
{
    drop_stale_result(miss, proxy);
    miss->reply(miss, miss_last_resort(miss), NULL);
}
