#include "proxy/view.h"

#include "mdns/names.h"
#include "proxy/translate.h"
#include "proxy/txt.h"
#include "proxy/usability.h"
#include "proxy/work.h"

_Static_assert(TXT_REWRITTEN_MAX <= VIEW_RDATA_MAX, "rewritten TXT data fits");

struct view view_of(const struct proxy_context *context, uint32_t link,
                    const struct ip_addr *client, msec_t now)
{
    const struct proxy_link *settings = &context->proxy->links[link];
    return (struct view){
        .context = context,
        .settings = settings,
        .link = link,
        .hidden = policy_hidden_from(&settings->policy, client),
        .now = now,
        .literal = context->proxy->timing.literal,
    };
}

static bool shows_address(const struct view *view, const struct mdns_record *record)
{
    struct ip_addr addr = ip_from_bytes(record->type == DNS_A ? IP_V4 : IP_V6, record->rdata);
    return policy_shows_address(&view->settings->policy, view->hidden, &addr);
}

static bool has_usable(const struct view *view, const struct mdns_set *set, uint16_t type)
{
    const struct mdns_record *record = NULL;
    for (size_t i = 0; (record = mdns_set_next(set, type, view->now, &i));) {
        if (shows_address(view, record))
            return true;
    }
    return false;
}

/* Whether the cache knows if `host` has addresses of `type`, or the link was asked for them. */
static bool is_known(const struct view *view, const struct dns_name *host,
                     const struct mdns_set *set, uint16_t type)
{
    const struct mdns_ncache *ncache = &view->context->ncache;
    return mdns_knows(ncache, set, view->link, host, type, false, view->now) != MDNS_UNKNOWN ||
           mdns_ncache_find(ncache, MDNS_NCACHE_COMPLETE, view->link, host, type, view->now);
}

/*
 * Classifies a host with no cached address. A family counts as missing only after an unanswered
 * follow-up query, a goodbye or an NSEC record. A client's unanswered query is not enough.
 */
static enum view_host classify_without_address(const struct view *view, const struct dns_name *host,
                                               const struct mdns_set *set)
{
    static const uint16_t types[IP_FAMILIES] = {DNS_A, DNS_AAAA};
    unsigned missing = 0;
    bool has_complete = false;
    for (size_t i = 0; i < IP_FAMILIES; i++) {
        bool is_complete = mdns_ncache_find(&view->context->ncache, MDNS_NCACHE_COMPLETE,
                                            view->link, host, types[i], view->now);
        missing += is_complete || mdns_set_knows(set, types[i], view->now) == MDNS_DENIED;
        has_complete |= is_complete;
    }
    if (missing == IP_FAMILIES)
        return VIEW_UNUSABLE;
    return has_complete ? VIEW_DOUBTFUL : VIEW_UNKNOWN;
}

enum view_host view_host(const struct view *view, const struct dns_name *host,
                         const struct mdns_set *set)
{
    if (view_is_oversized(set, VIEW_HOST_RECORDS_MAX) || has_usable(view, set, DNS_A) ||
        has_usable(view, set, DNS_AAAA))
        return VIEW_USABLE;
    if (view->settings->is_local_store)
        return VIEW_UNUSABLE;
    dependencies_add_ncache(view->context, view->link, host, DNS_A, view->now);
    dependencies_add_ncache(view->context, view->link, host, DNS_AAAA, view->now);
    if (!mdns_set_has_address(set, view->now))
        return classify_without_address(view, host, set);
    /* A device may send each family's addresses only over that family (RFC 6762 6.2). */
    bool settled =
        view->literal || (is_known(view, host, set, DNS_A) && is_known(view, host, set, DNS_AAAA));
    return settled ? VIEW_UNUSABLE : VIEW_DOUBTFUL;
}

const struct mdns_set *view_open(struct view *view, const struct dns_name *name, uint16_t type)
{
    const struct mdns_set *set = view_find(view, name);
    view->in_doubt |= type == DNS_ANY && mdns_set_has_address(set, view->now) &&
                      view_host(view, name, set) == VIEW_DOUBTFUL;
    return set;
}

bool view_has_lost_host(const struct view *view, const struct mdns_record *record)
{
    if (record->type != DNS_SRV || !mdns_record_is_bare(record))
        return false;
    struct dns_name host;
    mdns_record_target(record, &host);
    const struct mdns_set *set = view_find(view, &host);
    const struct mdns_record *address = NULL;
    bool is_taken = false;
    if (view_is_oversized(set, VIEW_HOST_RECORDS_MAX))
        return false;
    for (size_t i = 0; (address = mdns_set_next(set, DNS_ANY, view->now, &i));) {
        if (address->type != DNS_A && address->type != DNS_AAAA)
            continue;
        if (mdns_is_from(address, &record->device))
            return false;
        is_taken |= !mdns_record_is_bare(address);
    }
    return is_taken;
}

/* An SRV record is shown unless its host is known to be unusable, or is another device. */
static bool shows_service(struct view *view, const struct mdns_record *srv)
{
    struct dns_name host;
    if (view_has_lost_host(view, srv))
        return false;
    mdns_record_target(srv, &host);
    enum view_host state = view_host(view, &host, view_find(view, &host));
    view->in_doubt |= state == VIEW_DOUBTFUL;
    return state != VIEW_UNUSABLE;
}

/* An instance is shown if one of its SRV records is shown, or if none is cached yet. */
static bool shows_instance(struct view *view, const struct dns_name *instance)
{
    const struct mdns_set *set = view_find(view, instance);
    const struct mdns_record *srv = NULL;
    bool has_srv = false;
    if (view_is_oversized(set, VIEW_INSTANCE_RECORDS_MAX))
        return true;
    for (size_t i = 0; (srv = mdns_set_next(set, DNS_SRV, view->now, &i)); has_srv = true) {
        if (shows_service(view, srv))
            return true;
    }
    return !has_srv;
}

bool view_shows(struct view *view, const struct mdns_record *record)
{
    const struct policy *policy = &view->settings->policy;
    struct dns_name target;
    switch (record->type) {
    case DNS_A:
    case DNS_AAAA:
        return shows_address(view, record);
    case DNS_SRV:
        return policy->suppress ? shows_service(view, record) : !view_has_lost_host(view, record);
    case DNS_PTR:
    case DNS_CNAME:
        mdns_record_target(record, &target);
        return policy_shows_name(policy, &target) &&
               (record->type == DNS_CNAME || !policy->suppress || shows_instance(view, &target));
    default:
        return true;
    }
}

/* Whether the view shows a member of this usability. Sets `*in_doubt` if its host is in doubt. */
static bool mark_shows(const struct view *view, unsigned usability, bool *in_doubt)
{
    bool is_limited = usability & USABILITY_LIMITED;
    if (usability == USABILITY_ALWAYS ||
        (is_limited && usability & (USABILITY_PRIVATE | USABILITY_UNIQUE_LOCAL) & ~view->hidden))
        return true;
    *in_doubt = !is_limited || (usability & USABILITY_UNSETTLED && !view->literal);
    return *in_doubt;
}

static bool policy_shows_target(const struct view *view, const struct mdns_record *record)
{
    struct dns_name target;
    mdns_record_target(record, &target);
    return policy_shows_name(&view->settings->policy, &target);
}

/* Returns the entry's usability, or USABILITY_UNMARKED if the view cannot go by it. */
static unsigned usability_for(const struct view *view, const struct mdns_entry *entry)
{
    unsigned usability = usability_of(usability_load(entry));
    return usability != USABILITY_IRREGULAR && view->settings->policy.suppress ? usability
                                                                               : USABILITY_UNMARKED;
}

const struct mdns_entry *view_next_candidate(struct view *view, const struct mdns_set *set,
                                             uint16_t type, size_t *index)
{
    while (set && *index < set->count) {
        const struct mdns_entry *entry = &set->entries[(*index)++];
        if (!mdns_type_answers(entry->type, type))
            continue;
        unsigned usability = usability_for(view, entry);
        bool in_doubt = false;
        if (usability != USABILITY_UNMARKED && !mark_shows(view, usability, &in_doubt)) {
            view->suppressed++;
        } else if (!work_spend(view->context, 1)) {
            return NULL;
        } else if (counter_get(&entry->record->expires) > view->now) {
            dependencies_add_record(view->context, entry->record, view->now);
            return entry;
        }
    }
    return NULL;
}

bool view_shows_entry(struct view *view, const struct mdns_entry *entry)
{
    unsigned usability = usability_for(view, entry);
    bool in_doubt = false;
    bool shown = usability == USABILITY_UNMARKED ? view_shows(view, entry->record)
                                                 : mark_shows(view, usability, &in_doubt) &&
                                                       policy_shows_target(view, entry->record);
    view->in_doubt |= shown && in_doubt;
    view->suppressed += !shown;
    return shown;
}

const struct mdns_record *view_next(struct view *view, const struct mdns_set *set, uint16_t type,
                                    size_t *index)
{
    const struct mdns_entry *entry = NULL;
    while ((entry = view_next_candidate(view, set, type, index)) && !view_shows_entry(view, entry))
        continue;
    return entry ? entry->record : NULL;
}

/* Returns the usability of a host, for a view that hides all that any view can. */
static unsigned usability_of_host(struct view view, const struct dns_name *host)
{
    const struct mdns_set *set = view_find(&view, host);
    enum view_host state = view_host(&view, host, set);
    if (state == VIEW_USABLE || state == VIEW_UNKNOWN)
        return USABILITY_ALWAYS;
    if (state == VIEW_DOUBTFUL && !mdns_set_has_address(set, view.now))
        return USABILITY_NO_ADDRESS;
    view.hidden = 0;
    return USABILITY_LIMITED | (state == VIEW_DOUBTFUL ? USABILITY_UNSETTLED : 0U) |
           (has_usable(&view, set, DNS_A) ? USABILITY_PRIVATE : 0U) |
           (has_usable(&view, set, DNS_AAAA) ? USABILITY_UNIQUE_LOCAL : 0U);
}

uint16_t view_usability_mark(const struct proxy_context *context, uint32_t link,
                             const struct mdns_record *member, msec_t now)
{
    static const struct proxy_link settings[] = {{.policy.suppress = true},
                                                 {.policy.suppress = true, .is_local_store = true}};
    struct view view = {.context = context,
                        .settings =
                            &settings[mdns_cache_link(context->cache, link)->is_local_store],
                        .link = link,
                        .hidden = POLICY_HIDE_PRIVATE | POLICY_HIDE_UNIQUE_LOCAL,
                        .now = now};
    struct dns_name name;
    size_t index = 0;
    mdns_record_target(member, &name);
    if (mdns_shape_of(&name) != MDNS_INSTANCE)
        return USABILITY_IRREGULAR;
    const struct mdns_set *set = view_find(&view, &name);
    const struct mdns_record *srv = view_is_oversized(set, VIEW_INSTANCE_RECORDS_MAX)
                                        ? NULL
                                        : mdns_set_next(set, DNS_SRV, now, &index);
    if (!srv)
        return USABILITY_ALWAYS;
    mdns_record_target(srv, &name);
    if (mdns_set_next(set, DNS_SRV, now, &index) || mdns_shape_of(&name) != MDNS_HOST ||
        mdns_record_is_bare(srv))
        return USABILITY_IRREGULAR;
    return usability_mark(usability_of_host(view, &name), mdns_text_hash(&name));
}

bool view_rdata(const struct view *view, enum zone_kind kind, const struct dns_name *owner,
                const struct mdns_record *record, struct writer *out)
{
    const struct proxy_link *settings = view->settings;
    struct proxy_counters *counters = view->context->counters;
    struct reader in = reader_of(record->rdata, record->len);
    if (record->type == DNS_TXT) {
        const struct dns_name *zone =
            kind == ZONE_UNION ? &translate_union_zone : &settings->host_zone;
        counter_add(&counters->urls_too_long,
                    txt_translate(policy_omission(&settings->policy, owner),
                                  settings->policy.rewrite_urls ? zone : NULL, in, out));
        return true;
    }
    if (translate_rdata(settings, kind, record->type, in, out))
        return true;
    counter_inc(&counters->untranslatable);
    return false;
}
