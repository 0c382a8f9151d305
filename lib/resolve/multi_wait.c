#include "resolve/multi_wait.h"

#include <stdlib.h>

struct type_wait {
    struct pending_query pending;
    struct multi_wait *all;
    uint16_t type;
};

struct multi_wait {
    const struct prefetch *prefetch;
    struct pending_query *query;     /* the caller's; NULL once its `done` has been called */
    struct proxy_question *question; /* the caller's; valid while `query` is */
    enum proxy_if_unknown how;       /* the result for the primary type */
    unsigned open;                   /* pending types, and 1 while they are being started */
    struct timer timer;              /* ends the wait for extra types */
    struct dns_name name;
    struct ip_addr client;
    struct type_wait types[1 + DNS_EXTRA_TYPES_MAX]; /* the primary type comes first */
};

static struct timers *timers_of(const struct multi_wait *wait)
{
    return wait->prefetch->background.engine->timers;
}

static void end_wait(struct multi_wait *wait, msec_t now)
{
    struct pending_query *query = wait->query;
    timer_cancel(timers_of(wait), &wait->timer);
    wait->query = NULL;
    if (query)
        query->done(query, wait->how, now);
}

static void on_timer(struct timer *timer, msec_t now)
{
    end_wait(CONTAINER_OF(timer, struct multi_wait, timer), now);
}

static void release(struct multi_wait *wait, msec_t now)
{
    if (--wait->open > 0)
        return;
    end_wait(wait, now);
    free(wait);
}

static void on_primary_decided(struct multi_wait *wait, enum proxy_if_unknown how, msec_t now)
{
    const struct mdns_timing *timing = &wait->prefetch->context->proxy->timing;
    wait->how = how;
    if (how == PROXY_BUSY || how == PROXY_USE_TCP)
        end_wait(wait, now);
    else
        timer_arm(timers_of(wait), &wait->timer, now + timing->gather + timing->missing_type);
}

static void on_type_done(struct pending_query *pending, enum proxy_if_unknown how, msec_t now)
{
    struct type_wait *type = CONTAINER_OF(pending, struct type_wait, pending);
    if (type == type->all->types)
        on_primary_decided(type->all, how, now);
    release(type->all, now);
}

bool multi_wait_owns(const struct pending_query *query)
{
    return query->done == on_type_done;
}

bool multi_wait_locate(struct pending_query *query, struct proxy_question *question,
                       struct ip_addr *client)
{
    const struct type_wait *type = CONTAINER_OF(query, struct type_wait, pending);
    struct multi_wait *wait = type->all;
    struct locate_result located;
    locate(wait->prefetch->context->proxy, &wait->name, type->type, &wait->client, &located);
    if (located.source != SOURCE_LINKS)
        return false;
    if (type == wait->types)
        *wait->question = located.question;
    *question = located.question;
    *client = wait->client;
    return true;
}

/* Returns false if the type's answer does not come from links. */
static bool start_type(struct pending_table *table, struct multi_wait *wait, size_t index,
                       uint16_t type, msec_t now)
{
    struct type_wait *own = &wait->types[index];
    struct proxy_question question;
    struct ip_addr client;
    /* Only the primary type counts a resolver's tries, and so sends the resolver to TCP. */
    enum pending_client kind = wait->query->kind;
    if (index > 0 && kind == PENDING_RESOLVER)
        kind = PENDING_RESOLVER_ON_TCP;
    *own = (struct type_wait){{.done = on_type_done, .kind = kind}, wait, type};
    if (!multi_wait_locate(&own->pending, &question, &client))
        return false;
    wait->open++;
    pending_query_start(table, &own->pending, &question, &client, now);
    return true;
}

void multi_wait_start(struct pending_table *table, const struct prefetch *prefetch,
                      struct pending_query *query, struct proxy_request *request, uint16_t types,
                      struct proxy_question *question, msec_t now)
{
    struct multi_wait *wait = malloc(sizeof(*wait));
    request->has_waited = true;
    query->began_at = now;
    if (!wait) {
        query->done(query, PROXY_BUSY, now);
        return;
    }
    *wait = (struct multi_wait){.prefetch = prefetch,
                                .query = query,
                                .question = question,
                                .open = 1,
                                .name = request->query.question.name,
                                .client = request->client};
    timer_init(&wait->timer, on_timer);
    if (!(types & 1) || !start_type(table, wait, 0, request->query.question.type, now))
        on_primary_decided(wait, PROXY_ASK, now);
    /* If the primary type was refused, the wait has ended and `request` may be gone. */
    for (size_t i = 1; wait->query && i < ARRAY_LEN(wait->types); i++) {
        if (types >> i & 1)
            start_type(table, wait, i, request->query.extra_types.types[i - 1], now);
    }
    release(wait, now);
}
