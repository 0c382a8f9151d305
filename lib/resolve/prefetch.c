#include "resolve/prefetch.h"

#include "base/hash.h"
#include "mdns/names.h"
#include "proxy/translate.h"

/* In ms. Two queries for one record must be at least a second apart (RFC 6762 5.2). */
#define MIN_QUERY_GAP 1020

/* A list (a shared set of PTR records) is first asked for again this long after it was gathered. */
#define LIST_FIRST_GAP SECONDS(5)

/*
 * A list in use is checked at least this often, because a change at one of its instances does not
 * update the `prefetch_at` of the PTR records.
 */
#define LIST_PERIOD SECONDS(10)

/*
 * How long before expiry an unwatched record is refreshed, if its TTL allows. Only a client's query
 * causes a refresh. A resolver asks only every ten seconds, and a refresh may need a few tries.
 */
#define REFRESH_MARGIN SECONDS(30)

/* The refresh times of unwatched records are rounded down to a multiple of at most this. */
#define REFRESH_GRID SECONDS(8)

/* An empty list is asked for at most this often. */
#define EMPTY_LIST_GAP SECONDS(60)

/*
 * A call visits a list's members itself if there are at most DIRECT_MEMBERS_MAX. Once the calls of
 * one millisecond have visited DIRECT_VISITS_MAX members, as for a group of many links, the limit
 * falls to FEW_MEMBERS. Longer lists get a scan.
 */
#define DIRECT_MEMBERS_MAX 512
#define DIRECT_VISITS_MAX  2048
#define FEW_MEMBERS        4

/* In a longer set, readers look only at the `prefetch_at` of the first and the last live record. */
#define CLAIMED_ENTRIES_MAX 64

/* The state of one prefetch call on one link. */
struct pass {
    struct mdns_background *background;
    struct view view;
    msec_t recheck; /* `timing.recheck` in ms */
    msec_t next;    /* the earliest time at which more work may be due */
    bool watched;   /* a watch makes the next call at `next`, without waiting for a query */
    struct mdns_payer payer; /* for the device that is being prefetched */
    bool was_refused;        /* a follow-up could not be started */
};

static struct pass pass_of(struct prefetch *prefetch, uint32_t link, msec_t now)
{
    return (struct pass){
        .background = &prefetch->background,
        .view = view_of(prefetch->context, link, NULL, now),
        .recheck = SECONDS(prefetch->context->proxy->timing.recheck),
        .next = MSEC_NEVER,
    };
}

static struct mdns_engine *engine_of(const struct pass *pass)
{
    return pass->background->engine;
}

/* Returns whether `time` has come, and lowers `pass->next` to `time` in either case. */
static bool is_due(struct pass *pass, msec_t time)
{
    pass->next = MIN(pass->next, time);
    return pass->view.now >= time;
}

/*
 * Returns a pseudo-random time of up to 2% of `lifetime` (RFC 6762 5.2). Records that were heard in
 * the same four-second interval, with the same lifetime, get the same value, so their refreshes
 * share packets.
 */
static msec_t jitter_of(const struct mdns_record *record, msec_t lifetime)
{
    msec_t epoch = record->heard_at / SECONDS(4);
    return hash_bytes(&epoch, sizeof(epoch)) % (lifetime / 50 + 1);
}

/*
 * Returns when to refresh `record`: at 80% of its lifetime and then every 5%, as in RFC 6762 5.2.
 * The lifetime is the TTL or `lifetime`, whichever is shorter.
 *
 * An unwatched record is refreshed only when a client asks for it, so a short lifetime gets a wider
 * margin: REFRESH_MARGIN, but at most 40%. For example, a TTL of 120 s has a margin of 30 s rather
 * than 24 s.
 */
static msec_t refresh_time(const struct pass *pass, const struct mdns_record *record,
                           msec_t lifetime)
{
    if (mdns_record_is_cut_short(record))
        return MSEC_NEVER;
    lifetime = MIN(lifetime, SECONDS(record->ttl));
    msec_t margin = pass->watched ? lifetime / 5 - jitter_of(record, lifetime)
                                  : MAX(lifetime / 5, MIN(lifetime * 2 / 5, REFRESH_MARGIN));
    msec_t due = record->heard_at + lifetime - margin;
    /* Round down, so that records which were heard at different times come to share packets. */
    if (!pass->watched)
        due -= due % MIN(lifetime / 2 - margin, REFRESH_GRID);
    msec_t gap =
        mdns_record_is_requeried(record) ? MAX(lifetime / 20, MIN_QUERY_GAP) : MIN_QUERY_GAP;
    return MAX(due, record->requeried_at ? record->requeried_at + gap : 0);
}

/*
 * Asks for `record` again if its refresh is due. `type` is the type to ask for, which differs from
 * the record's own for an NSEC. `lifetime` caps the TTL; MSEC_NEVER sets no cap.
 *
 * A unique record that is held beyond its TTL is reconfirmed instead, so that silence removes it.
 * So is one whose TTL was capped, after `timing.recheck`: such a TTL says nothing of how long the
 * device will stay.
 */
static void refresh(struct pass *pass, const struct dns_name *name, uint16_t type,
                    struct mdns_record *record, msec_t lifetime)
{
    bool is_unique = type == record->type && !mdns_is_shared(name, type);
    bool is_capped = is_unique && mdns_record_is_capped(record) && !pass->view.literal;
    if (!is_due(pass, refresh_time(pass, record, is_capped ? pass->recheck : lifetime)))
        return;
    if (is_capped || (is_unique && pass->view.now >= record->heard_at + SECONDS(record->ttl)))
        mdns_reconfirm_for(pass->background, &pass->payer, pass->view.link, name, record,
                           pass->view.now);
    else if (mdns_record_is_requeried(record)
                 ? mdns_retry_refresh(pass->background, pass->payer.priority, pass->view.link, name,
                                      type, pass->view.now)
                 : mdns_refresh_for(pass->background, &pass->payer, pass->view.link, name, type,
                                    pass->view.now))
        record->requeried_at = pass->view.now;
}

static void refresh_set(struct pass *pass, const struct dns_name *name, const struct mdns_set *set,
                        uint16_t type, msec_t lifetime)
{
    struct mdns_record *record = NULL;
    for (size_t i = 0; (record = mdns_set_next(set, type, pass->view.now, &i));)
        refresh(pass, name, type == DNS_ANY ? record->type : type, record, lifetime);
}

/* Returns the ncache entry which says that the link was recently asked this question, or NULL. */
static struct mdns_record *find_completeness(const struct pass *pass, const struct dns_name *name,
                                             uint16_t type)
{
    return mdns_ncache_find(&pass->view.context->ncache, MDNS_NCACHE_COMPLETE, pass->view.link,
                            name, type, pass->view.now);
}

/*
 * Asks for a type that the cache lacks. If the link has already left the question unanswered or
 * denied it, asks again only shortly before the completeness entry or the NSEC record expires.
 */
static void follow_up(struct pass *pass, const struct dns_name *name, const struct mdns_set *set,
                      uint16_t type)
{
    enum mdns_knowledge knowledge = mdns_set_knows(set, type, pass->view.now);
    if (knowledge == MDNS_DENIED)
        refresh(pass, name, type, mdns_set_first(set, DNS_NSEC, pass->view.now), MSEC_NEVER);
    if (knowledge != MDNS_UNKNOWN)
        return;
    const struct mdns_record *completeness = find_completeness(pass, name, type);
    if (is_due(pass, completeness ? completeness->heard_at + pass->recheck * 3 / 4 : 0))
        pass->was_refused |= !mdns_follow_up_for(pass->background, &pass->payer, pass->view.link,
                                                 name, type, pass->view.now);
}

/*
 * Refreshes a host's addresses, and asks for the missing family if the host has no usable address.
 */
static void prefetch_host(struct pass *pass, const struct dns_name *host)
{
    const struct mdns_set *set = view_find(&pass->view, host);
    if (!mdns_owns(host) || view_is_oversized(set, VIEW_HOST_RECORDS_MAX))
        return;
    refresh_set(pass, host, set, DNS_A, MSEC_NEVER);
    refresh_set(pass, host, set, DNS_AAAA, MSEC_NEVER);
    enum view_host state = view_host(&pass->view, host, set);
    if (state == VIEW_USABLE)
        return;
    follow_up(pass, host, set, DNS_A);
    /*
     * For a host with no known address, the follow-up for A asks for AAAA as well, so a separate
     * follow-up for AAAA is usually not needed.
     */
    if (state != VIEW_UNKNOWN || mdns_set_knows(set, DNS_A, pass->view.now) == MDNS_DENIED)
        follow_up(pass, host, set, DNS_AAAA);
}

/* Calls prefetch_host() for the target of each SRV record in `instance`. */
static void prefetch_hosts(struct pass *pass, const struct mdns_set *instance)
{
    const struct mdns_record *srv = NULL;
    for (size_t i = 0; (srv = mdns_set_next(instance, DNS_SRV, pass->view.now, &i));) {
        struct dns_name host;
        mdns_record_target(srv, &host);
        prefetch_host(pass, &host);
    }
}

/*
 * Whether the device behind `ptr` may have left without a goodbye. A PTR record usually has a TTL
 * of 75 minutes, so the SRV record is the better evidence. The device seems gone if a later query
 * for its SRV went unanswered, or if neither record was heard for 7/8 of `timing.recheck`.
 */
static bool seems_gone(struct pass *pass, const struct mdns_record *ptr,
                       const struct dns_name *instance, const struct mdns_set *set)
{
    const struct mdns_record *srv = NULL;
    msec_t heard_at = ptr->heard_at;
    for (size_t i = 0; (srv = mdns_set_next(set, DNS_SRV, pass->view.now, &i));)
        heard_at = MAX(heard_at, srv->heard_at);
    const struct mdns_record *unanswered = mdns_set_first(set, DNS_SRV, pass->view.now)
                                               ? NULL
                                               : find_completeness(pass, instance, DNS_SRV);
    return (unanswered && unanswered->heard_at > heard_at) ||
           is_due(pass, heard_at + pass->recheck * 7 / 8);
}

/* Keeps a record that the budget may not allow to be refreshed, until well after the next call. */
static void hold(const struct pass *pass, struct mdns_record *record)
{
    mdns_record_hold(record, pass->view.now + 2 * pass->recheck);
}

static void hold_set(const struct pass *pass, const struct mdns_set *set, uint16_t type)
{
    struct mdns_record *record = NULL;
    for (size_t i = 0; (record = mdns_set_next(set, type, pass->view.now, &i));)
        hold(pass, record);
}

/*
 * Holds the records that hide the service from any client, since the service would be shown if they
 * expired. Returns whether there are such records.
 */
static bool hold_if_hidden(const struct pass *pass, struct mdns_record *srv)
{
    static const uint16_t types[IP_FAMILIES] = {DNS_A, DNS_AAAA};
    struct dns_name host;
    mdns_record_target(srv, &host);
    const struct mdns_set *set = view_find(&pass->view, &host);
    /* The pass has the view of a client outside every realm, from whom the most is hidden. */
    if (!mdns_set_has_address(set, pass->view.now) ||
        view_host(&pass->view, &host, set) == VIEW_USABLE)
        return false;
    hold(pass, srv);
    hold_set(pass, set, DNS_NSEC);
    for (size_t i = 0; i < IP_FAMILIES; i++) {
        hold_set(pass, set, types[i]);
        struct mdns_record *unanswered = find_completeness(pass, &host, types[i]);
        if (unanswered)
            hold(pass, unanswered);
    }
    return true;
}

/* Calls hold_if_hidden() for each SRV record of an instance, and returns whether any is hidden. */
static bool hold_hidden_services(const struct pass *pass, const struct dns_name *instance)
{
    const struct mdns_set *set = view_find(&pass->view, instance);
    struct mdns_record *srv = NULL;
    bool is_hidden = false;
    if (!pass->view.settings->policy.suppress || view_is_oversized(set, VIEW_INSTANCE_RECORDS_MAX))
        return false;
    for (size_t i = 0; (srv = mdns_set_next(set, DNS_SRV, pass->view.now, &i));)
        is_hidden |= hold_if_hidden(pass, srv);
    return is_hidden;
}

/* Refreshes or reconfirms one PTR record of a list, and prefetches the records that it leads to. */
static void prefetch_list_member(struct pass *pass, const struct dns_name *list,
                                 struct mdns_record *ptr)
{
    struct dns_name target;
    mdns_record_target(ptr, &target);
    pass->payer.has_paid = false;
    if (mdns_is_common_type(engine_of(pass), pass->view.link, list, ptr, pass->view.now)) {
        /* With a full TTL the record is a known answer, so the type's devices stay silent. */
        mdns_record_hold(ptr, pass->view.now + SECONDS(ptr->ttl));
        hold(pass, ptr);
        is_due(pass, pass->view.now + LIST_PERIOD);
        return;
    }
    if (mdns_budget_is_short(&engine_of(pass)->budget, pass->view.link, pass->payer.priority,
                             pass->view.now)) {
        hold(pass, ptr);
        hold_hidden_services(pass, &target);
    }
    /* A hidden member is still refreshed, because its expiry would make the list incomplete. */
    if (!policy_shows_name(&pass->view.settings->policy, &target)) {
        refresh(pass, list, DNS_PTR, ptr, MSEC_NEVER);
        return;
    }
    const struct mdns_set *set = view_find(&pass->view, &target);
    /* The hosts decide whether the member is shown, for as long as the PTR record is cached. */
    prefetch_hosts(pass, set);
    if (mdns_record_is_cut_short(ptr))
        return;
    if (ptr->reconfirming || seems_gone(pass, ptr, &target, set)) {
        mdns_reconfirm_for(pass->background, &pass->payer, pass->view.link, list, ptr,
                           pass->view.now);
        pass->next = 0;
        return;
    }
    refresh(pass, list, DNS_PTR, ptr, MSEC_NEVER);
    if (mdns_shape_of(&target) != MDNS_INSTANCE)
        return;
    follow_up(pass, &target, set, DNS_SRV);
    follow_up(pass, &target, set, DNS_TXT);
    refresh_set(pass, &target, set, DNS_SRV, pass->recheck);
    refresh_set(pass, &target, set, DNS_TXT, MSEC_NEVER);
}

/*
 * Asks for the other address family of a big list's member, if its host has no usable address. That
 * seldom provokes a reply.
 */
static void follow_up_unusable_host(struct pass *pass, const struct mdns_record *srv)
{
    static const uint16_t types[IP_FAMILIES] = {DNS_A, DNS_AAAA};
    struct dns_name host;
    mdns_record_target(srv, &host);
    const struct mdns_set *set = view_find(&pass->view, &host);
    if (!pass->view.settings->policy.suppress || !mdns_owns(&host))
        return;
    enum view_host state = view_host(&pass->view, &host, set);
    if (state == VIEW_USABLE || state == VIEW_UNKNOWN)
        return;
    bool has_address = mdns_set_has_address(set, pass->view.now);
    for (size_t i = 0; i < IP_FAMILIES; i++) {
        if (mdns_set_knows(set, types[i], pass->view.now) == MDNS_UNKNOWN &&
            !(has_address && find_completeness(pass, &host, types[i])))
            follow_up(pass, &host, set, types[i]);
    }
}

/*
 * Whether a scan may ask about hosts. Each unanswered follow-up leaves a completeness entry, and
 * those must not evict the entries of the link's lists.
 */
static bool may_follow_up(const struct pass *pass, const struct scan *scan)
{
    const struct mdns_link_cache *entries = mdns_cache_link(
        engine_of(pass)->ncache.partitions[MDNS_NCACHE_KNOWN_NAMES], pass->view.link);
    return !scan->is_refused &&
           counter_get(&entries->counters.records) + MDNS_BACKGROUND_QUERIES_PER_LINK / 4 <
               entries->limits.records;
}

/*
 * Keeps a member of a big list, and reconfirms it if its turn has come. A member that was heard in
 * the later half of the time since the oldest one was heard can wait.
 */
static void prefetch_big_member(struct pass *pass, struct scan *scan, struct mdns_record *ptr,
                                const struct dns_name *instance)
{
    msec_t now = pass->view.now;
    msec_t heard_at = ptr->heard_at;
    const struct mdns_set *set = view_find(&pass->view, instance);
    struct mdns_record *srv = NULL;
    if (mdns_record_is_cut_short(ptr))
        return;
    hold(pass, ptr);
    /* A browse waits for the hosts that are in doubt, so they go before reconfirmations. */
    pass->payer.priority = MDNS_PRIORITY_BIG_LIST;
    for (size_t i = 0; !view_is_oversized(set, VIEW_INSTANCE_RECORDS_MAX) &&
                       (srv = mdns_set_next(set, DNS_SRV, now, &i));) {
        heard_at = MAX(heard_at, srv->heard_at);
        if (may_follow_up(pass, scan))
            follow_up_unusable_host(pass, srv);
    }
    scan->is_refused |= pass->was_refused;
    scan->oldest = MAX(scan->oldest, now - heard_at);
    /* Without a visit in every `timing.recheck`, the holds would end. */
    is_due(pass, now + pass->recheck / 4);
    if (ptr->reconfirming ||
        !is_due(pass, heard_at + MAX(pass->recheck * 7 / 8, scan->was_oldest / 2)) ||
        scan->is_stopped)
        return;
    pass->payer = (struct mdns_payer){MDNS_PRIORITY_BIG_MEMBER, false};
    if (scan->credit == 0)
        mdns_budget_defer(&engine_of(pass)->budget, scan->link, pass->payer.priority, now);
    scan->is_stopped = scan->credit == 0 || !mdns_reconfirm_for(pass->background, &pass->payer,
                                                                scan->link, &scan->name, ptr, now);
    scan->credit -= !scan->is_stopped;
}

static msec_t on_visit(struct scans *scans, struct scan *scan, struct mdns_record *ptr, msec_t now)
{
    struct pass pass = pass_of(CONTAINER_OF(scans, struct prefetch, scans), scan->link, now);
    struct dns_name target;
    mdns_record_target(ptr, &target);
    pass.watched = scan->is_watched;
    pass.payer.priority = scan->priority;
    if (scan->priority == MDNS_PRIORITY_BIG_MEMBER)
        scan->has_hidden |= hold_hidden_services(&pass, &target);
    if (scan->only_holds)
        return MSEC_NEVER;
    /* A big list's member that names no instance cannot be reconfirmed, so it is left to expire. */
    if (scan->priority != MDNS_PRIORITY_BIG_MEMBER || mdns_shape_of(&scan->name) != MDNS_BROWSE)
        prefetch_list_member(&pass, &scan->name, ptr);
    else if (mdns_shape_of(&target) == MDNS_INSTANCE)
        prefetch_big_member(&pass, scan, ptr, &target);
    return pass.next;
}

/* Prefetches each member of a list, at once or in a scan. */
static void prefetch_members(struct pass *pass, const struct dns_name *name,
                             const struct mdns_set *set)
{
    struct prefetch *prefetch = CONTAINER_OF(pass->background, struct prefetch, background);
    msec_t now = pass->view.now;
    msec_t next = MSEC_NEVER;
    if (!set)
        return;
    if (prefetch->visited_at != now)
        prefetch->visited = 0;
    prefetch->visited_at = now;
    size_t most = prefetch->visited < DIRECT_VISITS_MAX ? DIRECT_MEMBERS_MAX : FEW_MEMBERS;
    if ((set->count > most || pass->payer.priority == MDNS_PRIORITY_BIG_MEMBER) &&
        scans_request(&prefetch->scans, pass->view.link, name, pass->watched, now, &next)) {
        is_due(pass, next);
        return;
    }
    prefetch->visited += set->count;
    struct mdns_record *ptr = NULL;
    for (size_t i = 0; (ptr = mdns_set_next(set, DNS_PTR, now, &i));)
        prefetch_list_member(pass, name, ptr);
}

/*
 * Keeps a big list complete, since gathering it again would make most of its devices answer. A list
 * that has lost members is not renewed, so it is gathered again when its entry ends. Also offers
 * the list's question to the budget, which decides whether it goes. The call is an RCU quiescent
 * point.
 */
static void keep_big_list(struct pass *pass, const struct dns_name *name)
{
    struct mdns_engine *engine = engine_of(pass);
    uint32_t link = pass->view.link;
    msec_t now = pass->view.now;
    uint32_t seconds = engine->timing.recheck * MDNS_BIG_LIST_RECHECKS;
    const struct mdns_record *completeness = find_completeness(pass, name, DNS_PTR);
    struct mdns_list *list = mdns_lists_open(&engine->lists, link, name, now);
    is_due(pass, completeness ? now + MIN(LIST_PERIOD, pass->recheck / 4) : 0);
    if (!list)
        return;
    list->used_at = now;
    if (!completeness)
        return;
    if (now >= list->refreshed_at + pass->recheck / 2 &&
        mdns_refresh(pass->background, link, name, DNS_PTR, now))
        list->refreshed_at = now;
    /* An entry with a shorter TTL comes from a query that the link has just been sent. */
    if (completeness->ttl < seconds || (now >= completeness->heard_at + SECONDS(1) &&
                                        mdns_lists_lost(&engine->lists, link, name) == 0))
        mdns_ncache_put(&engine->ncache, MDNS_NCACHE_COMPLETE, MDNS_NCACHE_KNOWN_NAMES, link, name,
                        DNS_PTR, seconds, now);
}

/*
 * Prefetches each member of a list. Also asks for the list again at doubling intervals, up to half
 * of `timing.recheck`, to find devices whose announcements were lost. For a big list, the call is
 * an RCU quiescent point.
 */
static void prefetch_list(struct pass *pass, const struct dns_name *name,
                          const struct mdns_set *set)
{
    msec_t now = pass->view.now;
    pass->payer.priority = mdns_lists_priority(&engine_of(pass)->lists, pass->view.link, name, now);
    prefetch_members(pass, name, set);
    if (pass->payer.priority == MDNS_PRIORITY_BIG_MEMBER) {
        keep_big_list(pass, name);
        return;
    }
    /* A watch repeats the question itself, at intervals that grow to an hour. */
    if (pass->watched)
        return;
    struct mdns_record *completeness = find_completeness(pass, name, DNS_PTR);
    if (!completeness) {
        pass->next = 0;
        return;
    }
    msec_t gap = MIN(completeness->heard_at - completeness->requeried_at + LIST_FIRST_GAP,
                     pass->recheck / 2);
    if (!mdns_set_first(set, DNS_PTR, now)) {
        /* With a short `timing.recheck`, the entry would end before the next question. */
        gap = MAX(gap, EMPTY_LIST_GAP);
        mdns_record_hold(completeness, completeness->heard_at + gap + pass->recheck / 2);
    }
    if (is_due(pass, completeness->heard_at + gap))
        mdns_refresh(pass->background, pass->view.link, name, DNS_PTR, now);
}

static void prefetch_set(struct pass *pass, const struct dns_name *name, const struct mdns_set *set,
                         uint16_t type)
{
    if (type == DNS_PTR && mdns_is_shared(name, type))
        prefetch_list(pass, name, set);
    else
        refresh_set(pass, name, set, type, MSEC_NEVER);
    if (type == DNS_SRV)
        prefetch_hosts(pass, set);
}

/*
 * Returns the type whose records decide the answer: CNAME if the name is an alias, SRV or PTR in
 * place of ANY, and otherwise `type`. For ANY, also prefetches the name's own addresses.
 */
static uint16_t type_to_prefetch(struct pass *pass, const struct dns_name *name,
                                 const struct mdns_set *set, uint16_t type)
{
    msec_t now = pass->view.now;
    if (type == DNS_ANY && mdns_set_has_address(set, now))
        prefetch_host(pass, name);
    if (type == DNS_ANY)
        type = mdns_set_first(set, DNS_SRV, now) ? DNS_SRV : DNS_PTR;
    return mdns_set_knows(set, type, now) == MDNS_ALIAS ? DNS_CNAME : type;
}

msec_t prefetch_watched(struct prefetch *prefetch, uint32_t link, const struct dns_name *name,
                        uint16_t type, msec_t now)
{
    struct pass pass = pass_of(prefetch, link, now);
    const struct mdns_set *set = view_find(&pass.view, name);
    pass.watched = true;
    bool literal = prefetch->context->proxy->timing.literal;
    bool is_big =
        mdns_is_shared(name, type) && mdns_lists_is_big(&engine_of(&pass)->lists, link, name, now);
    if (literal || (type == DNS_ANY && !is_big))
        refresh_set(&pass, name, set,
                    mdns_set_knows(set, type, now) == MDNS_ALIAS ? DNS_CNAME : type, MSEC_NEVER);
    if (!literal)
        prefetch_set(&pass, name, set, type_to_prefetch(&pass, name, set, type));
    return pass.next > now ? pass.next : now + MIN_QUERY_GAP;
}

/*
 * Writes the record's RDATA as an answer in the zone of `located` would have it. Returns false if
 * the RDATA cannot be translated.
 */
static bool write_translated_rdata(const struct view *view, const struct locate_result *located,
                                   const struct mdns_record *record, struct writer *rdata)
{
    const struct dns_name *owner = &located->question.name;
    enum zone_kind kind = located->match.zone->kind;
    if (kind != ZONE_GROUP || mdns_shape_of(owner) != MDNS_TYPE_LIST)
        return view_rdata(view, kind == ZONE_GROUP ? ZONE_SERVICES : kind, owner, record, rdata);
    struct dns_name type;
    mdns_record_target(record, &type);
    if (!translate_group_type(&type, &view->context->proxy->groups[located->question.group].zone))
        return false;
    write_bytes(rdata, type.wire, type.len);
    return true;
}

/*
 * Reconfirms the records on the view's link whose translated RDATA is `wanted`. Skips a record that
 * was asked for in the last second and has been heard since.
 */
static void reconfirm_on_link(struct prefetch *prefetch, const struct view *view,
                              const struct locate_result *located, struct reader wanted)
{
    const struct proxy_question *question = &located->question;
    const struct mdns_set *set = view_find(view, &question->name);
    struct mdns_record *record = NULL;
    for (size_t i = 0; (record = mdns_set_next(set, question->type, view->now, &i));) {
        uint8_t buffer[VIEW_RDATA_MAX];
        struct writer rdata = writer_of(buffer, sizeof(buffer));
        bool has_just_answered =
            !mdns_record_is_requeried(record) && view->now < record->requeried_at + MIN_QUERY_GAP;
        if (!has_just_answered && write_translated_rdata(view, located, record, &rdata) &&
            rdata.pos == wanted.len &&
            dns_rdata_equal(record->type, buffer, wanted.base, wanted.len))
            mdns_reconfirm(&prefetch->background, view->link, &question->name, record, view->now);
    }
}

void prefetch_reconfirm(struct prefetch *prefetch, const struct dns_question *question,
                        const uint8_t *rdata, size_t len, const struct ip_addr *client, msec_t now)
{
    const struct proxy *proxy = prefetch->context->proxy;
    struct locate_result located;
    uint32_t link = 0;
    locate(proxy, &question->name, question->type, client, &located);
    if (located.source != SOURCE_LINKS || located.question.type != question->type)
        return;
    for (size_t i = 0;
         (link = locate_next_link(proxy, &located.question, client, &i)) != LINK_NONE;) {
        struct view view = view_of(prefetch->context, link, client, now);
        if (!view.settings->is_local_store)
            reconfirm_on_link(prefetch, &view, &located, reader_of(rdata, len));
    }
}

/* Tells readers of the records when to cause the next call. */
static void set_prefetch_at(const struct mdns_set *set, uint16_t type, msec_t next, msec_t now)
{
    bool is_long = set && set->count > CLAIMED_ENTRIES_MAX;
    struct mdns_record *record = NULL;
    for (size_t i = 0; (record = mdns_set_next(set, type, now, &i));) {
        counter_set(&record->prefetch_at, next);
        if (is_long)
            break;
    }
    for (size_t i = is_long && record ? set->count : 0; i > 0; i--) {
        record = set->entries[i - 1].record;
        if (mdns_type_answers(record->type, type) && mdns_record_ttl(record, now) > 0) {
            counter_set(&record->prefetch_at, next);
            break;
        }
    }
}

void prefetch_on_link(struct prefetch *prefetch, uint32_t link, const struct dns_name *name,
                      uint16_t type, msec_t now)
{
    const struct proxy_context *context = prefetch->context;
    if (context->proxy->timing.literal || context->proxy->links[link].is_local_store)
        return;
    struct pass pass = pass_of(prefetch, link, now);
    const struct mdns_set *set = view_find(&pass.view, name);
    type = type_to_prefetch(&pass, name, set, type);
    bool is_list = type == DNS_PTR && mdns_is_shared(name, type);
    struct mdns_record *completeness =
        mdns_ncache_find(&context->ncache, MDNS_NCACHE_COMPLETE, link, name, type, now);
    uint32_t serial = mdns_change_log_serial(context->change_log, link);
    /*
     * If the link's cache is unchanged since the last pass over this list, and no work has come
     * due, skip the walk over the members.
     */
    if (is_list && completeness && completeness->prefetched_serial == serial &&
        now < completeness->prefetched_until) {
        pass.next = completeness->prefetched_until;
    } else {
        prefetch_set(&pass, name, set, type);
        /* That may have been an RCU quiescent point. */
        set = view_find(&pass.view, name);
        completeness = find_completeness(&pass, name, type);
    }
    if (completeness) {
        completeness->prefetched_until = pass.next;
        completeness->prefetched_serial = serial;
    }

    /* Tell readers when to cause the next call, which is a second from now at the earliest. */
    msec_t next = MAX(MIN(pass.next, is_list ? now + LIST_PERIOD : MSEC_NEVER), now + SECONDS(1));
    set_prefetch_at(set, type, next, now);
    if (completeness)
        counter_set(&completeness->prefetch_at, next);
}

void prefetch_question(struct prefetch *prefetch, const struct proxy_question *question,
                       const struct ip_addr *client, msec_t now)
{
    const struct proxy *proxy = prefetch->context->proxy;
    uint32_t link = 0;
    for (size_t i = 0; (link = locate_next_link(proxy, question, client, &i)) != LINK_NONE;)
        prefetch_on_link(prefetch, link, &question->name, question->type, now);
}

/* Continues a chain of follow-ups: from an SRV record to its host, and from A to AAAA. */
static void on_followed_up(struct mdns_background *background, const struct mdns_subject *subject,
                           msec_t now)
{
    struct prefetch *prefetch = CONTAINER_OF(background, struct prefetch, background);
    struct pass pass = pass_of(prefetch, subject->link, now);
    if (subject->type == DNS_SRV)
        prefetch_hosts(&pass, view_find(&pass.view, &subject->name));
    else if (subject->type == DNS_A)
        prefetch_host(&pass, &subject->name);
}

bool prefetch_init(struct prefetch *prefetch, const struct proxy_context *context,
                   struct mdns_engine *engine)
{
    prefetch->context = context;
    prefetch->background.followed_up = on_followed_up;
    return mdns_background_init(&prefetch->background, engine) &&
           scans_init(&prefetch->scans, engine, on_visit);
}

void prefetch_free(struct prefetch *prefetch)
{
    scans_free(&prefetch->scans);
    mdns_background_free(&prefetch->background);
}
