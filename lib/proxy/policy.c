#include "proxy/policy.h"

#include "mdns/names.h"

static bool includes(const struct prefix_set *clients, const struct ip_addr *client)
{
    return clients->count == 0 || (client && prefix_set_contains(clients, client));
}

bool policy_admits(const struct policy *policy, const struct ip_addr *client)
{
    return includes(&policy->clients, client);
}

unsigned policy_hidden_from(const struct policy *policy, const struct ip_addr *client)
{
    return (includes(&policy->realms[IP_V4], client) ? 0U : POLICY_HIDE_PRIVATE) |
           (includes(&policy->realms[IP_V6], client) ? 0U : POLICY_HIDE_UNIQUE_LOCAL);
}

/* RFC 1918 and RFC 4193. */
static bool is_private(const struct ip_addr *addr)
{
    const uint8_t *bytes = addr->bytes;
    if (addr->family == IP_V6)
        return (bytes[0] & 0xfe) == 0xfc;
    return bytes[0] == 10 || (bytes[0] == 172 && (bytes[1] & 0xf0) == 16) ||
           (bytes[0] == 192 && bytes[1] == 168);
}

bool policy_shows_address(const struct policy *policy, unsigned hidden, const struct ip_addr *addr)
{
    if (!policy->suppress)
        return true;
    return !ip_is_unspecified(addr) && !ip_is_link_local(addr) && !ip_is_loopback(addr) &&
           !(hidden >> addr->family & 1 && is_private(addr));
}

/* Whether `name`, from offset `at` to its end, is the service type `type`. */
static bool type_is_at(const struct dns_name *type, const struct dns_name *name, int at)
{
    return type->len == name->len - at && memcmp(type->wire, name->wire + at, type->len) == 0;
}

static bool is_among(const struct service_types *types, const struct dns_name *name, int at)
{
    for (size_t i = 0; i < types->count; i++) {
        if (type_is_at(&types->names[i], name, at))
            return true;
    }
    return false;
}

bool policy_shows_name(const struct policy *policy, const struct dns_name *name)
{
    int at = policy->only_allowed || policy->denied.count > 0 ? mdns_service_type_at(name) : -1;
    if (at < 0)
        return true;
    /* _services._dns-sd._udp need not be allowed, because each type that it lists is checked. */
    return !is_among(&policy->denied, name, at) &&
           (!policy->only_allowed || is_among(&policy->allowed, name, at) ||
            mdns_shape_of(name) == MDNS_TYPE_LIST);
}

const struct txt_omission *policy_omission(const struct policy *policy, const struct dns_name *name)
{
    int at = policy->omission_count > 0 ? mdns_service_type_at(name) : -1;
    for (size_t i = 0; at >= 0 && i < policy->omission_count; i++) {
        if (type_is_at(&policy->omissions[i].type, name, at))
            return &policy->omissions[i];
    }
    return NULL;
}
