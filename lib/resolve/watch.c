#include "resolve/watch.h"

#include <stdlib.h>

#include "base/hash.h"
#include "base/table.h"
#include "mdns/names.h"

#define PAUSES 4096

#define PREFETCH_GAP 50         /* after a change; follow-ups then share packets */
#define ASK_GAP      SECONDS(1) /* RFC 6762 5.2, for a client that leaves and comes back */
#define RETRY_GAP    SECONDS(1)
#define SWEEP_GAP    20 /* between two rounds of telling a link's lists, */
#define SWEEP_PACE   10 /* and a millisecond more for this many of them */

/* A watch on one of its links. */
struct part {
    struct watch *watch;
    struct table_entry entry;
    struct cds_list_head in_link; /* empty if nothing but its own name has a say */
    struct mdns_link_query link_query;
    struct timer timer;
    uint32_t link;
    bool has_news;
    msec_t prefetched_at;
    msec_t prefetch_at;
    msec_t note_at; /* when the list is next noted as whole */
};

struct watch {
    struct watches *all;
    watch_news_fn *news;
    void *context;
    struct proxy_question question;
    size_t load;
    size_t part_count;
    struct part parts[];
};

struct watched_link {
    size_t count;
    struct cds_list_head dependents;
    size_t dependent_count;
    struct timer sweep;
    msec_t swept_at;
};

/* A question that was dropped just after its first query. */
struct pause {
    uint64_t hash;
    msec_t until;
};

struct watches {
    struct prefetch *prefetch;
    struct mdns_engine *engine;
    watch_start_fn *starting;
    void *context;
    struct link_table links;
    struct mdns_observer of_records;
    struct mdns_observer of_completeness;
    struct table parts;
    struct pause pauses[PAUSES];
};

static struct watched_link *link_of(const struct watches *watches, uint32_t link)
{
    return LINK_ITEM(&watches->links, struct watched_link, link);
}

static uint64_t hash_of_name(uint32_t link, const struct dns_name *name)
{
    return hash_with(hash_bytes(name->wire, name->len), link);
}

static void mark(struct part *part, msec_t now)
{
    part->has_news = true;
    part->prefetch_at = MIN(part->prefetch_at, part->prefetched_at + PREFETCH_GAP);
    timer_arm_by(part->watch->all->engine->timers, &part->timer, now);
}

static void on_sweep(struct timer *timer, msec_t now)
{
    struct watched_link *link = CONTAINER_OF(timer, struct watched_link, sweep);
    struct part *part = NULL;
    link->swept_at = now;
    cds_list_for_each_entry(part, &link->dependents, in_link)
        mark(part, now);
}

static void on_change(void *context, uint32_t index, const struct dns_name *name, msec_t now)
{
    struct watches *watches = context;
    struct watched_link *link = link_of(watches, index);
    if (link->count == 0)
        return;
    uint64_t hash = hash_of_name(index, name);
    TABLE_FOR_EACH_MATCH(struct part, part, entry, &watches->parts, hash) {
        if (part->link == index && dns_name_equal(&part->watch->question.name, name))
            mark(part, now);
    }
    if (link->dependent_count > 0 && !mdns_is_shared(name, DNS_ANY))
        timer_arm_by(watches->engine->timers, &link->sweep,
                     MAX(now, link->swept_at + SWEEP_GAP + link->dependent_count / SWEEP_PACE));
}

/* While the question stays open, a query for the list need not gather it again. */
static void keep_whole(struct part *part, msec_t now)
{
    struct mdns_engine *engine = part->watch->all->engine;
    const struct proxy_question *question = &part->watch->question;
    if (!question->gathered || question->type != DNS_PTR)
        return;
    if (now >= part->note_at) {
        if (mdns_link_query_check(engine, &part->link_query, now) == MDNS_PENDING)
            return;
        const struct mdns_record *note = mdns_ncache_find(
            &engine->ncache, MDNS_NCACHE_COMPLETE, part->link, &question->name, DNS_PTR, now);
        msec_t life = SECONDS(engine->timing.recheck) * 3 / 4;
        /* One that was ended, as by an eviction, is for a query's own search to make again. */
        if (part->note_at == 0 || (note && now >= note->heard_at + life))
            mdns_mark_complete(engine, part->link_query.asker.subject, now);
        part->note_at = (note && now < note->heard_at + life ? note->heard_at : now) + life;
    }
    timer_arm_by(engine->timers, &part->timer, part->note_at);
}

static uint64_t hash_of(const struct part *part)
{
    return hash_with(part->entry.hash, part->watch->question.type);
}

/* Returns 0, or when to try again. */
static msec_t keep_asking(struct part *part, msec_t now)
{
    const struct watch *watch = part->watch;
    if (part->link_query.asker.subject)
        return 0;
    uint64_t hash = hash_of(part);
    const struct pause *pause = &watch->all->pauses[hash % PAUSES];
    if (pause->hash == hash && now < pause->until)
        return pause->until;
    part->link_query.continues = true;
    part->link_query.gathers = watch->question.gathered;
    part->link_query.asker = (struct mdns_asker){.wake = &part->timer, .load = watch->load};
    return mdns_link_query_start(watch->all->engine, &part->link_query, part->link,
                                 &watch->question.name, watch->question.type, now)
               ? 0
               : now + RETRY_GAP;
}

static void stop_asking(struct part *part, msec_t now)
{
    struct watches *watches = part->watch->all;
    msec_t asked_at = part->link_query.asker.asked_at;
    uint64_t hash = hash_of(part);
    if (asked_at != MSEC_NEVER && now < asked_at + ASK_GAP)
        watches->pauses[hash % PAUSES] = (struct pause){hash, asked_at + ASK_GAP};
    mdns_link_query_end(watches->engine, &part->link_query, MDNS_PENDING, now);
}

static void set_dependent(struct part *part, bool depends)
{
    struct watched_link *link = link_of(part->watch->all, part->link);
    link->dependent_count -= !cds_list_empty(&part->in_link);
    cds_list_del_init(&part->in_link);
    link->dependent_count += depends;
    if (depends)
        cds_list_add_tail(&part->in_link, &link->dependents);
}

/* Only a PTR or an SRV record can be hidden by what happens at another name. */
static bool depends_on_others(const struct part *part, msec_t now)
{
    const struct proxy_question *question = &part->watch->question;
    const struct mdns_set *set =
        mdns_cache_find(part->watch->all->engine->cache, part->link, &question->name);
    const struct mdns_record *record = NULL;
    for (size_t i = 0; (record = mdns_set_next(set, question->type, now, &i));) {
        if (record->type == DNS_PTR || record->type == DNS_SRV)
            return true;
    }
    return false;
}

static void on_wake(struct timer *timer, msec_t now)
{
    struct part *part = CONTAINER_OF(timer, struct part, timer);
    struct watch *watch = part->watch;
    struct timers *timers = watch->all->engine->timers;
    if (part->has_news) {
        set_dependent(part, depends_on_others(part, now));
        watch->news(watch->context, now);
    }
    part->has_news = false;
    if (watch->all->prefetch->context->proxy->links[part->link].is_local_store)
        return;
    if (now >= part->prefetch_at) {
        part->prefetched_at = now;
        part->prefetch_at = prefetch_watched(watch->all->prefetch, part->link,
                                             &watch->question.name, watch->question.type, now);
    }
    if (part->prefetch_at != MSEC_NEVER)
        timer_arm_by(timers, timer, part->prefetch_at);
    msec_t retry_at = keep_asking(part, now);
    if (retry_at == 0)
        keep_whole(part, now);
    else
        timer_arm_by(timers, timer, retry_at);
}

struct watch *watch_new(const struct proxy *proxy, const struct proxy_question *question,
                        const struct ip_addr *client, watch_news_fn *news, void *context)
{
    size_t count = locate_link_count(proxy, question, client);
    struct watch *watch = calloc(1, sizeof(*watch) + count * sizeof(watch->parts[0]));
    if (!watch)
        return NULL;
    watch->news = news;
    watch->context = context;
    watch->question = *question;
    for (size_t index = 0; watch->part_count < count;)
        watch->parts[watch->part_count++].link = locate_next_link(proxy, question, client, &index);
    return watch;
}

void watch_start(struct watches *watches, struct watch *watch, size_t load, msec_t now)
{
    watch->all = watches;
    watch->load = load;
    for (size_t i = 0; i < watch->part_count; i++) {
        struct part *part = &watch->parts[i];
        struct watched_link *link = link_of(watches, part->link);
        if (watches->starting)
            watches->starting(watches->context, part->link, now);
        part->watch = watch;
        timer_init(&part->timer, on_wake);
        table_add(&watches->parts, &part->entry, hash_of_name(part->link, &watch->question.name));
        CDS_INIT_LIST_HEAD(&part->in_link);
        link->count++;
        mark(part, now);
    }
}

void watch_stop(struct watch *watch, msec_t now)
{
    struct mdns_engine *engine = watch->all->engine;
    for (size_t i = 0; i < watch->part_count; i++) {
        struct part *part = &watch->parts[i];
        struct watched_link *link = link_of(watch->all, part->link);
        if (part->link_query.asker.subject)
            stop_asking(part, now);
        timer_cancel(engine->timers, &part->timer);
        table_remove(&watch->all->parts, &part->entry);
        link->count--;
        set_dependent(part, false);
    }
}

static bool init_link(void *context, uint32_t index, void *item)
{
    (void)context;
    (void)index;
    struct watched_link *link = item;
    CDS_INIT_LIST_HEAD(&link->dependents);
    timer_init(&link->sweep, on_sweep);
    return true;
}

struct watches *watches_new(struct prefetch *prefetch, watch_start_fn *starting, void *context)
{
    struct watches *watches = calloc(1, sizeof(*watches));
    if (!watches)
        return NULL;
    watches->prefetch = prefetch;
    watches->engine = prefetch->background.engine;
    watches->starting = starting;
    watches->context = context;
    watches->of_records = watches->of_completeness =
        (struct mdns_observer){.changing = on_change, .context = watches};
    mdns_cache_add_observer(watches->engine->cache, &watches->of_records);
    mdns_cache_add_observer(watches->engine->ncache.partitions[MDNS_NCACHE_KNOWN_NAMES],
                            &watches->of_completeness);
    if (link_table_open(&watches->links, watches->engine->link_tables, sizeof(struct watched_link),
                        init_link, NULL))
        return watches;
    watches_free(watches);
    return NULL;
}

void watches_free(struct watches *watches)
{
    if (!watches)
        return;
    mdns_cache_remove_observer(&watches->of_records);
    mdns_cache_remove_observer(&watches->of_completeness);
    for (uint32_t i = 0; i < link_table_size(&watches->links); i++)
        timer_cancel(watches->engine->timers, &link_of(watches, i)->sweep);
    link_table_close(&watches->links);
    table_free(&watches->parts);
    free(watches);
}
