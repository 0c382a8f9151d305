#include "resolve/watch.h"

#include <stdlib.h>

#include "base/hash.h"
#include "base/table.h"
#include "mdns/names.h"
#include "resolve/pacer.h"

#define HOLDOFFS 4096

/* In ms. A change causes a prefetch at most this often, so that follow-ups share packets. */
#define PREFETCH_GAP 50

/* Between two queries for one question (RFC 6762 5.2), even if its watch stops and starts again. */
#define MIN_QUERY_GAP SECONDS(1)

#define RETRY_GAP SECONDS(1) /* after an allocation has failed */

/*
 * Two sweeps of a link are at least SWEEP_GAP ms apart, plus 1 ms for each DEPENDENTS_PER_MS
 * dependents. For example, a link with 1,000 dependents is swept at most every 120 ms.
 */
#define SWEEP_GAP         20
#define DEPENDENTS_PER_MS 10

/* The state of a watch on one of its links. */
struct part {
    struct watch *watch;
    struct table_entry entry;           /* in `watches->parts` */
    struct cds_list_head in_dependents; /* empty unless the part is one of its link's dependents */
    struct mdns_link_query link_query;
    struct timer timer;
    uint32_t link;
    bool has_changed; /* the watch's `changed` callback is due */
    msec_t prefetched_at;
    msec_t prefetch_at;
    msec_t renew_at; /* when to renew the list's completeness entry; 0 before the first is made */
};

struct watch {
    struct watches *all;
    watch_changed_fn *changed;
    void *context;
    struct proxy_question question;
    struct ip_addr client; /* the first subscriber */
    size_t load;
    struct pacer *pacer; /* NULL unless the watch may hold a slot there */
    msec_t start_at;     /* when the links are first asked */
    size_t part_count;
    struct part parts[];
};

struct watched_link {
    size_t count;                    /* of running parts on the link */
    struct cds_list_head dependents; /* the parts for which depends_on_others() is true */
    size_t dependent_count;
    struct timer sweep; /* marks every dependent as changed */
    msec_t swept_at;
    struct pacer pacer; /* for the watches of the groups whose first link this is */
};

/*
 * A question whose watch stopped less than MIN_QUERY_GAP after its first query. A new watch of the
 * same question does not ask before `until`.
 */
struct holdoff {
    uint64_t hash; /* from hash_of_question() */
    msec_t until;
};

struct watches {
    struct prefetch *prefetch;
    struct mdns_engine *engine;
    watch_start_fn *starting;
    void *context;
    struct link_table links;
    struct mdns_observer record_observer;
    struct mdns_observer completeness_observer;
    struct table parts;                /* by hash_of_name() */
    struct holdoff holdoffs[HOLDOFFS]; /* indexed by hash; a collision overwrites the older one */
};

static struct watched_link *link_of(const struct watches *watches, uint32_t link)
{
    return LINK_ITEM(&watches->links, struct watched_link, link);
}

static uint64_t hash_of_name(uint32_t link, const struct dns_name *name)
{
    return hash_with(hash_bytes(name->wire, name->len), link);
}

/* Schedules the watch's `changed` callback and a prefetch. */
static void mark_changed(struct part *part, msec_t now)
{
    part->has_changed = true;
    part->prefetch_at = MIN(part->prefetch_at, part->prefetched_at + PREFETCH_GAP);
    timer_arm_by(part->watch->all->engine->timers, &part->timer, now);
}

static void on_sweep(struct timer *timer, msec_t now)
{
    struct watched_link *link = CONTAINER_OF(timer, struct watched_link, sweep);
    struct part *part = NULL;
    link->swept_at = now;
    cds_list_for_each_entry(part, &link->dependents, in_dependents)
        mark_changed(part, now);
}

/* The cache observer: a record or a completeness entry of `name` is about to change. */
static void on_change(void *context, uint32_t link_id, const struct dns_name *name, msec_t now)
{
    struct watches *watches = context;
    struct watched_link *link = link_of(watches, link_id);
    if (link->count == 0)
        return;
    uint64_t hash = hash_of_name(link_id, name);
    TABLE_FOR_EACH_MATCH(struct part, part, entry, &watches->parts, hash) {
        if (part->link == link_id && dns_name_equal(&part->watch->question.name, name))
            mark_changed(part, now);
    }
    if (link->dependent_count > 0 && !mdns_is_shared(name, DNS_ANY))
        timer_arm_by(
            watches->engine->timers, &link->sweep,
            MAX(now, link->swept_at + SWEEP_GAP + link->dependent_count / DEPENDENTS_PER_MS));
}

/*
 * Prefetch renews the completeness entry of a big list. If the entry has ended, members are missing
 * and the budget cannot pay for a repeat, so the list is gathered anew. Returns false if the list
 * is not big, or has yet to be gathered.
 */
static bool keep_big_list_complete(struct part *part, msec_t now)
{
    struct mdns_engine *engine = part->watch->all->engine;
    const struct dns_name *name = &part->watch->question.name;
    if (!mdns_lists_is_big(&engine->lists, part->link, name, now))
        return false;
    if (mdns_ncache_find(&engine->ncache, MDNS_NCACHE_COMPLETE, part->link, name, DNS_PTR, now)) {
        part->renew_at = now;
        return true;
    }
    if (part->renew_at == 0)
        return false;
    part->renew_at = 0;
    mdns_link_query_end(engine, &part->link_query, MDNS_PENDING, now);
    timer_arm_by(engine->timers, &part->timer, now + MIN_QUERY_GAP);
    return true;
}

/*
 * Marks a watched list as complete once it has been gathered, and renews that completeness entry
 * before it expires. A unicast query for the list then need not wait for the link.
 */
static void keep_complete(struct part *part, msec_t now)
{
    struct mdns_engine *engine = part->watch->all->engine;
    const struct proxy_question *question = &part->watch->question;
    if (!question->gathered || question->type != DNS_PTR)
        return;
    if (keep_big_list_complete(part, now))
        return;
    if (now >= part->renew_at) {
        if (mdns_link_query_check(engine, &part->link_query, now) == MDNS_PENDING)
            return;
        const struct mdns_record *completeness = mdns_ncache_find(
            &engine->ncache, MDNS_NCACHE_COMPLETE, part->link, &question->name, DNS_PTR, now);
        msec_t renew_after = SECONDS(engine->timing.recheck) * 3 / 4;
        /*
         * If the entry has been removed, for example because a member was evicted, the list may be
         * incomplete. Only a new search may then mark it complete.
         */
        if (part->renew_at == 0 || (completeness && now >= completeness->heard_at + renew_after))
            mdns_mark_complete(engine, part->link_query.interest.subject, now);
        part->renew_at =
            (completeness && now < completeness->heard_at + renew_after ? completeness->heard_at
                                                                        : now) +
            renew_after;
    }
    timer_arm_by(engine->timers, &part->timer, part->renew_at);
}

static uint64_t hash_of_question(const struct part *part)
{
    return hash_with(part->entry.hash, part->watch->question.type);
}

/*
 * Starts the part's link query if it is not running. Returns 0 if it runs, or else when to retry.
 */
static msec_t start_link_query(struct part *part, msec_t now)
{
    const struct watch *watch = part->watch;
    if (part->link_query.interest.subject)
        return 0;
    uint64_t hash = hash_of_question(part);
    const struct holdoff *holdoff = &watch->all->holdoffs[hash % HOLDOFFS];
    if (holdoff->hash == hash && now < holdoff->until)
        return holdoff->until;
    part->link_query.continues = true;
    part->link_query.gathers = watch->question.gathered;
    part->link_query.interest = (struct mdns_interest){
        .wake = &part->timer,
        .load = watch->load,
        .capitals = &watch->question.capitals,
        .start_at = watch->start_at,
        .pace = mdns_pace_for(&watch->all->engine->timing, watch->part_count)};
    return mdns_link_query_start(watch->all->engine, &part->link_query, part->link,
                                 &watch->question.name, watch->question.type, now)
               ? 0
               : now + RETRY_GAP;
}

static void end_link_query(struct part *part, msec_t now)
{
    struct watches *watches = part->watch->all;
    msec_t asked_at = part->link_query.interest.asked_at;
    uint64_t hash = hash_of_question(part);
    if (asked_at != MSEC_NEVER && now < asked_at + MIN_QUERY_GAP)
        watches->holdoffs[hash % HOLDOFFS] = (struct holdoff){hash, asked_at + MIN_QUERY_GAP};
    mdns_link_query_end(watches->engine, &part->link_query, MDNS_PENDING, now);
}

/* Adds the part to its link's dependents, or removes it. */
static void set_dependent(struct part *part, bool depends)
{
    struct watched_link *link = link_of(part->watch->all, part->link);
    link->dependent_count -= !cds_list_empty(&part->in_dependents);
    cds_list_del_init(&part->in_dependents);
    link->dependent_count += depends;
    if (depends)
        cds_list_add_tail(&part->in_dependents, &link->dependents);
}

/*
 * Whether a change at another name can change the part's answer. Only PTR and SRV records can be
 * hidden or shown because of the records at their target.
 */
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

/* Frees the watch's slot in the pacer once the part's link has an answer. */
static void release_slot(const struct part *part, msec_t now)
{
    struct watch *watch = part->watch;
    const struct proxy_question *question = &watch->question;
    if (!watch->pacer ||
        !mdns_set_first(mdns_cache_find(watch->all->engine->cache, part->link, &question->name),
                        question->type, now))
        return;
    pacer_release(watch->pacer, ip_client_hash(&watch->client), watch->start_at);
    watch->pacer = NULL;
}

static void on_timer(struct timer *timer, msec_t now)
{
    struct part *part = CONTAINER_OF(timer, struct part, timer);
    struct watch *watch = part->watch;
    struct timers *timers = watch->all->engine->timers;
    if (part->has_changed) {
        set_dependent(part, depends_on_others(part, now));
        release_slot(part, now);
        watch->changed(watch->context, now);
    }
    part->has_changed = false;
    if (watch->all->prefetch->context->proxy->links[part->link].is_local_store)
        return;
    if (now >= part->prefetch_at) {
        part->prefetched_at = now;
        part->prefetch_at = prefetch_watched(watch->all->prefetch, part->link,
                                             &watch->question.name, watch->question.type, now);
    }
    if (part->prefetch_at != MSEC_NEVER)
        timer_arm_by(timers, timer, part->prefetch_at);
    msec_t retry_at = start_link_query(part, now);
    if (retry_at == 0)
        keep_complete(part, now);
    else
        timer_arm_by(timers, timer, retry_at);
}

struct watch *watch_new(const struct proxy *proxy, const struct proxy_question *question,
                        const struct ip_addr *client, watch_changed_fn *changed, void *context)
{
    size_t count = locate_link_count(proxy, question, client);
    struct watch *watch = calloc(1, sizeof(*watch) + count * sizeof(watch->parts[0]));
    if (!watch)
        return NULL;
    watch->changed = changed;
    watch->context = context;
    watch->question = *question;
    watch->client = *client;
    for (size_t link_id = 0; watch->part_count < count;)
        watch->parts[watch->part_count++].link =
            locate_next_link(proxy, question, client, &link_id);
    return watch;
}

/* Decides when a watch of a big group first asks, by the same rule as for a search. */
static void set_start(struct watch *watch, msec_t now)
{
    struct watches *watches = watch->all;
    msec_t pace = mdns_pace_for(&watches->engine->timing, watch->part_count);
    for (size_t i = 0; pace > 0 && i < watch->part_count; i++) {
        const struct mdns_set *set =
            mdns_cache_find(watches->engine->cache, watch->parts[i].link, &watch->question.name);
        if (mdns_set_first(set, watch->question.type, now))
            return;
    }
    if (pace == 0)
        return;
    watch->pacer = &link_of(watches, watch->parts[0].link)->pacer;
    watch->start_at = pacer_admit(watch->pacer, ip_client_hash(&watch->client), now);
    if (watch->start_at == MSEC_NEVER)
        watch->start_at = mdns_next_round(pace, now);
}

void watch_start(struct watches *watches, struct watch *watch, size_t load, msec_t now)
{
    watch->all = watches;
    watch->load = load;
    set_start(watch, now);
    for (size_t i = 0; i < watch->part_count; i++) {
        struct part *part = &watch->parts[i];
        struct watched_link *link = link_of(watches, part->link);
        if (watches->starting)
            watches->starting(watches->context, part->link, now);
        part->watch = watch;
        timer_init(&part->timer, on_timer);
        table_add(&watches->parts, &part->entry, hash_of_name(part->link, &watch->question.name));
        CDS_INIT_LIST_HEAD(&part->in_dependents);
        link->count++;
        mark_changed(part, now);
    }
}

void watch_stop(struct watch *watch, msec_t now)
{
    struct mdns_engine *engine = watch->all->engine;
    for (size_t i = 0; i < watch->part_count; i++) {
        struct part *part = &watch->parts[i];
        struct watched_link *link = link_of(watch->all, part->link);
        if (part->link_query.interest.subject)
            end_link_query(part, now);
        timer_cancel(engine->timers, &part->timer);
        table_remove(&watch->all->parts, &part->entry);
        link->count--;
        set_dependent(part, false);
    }
}

static bool init_link(void *context, uint32_t link_id, void *item)
{
    (void)context;
    (void)link_id;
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
    watches->record_observer = watches->completeness_observer =
        (struct mdns_observer){.changing = on_change, .context = watches};
    mdns_cache_add_observer(watches->engine->cache, &watches->record_observer);
    mdns_cache_add_observer(watches->engine->ncache.partitions[MDNS_NCACHE_KNOWN_NAMES],
                            &watches->completeness_observer);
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
    mdns_cache_remove_observer(&watches->record_observer);
    mdns_cache_remove_observer(&watches->completeness_observer);
    for (uint32_t i = 0; i < link_table_size(&watches->links); i++)
        timer_cancel(watches->engine->timers, &link_of(watches, i)->sweep);
    link_table_close(&watches->links);
    table_free(&watches->parts);
    free(watches);
}
