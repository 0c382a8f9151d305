#include "resolve/usability_marks.h"

#include <stdlib.h>

#include "mdns/names.h"
#include "proxy/usability.h"
#include "proxy/view.h"

#define INSTANCE_HASHES (1U << 16)
#define RESUME_AFTER    2 /* ms between two batches of look-ups, which leaves time for other work */
#define OBSERVED        (1 + MDNS_NCACHE_PARTITIONS)

struct marked_list {
    struct cds_list_head in_link;
    uint32_t members; /* as of the last scan */
    struct dns_name name;
};

/* The marked lists of one link. */
struct link_lists {
    struct cds_list_head lists;
    struct cds_list_head in_changed;    /* empty unless the link waits for the end of the commit */
    struct cds_list_head in_unfinished; /* empty unless the link waits for the timer */
    uint32_t link;
    uint32_t count;
};

struct usability_marks {
    struct mdns_engine *engine;
    struct proxy_context context; /* has only the cache and the ncache */
    struct mdns_observer observers[OBSERVED];
    struct link_table links; /* of struct link_lists */
    struct cds_list_head changed;
    struct cds_list_head unfinished;
    struct timer timer;
    msec_t now;
    unsigned lookups_left;
    counter_t lookups;
    /* A bit for the hash of each name that this commit has changed. */
    uint64_t instances[INSTANCE_HASHES / 64];
    uint64_t hosts[USABILITY_HOST_HASHES / 64];
};

static void set_bit(uint64_t *words, uint64_t bit)
{
    words[bit / 64] |= UINT64_C(1) << bit % 64;
}

static bool has_bit(const uint64_t *words, uint64_t bit)
{
    return words[bit / 64] >> bit % 64 & 1;
}

/* Cached replies rely on the marks, so a changed mark counts as a change of the list. */
static void log_change(struct usability_marks *all, uint32_t link, const struct marked_list *list)
{
    mdns_change_log_append(&all->engine->change_log, link, mdns_text_hash(&list->name));
}

/* Removes a list's marks, and stops keeping them. */
static void drop_list(struct usability_marks *all, struct link_lists *link,
                      struct marked_list *list)
{
    struct mdns_set *set = mdns_cache_latest(all->engine->cache, link->link, &list->name);
    for (uint32_t i = 0; set && i < set->count; i++)
        atomic_store_explicit(&set->entries[i].usability, 0, memory_order_relaxed);
    log_change(all, link->link, list);
    cds_list_del(&list->in_link);
    link->count--;
    free(list);
}

/* Starts to keep the marks of a list. With no memory, readers go on looking the members up. */
static void add_if_long(struct usability_marks *all, struct link_lists *link,
                        const struct dns_name *name)
{
    const struct mdns_set *set = mdns_cache_latest(all->engine->cache, link->link, name);
    struct marked_list *smallest = NULL;
    struct marked_list *list = NULL;
    if (!set || set->count <= MARKED_LIST_MEMBERS)
        return;
    cds_list_for_each_entry(list, &link->lists, in_link) {
        if (dns_name_equal(&list->name, name))
            return;
        smallest = !smallest || list->members < smallest->members ? list : smallest;
    }
    /* Lists of about the same size must not keep replacing each other. */
    if (link->count == MARKED_LISTS_PER_LINK && smallest && set->count > 2 * smallest->members)
        drop_list(all, link, smallest);
    if (link->count == MARKED_LISTS_PER_LINK || !(list = malloc(sizeof(*list))))
        return;
    *list = (struct marked_list){.members = set->count, .name = *name};
    cds_list_add_tail(&list->in_link, &link->lists);
    link->count++;
}

static void on_changing(void *context, uint32_t id, const struct dns_name *name, msec_t now)
{
    struct usability_marks *all = context;
    struct link_lists *link = LINK_ITEM(&all->links, struct link_lists, id);
    enum mdns_shape shape = mdns_shape_of(name);
    if (shape == MDNS_BROWSE)
        add_if_long(all, link, name);
    if (link->count == 0 || (shape != MDNS_BROWSE && shape != MDNS_INSTANCE && shape != MDNS_HOST))
        return;
    if (shape == MDNS_INSTANCE)
        set_bit(all->instances, mdns_text_hash(name) % INSTANCE_HASHES);
    else if (shape == MDNS_HOST)
        set_bit(all->hosts, mdns_text_hash(name) % USABILITY_HOST_HASHES);
    all->now = now;
    if (cds_list_empty(&link->in_changed))
        cds_list_add_tail(&link->in_changed, &all->changed);
}

/* Returns a member's new mark, which is none if this batch has used up its look-ups. */
static uint16_t look_up(struct usability_marks *all, struct link_lists *link,
                        const struct mdns_record *member)
{
    if (all->lookups_left > 0) {
        all->lookups_left--;
        counter_inc(&all->lookups);
        return view_usability_mark(&all->context, link->link, member, all->now);
    }
    if (cds_list_empty(&link->in_unfinished)) {
        cds_list_add_tail(&link->in_unfinished, &all->unfinished);
        timer_arm_by(all->engine->timers, &all->timer, all->now + RESUME_AFTER);
    }
    return 0;
}

static void scan_list(struct usability_marks *all, struct link_lists *link,
                      struct marked_list *list)
{
    struct mdns_set *set = mdns_cache_latest(all->engine->cache, link->link, &list->name);
    if (!set || set->count <= MARKED_LIST_MEMBERS / 2) {
        drop_list(all, link, list);
        return;
    }
    bool changed = false;
    list->members = set->count;
    for (struct mdns_entry *entry = set->entries; entry < set->entries + set->count; entry++) {
        uint16_t old = usability_load(entry);
        if ((old != 0 && !has_bit(all->instances, entry->rdata_hash % INSTANCE_HASHES) &&
             !has_bit(all->hosts, usability_host_hash(old))) ||
            entry->type != DNS_PTR)
            continue;
        uint16_t mark = look_up(all, link, entry->record);
        atomic_store_explicit(&entry->usability, mark, memory_order_relaxed);
        changed |= usability_of(mark) != usability_of(old);
    }
    if (changed)
        log_change(all, link->link, list);
}

static void scan_link(struct usability_marks *all, struct link_lists *link)
{
    struct marked_list *list = NULL;
    struct marked_list *next = NULL;
    all->lookups_left = MARKS_LOOKUPS_MAX;
    cds_list_for_each_entry_safe(list, next, &link->lists, in_link)
        scan_list(all, link, list);
}

static void on_published(void *context)
{
    struct usability_marks *all = context;
    if (cds_list_empty(&all->changed))
        return;
    while (!cds_list_empty(&all->changed)) {
        struct link_lists *link = CONTAINER_OF(all->changed.next, struct link_lists, in_changed);
        cds_list_del_init(&link->in_changed);
        scan_link(all, link);
    }
    memset(all->instances, 0, sizeof(all->instances));
    memset(all->hosts, 0, sizeof(all->hosts));
}

/* Marks one more batch of members, for each unfinished link in turn. */
static void on_timer(struct timer *timer, msec_t now)
{
    struct usability_marks *all = CONTAINER_OF(timer, struct usability_marks, timer);
    struct link_lists *link = CONTAINER_OF(all->unfinished.next, struct link_lists, in_unfinished);
    cds_list_del_init(&link->in_unfinished);
    all->now = now;
    scan_link(all, link);
    if (!cds_list_empty(&all->unfinished))
        timer_arm_by(all->engine->timers, timer, now + RESUME_AFTER);
}

static bool init_link(void *context, uint32_t id, void *item)
{
    (void)context;
    struct link_lists *link = item;
    link->link = id;
    CDS_INIT_LIST_HEAD(&link->lists);
    CDS_INIT_LIST_HEAD(&link->in_changed);
    CDS_INIT_LIST_HEAD(&link->in_unfinished);
    return true;
}

struct usability_marks *usability_marks_new(struct mdns_engine *engine)
{
    struct usability_marks *all = calloc(1, sizeof(*all));
    if (!all)
        return NULL;
    if (!link_table_open(&all->links, engine->link_tables, sizeof(struct link_lists), init_link,
                         NULL)) {
        link_table_close(&all->links);
        free(all);
        return NULL;
    }
    all->engine = engine;
    all->context = (struct proxy_context){.cache = engine->cache, .ncache = engine->ncache};
    CDS_INIT_LIST_HEAD(&all->changed);
    CDS_INIT_LIST_HEAD(&all->unfinished);
    timer_init(&all->timer, on_timer);
    for (size_t i = 0; i < OBSERVED; i++) {
        all->observers[i] = (struct mdns_observer){
            .changing = on_changing, .published = on_published, .context = all};
        mdns_cache_add_observer(i == 0 ? engine->cache : engine->ncache.partitions[i - 1],
                                &all->observers[i]);
    }
    return all;
}

void usability_marks_free(struct usability_marks *all)
{
    if (!all)
        return;
    for (size_t i = 0; i < OBSERVED; i++)
        mdns_cache_remove_observer(&all->observers[i]);
    timer_cancel(all->engine->timers, &all->timer);
    for (uint32_t id = 0; id < link_table_size(&all->links); id++) {
        struct link_lists *link = LINK_ITEM(&all->links, struct link_lists, id);
        struct marked_list *list = NULL;
        struct marked_list *next = NULL;
        cds_list_for_each_entry_safe(list, next, &link->lists, in_link)
            drop_list(all, link, list);
    }
    link_table_close(&all->links);
    free(all);
}

uint64_t usability_marks_lookups(const struct usability_marks *all)
{
    return counter_get(&all->lookups);
}
