#include "resolve/prefetch.h"

#include "base/hash.h"
#include "mdns/names.h"
#include "proxy/translate.h"

#define LEAST_GAP      1020 /* between two queries for one thing (RFC 6762 5.2) */
#define LIST_FIRST_GAP SECONDS(5)
#define LIST_PERIOD    SECONDS(10) /* a list does not learn by itself that an instance has changed */

/* A resolver asks only every ten seconds, and needs a few tries. */
#define REFRESH_MARGIN SECONDS(30)
#define REFRESH_GRID   SECONDS(8)

/* One call's work. */
struct round {
    struct mdns_background *background;
    struct view view;
    msec_t recheck;
    msec_t next;  /* the earliest time at which there may be more */
    bool watched; /* the next call comes on time, not with some later query */
};

static struct round round_of(struct prefetch *prefetch, uint32_t link, msec_t now)
{
    return (struct round){&prefetch->background, view_of(prefetch->context, link, NULL, now),
                          SECONDS(prefetch->context->proxy->timing.recheck), MSEC_NEVER, false};
}

static bool is_due(struct round *round, msec_t time)
{
    round->next = MIN(round->next, time);
    return round->view.now >= time;
}

/* Up to 2% of a life. It is the same for records that were heard together, so they share packets.
 */
static msec_t jitter_of(const struct mdns_record *record, msec_t life)
{
    msec_t epoch = record->heard_at / SECONDS(4);
    return hash_bytes(&epoch, sizeof(epoch)) % (life / 50 + 1);
}

/*
 * At 80% of the TTL and then every 5%, as in RFC 6762 5.2. Where it takes a query to set this off,
 * a short life gets a wider margin. `life` stands in for a longer TTL.
 */
static msec_t refresh_time(const struct round *round, const struct mdns_record *record, msec_t life)
{
    if (mdns_record_is_cut_short(record))
        return MSEC_NEVER;
    life = MIN(life, SECONDS(record->ttl));
    msec_t margin = round->watched ? life / 5 - jitter_of(record, life)
                                   : MAX(life / 5, MIN(life * 2 / 5, REFRESH_MARGIN));
    msec_t due = record->heard_at + life - margin;
    /* On a grid, so that devices which were heard at different times come to share packets. */
    if (!round->watched)
        due -= due % MIN(life / 2 - margin, REFRESH_GRID);
    msec_t gap = mdns_record_is_sought(record) ? MAX(life / 20, LEAST_GAP) : LEAST_GAP;
    return MAX(due, record->sought_at ? record->sought_at + gap : 0);
}

/* `type` is the question that the record answers. */
static void refresh(struct round *round, const struct dns_name *name, uint16_t type,
                    struct mdns_record *record, msec_t life)
{
    if (is_due(round, refresh_time(round, record, life)) &&
        mdns_refresh(round->background, round->view.link, name, type, round->view.now))
        record->sought_at = round->view.now;
}

static void refresh_set(struct round *round, const struct dns_name *name,
                        const struct mdns_set *set, uint16_t type, msec_t life)
{
    struct mdns_record *record = NULL;
    for (size_t i = 0; (record = mdns_set_next(set, type, round->view.now, &i));)
        refresh(round, name, type == DNS_ANY ? record->type : type, record, life);
}

static const struct mdns_record *asked_note(const struct round *round, const struct dns_name *name,
                                            uint16_t type)
{
    return mdns_ncache_find(&round->view.context->ncache, MDNS_NCACHE_COMPLETE, round->view.link,
                            name, type, round->view.now);
}

/* What did not come is asked for again only shortly before its note or NSEC would end. */
static void follow_up(struct round *round, const struct dns_name *name, const struct mdns_set *set,
                      uint16_t type)
{
    enum mdns_knowledge knowledge = mdns_set_knows(set, type, round->view.now);
    if (knowledge == MDNS_DENIED)
        refresh(round, name, type, mdns_set_first(set, DNS_NSEC, round->view.now), MSEC_NEVER);
    if (knowledge != MDNS_UNKNOWN)
        return;
    const struct mdns_record *note = asked_note(round, name, type);
    if (is_due(round, note ? note->heard_at + round->recheck * 3 / 4 : 0))
        mdns_follow_up(round->background, round->view.link, name, type, round->view.now);
}

static void prefetch_host(struct round *round, const struct dns_name *host)
{
    const struct mdns_set *set = view_find(&round->view, host);
    if (!mdns_owns(host) || view_is_oversized(set, VIEW_HOST_RECORDS_MAX))
        return;
    refresh_set(round, host, set, DNS_A, MSEC_NEVER);
    refresh_set(round, host, set, DNS_AAAA, MSEC_NEVER);
    enum view_host state = view_host(&round->view, host, set);
    if (state == VIEW_USABLE)
        return;
    follow_up(round, host, set, DNS_A);
    /* For an unknown host that asks for both kinds, and may well make the other needless. */
    if (state != VIEW_UNKNOWN || mdns_set_knows(set, DNS_A, round->view.now) == MDNS_DENIED)
        follow_up(round, host, set, DNS_AAAA);
}

static void prefetch_hosts(struct round *round, const struct mdns_set *instance)
{
    const struct mdns_record *srv = NULL;
    for (size_t i = 0; (srv = mdns_set_next(instance, DNS_SRV, round->view.now, &i));) {
        struct dns_name host;
        mdns_record_target(srv, &host);
        prefetch_host(round, &host);
    }
}

/* A PTR lives for 75 minutes, so it is the SRV that shows whether the device is there. */
static bool seems_gone(struct round *round, const struct mdns_record *ptr,
                       const struct dns_name *instance, const struct mdns_set *set)
{
    const struct mdns_record *srv = NULL;
    msec_t heard_at = ptr->heard_at;
    for (size_t i = 0; (srv = mdns_set_next(set, DNS_SRV, round->view.now, &i));)
        heard_at = MAX(heard_at, srv->heard_at);
    const struct mdns_record *failure =
        mdns_set_first(set, DNS_SRV, round->view.now) ? NULL : asked_note(round, instance, DNS_SRV);
    return (failure && failure->heard_at > heard_at) ||
           is_due(round, heard_at + round->recheck * 7 / 8);
}

static void prefetch_entry(struct round *round, const struct dns_name *list,
                           struct mdns_record *ptr)
{
    struct dns_name target;
    mdns_record_target(ptr, &target);
    if (!policy_shows_name(&round->view.settings->policy, &target)) {
        refresh(round, list, DNS_PTR, ptr, MSEC_NEVER); /* or the list would stop being whole */
        return;
    }
    const struct mdns_set *set = view_find(&round->view, &target);
    prefetch_hosts(round,
                   set); /* they decide whether the entry is shown, for as long as it is held */
    if (mdns_record_is_cut_short(ptr))
        return;
    if (ptr->disputed || seems_gone(round, ptr, &target, set)) {
        mdns_reconfirm(round->background, round->view.link, list, ptr, round->view.now);
        round->next = 0;
        return;
    }
    refresh(round, list, DNS_PTR, ptr, MSEC_NEVER);
    if (mdns_shape_of(&target) != MDNS_INSTANCE)
        return;
    follow_up(round, &target, set, DNS_SRV);
    follow_up(round, &target, set, DNS_TXT);
    refresh_set(round, &target, set, DNS_SRV, round->recheck);
    refresh_set(round, &target, set, DNS_TXT, MSEC_NEVER);
}

/* The list is asked for again at doubling intervals, for devices whose announcements were lost. */
static void prefetch_list(struct round *round, const struct dns_name *name,
                          const struct mdns_set *set)
{
    const struct mdns_record *note = asked_note(round, name, DNS_PTR);
    struct mdns_record *ptr = NULL;
    for (size_t i = 0; (ptr = mdns_set_next(set, DNS_PTR, round->view.now, &i));)
        prefetch_entry(round, name, ptr);
    if (round->watched) /* its continuing query backs off to an hour */
        return;
    if (!note) {
        round->next = 0;
        return;
    }
    msec_t gap = MIN(note->heard_at - note->sought_at + LIST_FIRST_GAP, round->recheck / 2);
    if (is_due(round, note->heard_at + gap))
        mdns_refresh(round->background, round->view.link, name, DNS_PTR, round->view.now);
}

static void prefetch_set(struct round *round, const struct dns_name *name,
                         const struct mdns_set *set, uint16_t type)
{
    if (type == DNS_PTR && mdns_is_shared(name, type))
        prefetch_list(round, name, set);
    else
        refresh_set(round, name, set, type, MSEC_NEVER);
    if (type == DNS_SRV)
        prefetch_hosts(round, set);
}

/* What ANY shows depends on what its addresses and its SRV or PTR records lead to. */
static uint16_t leading_type(struct round *round, const struct dns_name *name,
                             const struct mdns_set *set, uint16_t type)
{
    msec_t now = round->view.now;
    if (type == DNS_ANY && mdns_set_has_address(set, now))
        prefetch_host(round, name);
    if (type == DNS_ANY)
        type = mdns_set_first(set, DNS_SRV, now) ? DNS_SRV : DNS_PTR;
    return mdns_set_knows(set, type, now) == MDNS_ALIAS ? DNS_CNAME : type;
}

msec_t prefetch_watched(struct prefetch *prefetch, uint32_t link, const struct dns_name *name,
                        uint16_t type, msec_t now)
{
    struct round round = round_of(prefetch, link, now);
    const struct mdns_set *set = view_find(&round.view, name);
    round.watched = true;
    bool literal = prefetch->context->proxy->timing.literal;
    if (literal || type == DNS_ANY)
        refresh_set(&round, name, set,
                    mdns_set_knows(set, type, now) == MDNS_ALIAS ? DNS_CNAME : type, MSEC_NEVER);
    if (!literal)
        prefetch_set(&round, name, set, leading_type(&round, name, set, type));
    return round.next > now ? round.next : now + LEAST_GAP;
}

/* The RDATA as an answer at `place` has it. */
static bool write_shown(const struct view *view, const struct locate_result *place,
                        const struct mdns_record *record, struct writer *rdata)
{
    const struct dns_name *owner = &place->question.name;
    enum zone_kind kind = place->match.zone->kind;
    if (kind != ZONE_GROUP || mdns_shape_of(owner) != MDNS_TYPE_LIST)
        return view_rdata(view, kind == ZONE_GROUP ? ZONE_SERVICES : kind, owner, record, rdata);
    struct dns_name type;
    mdns_record_target(record, &type);
    if (!translate_group_type(&type, &view->context->proxy->groups[place->question.group].zone))
        return false;
    write_bytes(rdata, type.wire, type.len);
    return true;
}

static void reconfirm_on(struct prefetch *prefetch, const struct view *view,
                         const struct locate_result *place, struct reader wanted)
{
    const struct proxy_question *question = &place->question;
    const struct mdns_set *set = view_find(view, &question->name);
    struct mdns_record *record = NULL;
    for (size_t i = 0; (record = mdns_set_next(set, question->type, view->now, &i));) {
        uint8_t buffer[VIEW_RDATA_MAX];
        struct writer rdata = writer_of(buffer, sizeof(buffer));
        bool has_just_answered =
            !mdns_record_is_sought(record) && view->now < record->sought_at + LEAST_GAP;
        if (!has_just_answered && write_shown(view, place, record, &rdata) &&
            rdata.pos == wanted.len &&
            dns_rdata_equal(record->type, buffer, wanted.base, wanted.len))
            mdns_reconfirm(&prefetch->background, view->link, &question->name, record, view->now);
    }
}

void prefetch_reconfirm(struct prefetch *prefetch, const struct dns_question *question,
                        const uint8_t *rdata, size_t len, const struct ip_addr *client, msec_t now)
{
    const struct proxy *proxy = prefetch->context->proxy;
    struct locate_result place;
    uint32_t link = 0;
    locate(proxy, &question->name, question->type, client, &place);
    if (place.source != SOURCE_LINKS || place.question.type != question->type)
        return;
    for (size_t i = 0;
         (link = locate_next_link(proxy, &place.question, client, &i)) != ZONE_NO_LINK;) {
        struct view view = view_of(prefetch->context, link, client, now);
        if (!view.settings->is_local_store)
            reconfirm_on(prefetch, &view, &place, reader_of(rdata, len));
    }
}

void prefetch_on_link(struct prefetch *prefetch, uint32_t link, const struct dns_name *name,
                      uint16_t type, msec_t now)
{
    const struct proxy_context *context = prefetch->context;
    if (context->proxy->timing.literal || context->proxy->links[link].is_local_store)
        return;
    struct round round = round_of(prefetch, link, now);
    const struct mdns_set *set = view_find(&round.view, name);
    type = leading_type(&round, name, set, type);
    bool is_list = type == DNS_PTR && mdns_is_shared(name, type);
    struct mdns_record *note =
        mdns_ncache_find(&context->ncache, MDNS_NCACHE_COMPLETE, link, name, type, now);
    uint32_t serial = mdns_change_log_serial(context->change_log, link);
    /* If nothing on the link has changed since a list was last gone through, that still holds. */
    if (is_list && note && note->prefetched_serial == serial && now < note->prefetched_until)
        round.next = note->prefetched_until;
    else
        prefetch_set(&round, name, set, type);
    if (note) {
        note->prefetched_until = round.next;
        note->prefetched_serial = serial;
    }

    msec_t next = MAX(MIN(round.next, is_list ? now + LIST_PERIOD : MSEC_NEVER), now + SECONDS(1));
    struct mdns_record *record = NULL;
    for (size_t i = 0; (record = mdns_set_next(set, type, now, &i));)
        counter_set(&record->prefetch_at, next);
    if (note)
        counter_set(&note->prefetch_at, next);
}

void prefetch_question(struct prefetch *prefetch, const struct proxy_question *question,
                       const struct ip_addr *client, msec_t now)
{
    const struct proxy *proxy = prefetch->context->proxy;
    uint32_t link = 0;
    for (size_t i = 0; (link = locate_next_link(proxy, question, client, &i)) != ZONE_NO_LINK;)
        prefetch_on_link(prefetch, link, &question->name, question->type, now);
}

static void on_followed_up(struct mdns_background *background, const struct mdns_subject *subject,
                           msec_t now)
{
    struct prefetch *prefetch = CONTAINER_OF(background, struct prefetch, background);
    struct round round = round_of(prefetch, subject->link, now);
    if (subject->type == DNS_SRV)
        prefetch_hosts(&round, view_find(&round.view, &subject->name));
    else if (subject->type == DNS_A)
        prefetch_host(&round, &subject->name);
}

bool prefetch_init(struct prefetch *prefetch, const struct proxy_context *context,
                   struct mdns_engine *engine)
{
    prefetch->context = context;
    prefetch->background.followed_up = on_followed_up;
    return mdns_background_init(&prefetch->background, engine);
}

void prefetch_free(struct prefetch *prefetch)
{
    mdns_background_free(&prefetch->background);
}
