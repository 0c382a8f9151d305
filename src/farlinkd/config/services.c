/* Reads which service types a link shows, and how their TXT records are changed. See links.h. */
#include "config/links.h"
#include "config/reuse.h"
#include "mdns/names.h"

#define TYPES_MAX     256
#define OMISSIONS_MAX 64
#define KEYS_MAX      64
#define KEY_LEN_MAX   255 /* a whole TXT string */

struct omissions {
    struct txt_omission *all;
    size_t count;
};

/*
 * Whether `label` can be a service name such as "_ipp". Devices break the rules of RFC 6763 7 for
 * length and characters, and the operator must be able to name their types. So this refuses only
 * what looks like a typo or a wildcard.
 */
static bool is_service_label(const uint8_t *label)
{
    for (size_t i = 1; i <= label[0]; i++) {
        if (label[i] <= ' ' || label[i] > '~' || label[i] == '*')
            return false;
    }
    return label[0] > 1 && label[1] == '_';
}

/* Returns why `type`, a lower-case name in "local", is not a service type, or else NULL. */
static const char *fault_of_type(const struct dns_name *type)
{
    static const struct dns_name tcp = DNS_NAME_LITERAL("\4_tcp\5local");
    static const struct dns_name udp = DNS_NAME_LITERAL("\4_udp\5local");
    static const char sub[] = "\4_sub";
    int protocol_at = MAX(dns_name_find_suffix(type, &tcp), dns_name_find_suffix(type, &udp));
    if (protocol_at == 1 + type->wire[0] && is_service_label(type->wire))
        return NULL;
    for (int pos = 0; pos < protocol_at; pos += 1 + type->wire[pos]) {
        if (memcmp(type->wire + pos, sub, strlen(sub)) == 0)
            return "is a subtype; policy goes by the parent type, so give what follows _sub";
    }
    return "is not a service type of the form _name._tcp or _name._udp";
}

static void read_type(const struct field *field, struct dns_name *type)
{
    const char *text = field_text(field, "");
    if (dns_name_parse(text, type))
        *type = mdns_local;
    if (dns_name_find_suffix(type, &mdns_local) < 0 &&
        !dns_name_join(type, type, type->len - 1U, &mdns_local))
        *type = mdns_local;
    dns_name_fold(type, type);
    const char *fault = fault_of_type(type);
    if (fault)
        field_fail(field, "\"%s\" %s", text, fault);
}

static void read_types(const struct field *list, void *value)
{
    struct service_types *types = value;
    types->count = field_count(list, TYPES_MAX);
    types->names = field_alloc(list, types->count, sizeof(*types->names));
    for (size_t i = 0; i < types->count && field_ok(list); i++) {
        struct field item = field_at(list, i);
        read_type(&item, &types->names[i]);
    }
}

static void read_services(const struct field *map, struct policy *policy)
{
    if (field_is_list(map))
        field_fail(map, "put the list under `allow:` or `deny:`");
    field_check_keys(map, "allow deny");
    struct field allow = field_get(map, "allow");
    struct field deny = field_get(map, "deny");
    policy->only_allowed = field_present(&allow);
    reuse_read(&allow, read_types, &policy->allowed, sizeof(policy->allowed));
    reuse_read(&deny, read_types, &policy->denied, sizeof(policy->denied));
}

static bool is_txt_key(const char *text)
{
    for (const char *at = text; *at; at++) {
        if ((uint8_t)*at < ' ' || (uint8_t)*at > '~' || *at == '=')
            return false;
    }
    return strlen(text) <= KEY_LEN_MAX;
}

static void read_keys(const struct field *list, struct txt_omission *omission)
{
    omission->key_count = field_count(list, KEYS_MAX);
    omission->keys = field_alloc(list, omission->key_count, sizeof(*omission->keys));
    for (size_t i = 0; i < omission->key_count && field_ok(list); i++) {
        struct field item = field_at(list, i);
        omission->keys[i] = field_text(&item, "");
        if (!is_txt_key(omission->keys[i]))
            field_fail(&item,
                       "\"%s\" is not a TXT key, which is up to %d characters of printable ASCII "
                       "with no = (RFC 6763 6.4)",
                       omission->keys[i], KEY_LEN_MAX);
    }
}

static void read_omissions(const struct field *map, void *value)
{
    struct omissions *omissions = value;
    omissions->count = field_pair_count(map, OMISSIONS_MAX);
    omissions->all = field_alloc(map, omissions->count, sizeof(*omissions->all));
    for (size_t i = 0; i < omissions->count && field_ok(map); i++) {
        struct field type = field_key_at(map, i);
        struct field keys = field_value_at(map, i);
        read_type(&type, &omissions->all[i].type);
        for (size_t earlier = 0; earlier < i; earlier++) {
            if (dns_name_equal(&omissions->all[earlier].type, &omissions->all[i].type))
                field_fail(&type, "the type %s appears twice; give its keys in one list",
                           field_text(&type, ""));
        }
        read_keys(&keys, &omissions->all[i]);
    }
}

void link_read_services(const struct link_entry *entry, uint32_t link_id)
{
    struct policy *policy = &entry->mapping.source->config->proxy.links[link_id].policy;
    struct field services = link_setting(entry, "services");
    struct field rewrite = link_setting(entry, "rewrite-urls");
    struct field omit = link_setting(entry, "omit-txt");
    read_services(&services, policy);
    policy->rewrite_urls = field_flag(&rewrite, true);
    struct omissions omissions = {0};
    reuse_read(&omit, read_omissions, &omissions, sizeof(omissions));
    policy->omissions = omissions.all;
    policy->omission_count = omissions.count;
}
