#include "proxy/hiding_rule.h"

#include "proxy/metadata.h"
#include "proxy/txt.h"

static const struct hiding_rule by_type = {"services", "the link does not show this service type"};

/* Finds the rule for a record that view_shows() has already rejected. */
static struct hiding_rule cause_of_hiding(struct view view, const struct mdns_record *record)
{
    bool is_address = record->type == DNS_A || record->type == DNS_AAAA;
    if (record->type == DNS_PTR || record->type == DNS_CNAME) {
        struct dns_name target;
        mdns_record_target(record, &target);
        if (!policy_shows_name(&view.settings->policy, &target))
            return by_type;
    }
    if (view_has_lost_host(&view, record))
        return (struct hiding_rule){
            "name-clash",
            "its host's name has no .local, and another device has that name in .local"};
    view.hidden = 0;
    if (view_shows(&view, record))
        return (struct hiding_rule){
            "realm", is_address ? "a private address, and the client is outside the realm"
                                : "its host has only addresses outside the client's realm"};
    return (struct hiding_rule){"suppress-unusable",
                                is_address ? "the address is of no use off the link"
                                           : "its host has no address of use off the link"};
}

struct hiding_rule hiding_rule_find(const struct view *view, const struct dns_name *owner,
                                    const struct mdns_record *record)
{
    const struct policy *policy = &view->settings->policy;
    struct view copy = *view;
    uint8_t buffer[VIEW_RDATA_MAX];
    struct writer out = writer_of(buffer, sizeof(buffer));
    if (!policy_shows_name(policy, owner))
        return by_type;
    if (!metadata_passes_type(view->context->proxy, record->type))
        return (struct hiding_rule){"type", "a device's record of this type is never passed on"};
    if (!view_shows(&copy, record))
        return cause_of_hiding(copy, record);
    if (record->type != DNS_TXT)
        return view_rdata(view, ZONE_SERVICES, owner, record, &out)
                   ? (struct hiding_rule){0}
                   : (struct hiding_rule){"length", "a name in it would be too long in the zone"};
    txt_translate(policy_omission(policy, owner), NULL, reader_of(record->rdata, record->len),
                  &out);
    return (struct hiding_rule){NULL,
                                out.pos < record->len ? "omit-txt leaves out some keys" : NULL};
}
