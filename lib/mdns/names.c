#include "mdns/names.h"

#include "dns/types.h"

const struct dns_name mdns_local = DNS_NAME_LITERAL("\5local");

const struct dns_name reverse_roots[IP_FAMILIES] = {
    DNS_NAME_LITERAL("\7in-addr\4arpa"),
    DNS_NAME_LITERAL("\3ip6\4arpa"),
};

bool mdns_owns(const struct dns_name *name)
{
    return dns_name_find_suffix(name, &mdns_local) > 0 ||
           dns_name_find_suffix(name, &reverse_roots[IP_V4]) > 0 ||
           dns_name_find_suffix(name, &reverse_roots[IP_V6]) > 0;
}

bool mdns_qualify(struct dns_name *name)
{
    return name->len == name->wire[0] + 2 && name->wire[1] != '_' &&
           dns_name_find_suffix(name, &mdns_local) < 0 &&
           dns_name_join(name, name, name->len - 1U, &mdns_local);
}

static bool is_label(const uint8_t *label, const char *text)
{
    return label[0] == strlen(text) && memcmp(label + 1, text, label[0]) == 0;
}

/* The offsets of a name's last four labels. at[0] is that of the top-level label. */
struct tail {
    size_t labels; /* in the whole name */
    uint8_t at[4];
};

static struct tail tail_of(const struct dns_name *name)
{
    struct tail tail = {0};
    for (size_t pos = 0; name->wire[pos] > 0; pos += 1U + name->wire[pos])
        tail = (struct tail){tail.labels + 1, {(uint8_t)pos, tail.at[0], tail.at[1], tail.at[2]}};
    return tail;
}

static bool is_local(const struct dns_name *name, const struct tail *tail)
{
    return is_label(name->wire + tail->at[0], "local");
}

static bool is_under_protocol(const struct dns_name *name, const struct tail *tail)
{
    const uint8_t *label = name->wire + tail->at[1];
    return tail->labels >= 2 && is_local(name, tail) &&
           (is_label(label, "_tcp") || is_label(label, "_udp"));
}

int mdns_service_type_at(const struct dns_name *name)
{
    struct tail tail = tail_of(name);
    return tail.labels >= 3 && is_under_protocol(name, &tail) ? tail.at[2] : -1;
}

enum mdns_shape mdns_shape_of(const struct dns_name *name)
{
    static const struct dns_name type_list = DNS_NAME_LITERAL("\11_services\7_dns-sd\4_udp\5local");
    struct tail tail = tail_of(name);
    struct ip_prefix prefix;
    if (!is_local(name, &tail) && mdns_owns(name)) {
        bool is_whole =
            mdns_reverse_prefix(name, 0, &prefix) && prefix.len == 8 * ip_size(prefix.addr.family);
        return is_whole ? MDNS_ADDRESS : MDNS_BRANCH;
    }
    if (!is_under_protocol(name, &tail))
        return MDNS_HOST;
    if (tail.labels == 2 || (tail.labels == 3 && is_label(name->wire, "_dns-sd")))
        return MDNS_BRANCH;
    if (tail.labels == 3)
        return MDNS_BROWSE;
    if (is_label(name->wire + tail.at[3], "_sub"))
        return tail.labels == 4 ? MDNS_BRANCH : MDNS_BROWSE;
    return dns_name_equal(name, &type_list) ? MDNS_TYPE_LIST : MDNS_INSTANCE;
}

/*
 * The cache-flush bit is no guide: some devices omit it on addresses, and others set it on shared
 * records.
 */
bool mdns_is_shared(const struct dns_name *name, uint16_t type)
{
    if (type != DNS_PTR && type != DNS_ANY)
        return false;
    enum mdns_shape shape = mdns_shape_of(name);
    return type == DNS_PTR ? shape != MDNS_ADDRESS && shape != MDNS_BRANCH
                           : shape == MDNS_BROWSE || shape == MDNS_TYPE_LIST;
}

bool mdns_is_plausible(const struct dns_name *name, uint16_t type)
{
    bool is_for_hosts = type == DNS_A || type == DNS_AAAA || type == DNS_HTTPS;
    switch (mdns_shape_of(name)) {
    case MDNS_BRANCH:
        return false;
    case MDNS_ADDRESS:
        return type == DNS_PTR || type == DNS_ANY;
    case MDNS_HOST:
        /* For QNAME minimisation, some versions of BIND ask for the address of "_" below a name. */
        return !is_for_hosts || name->wire[1] != '_';
    default:
        return !is_for_hosts;
    }
}

int mdns_reverse_digit(const uint8_t *label, enum ip_family family)
{
    size_t len = label[0];
    if (family == IP_V6 && len == 1 && label[1] >= 'a' && label[1] <= 'f')
        return label[1] - 'a' + 10;
    if (len > (family == IP_V4 ? 3 : 1) || (len > 1 && label[1] == '0'))
        return -1;
    int value = 0;
    for (size_t i = 1; i <= len; i++) {
        if (label[i] < '0' || label[i] > '9')
            return -1;
        value = value * 10 + label[i] - '0';
    }
    return value <= UINT8_MAX ? value : -1;
}

bool mdns_reverse_prefix(const struct dns_name *name, size_t at, struct ip_prefix *prefix)
{
    enum ip_family family = dns_name_find_suffix(name, &reverse_roots[IP_V4]) >= 0 ? IP_V4 : IP_V6;
    int root_at = dns_name_find_suffix(name, &reverse_roots[family]);
    size_t bits = family == IP_V4 ? 8 : 4;
    size_t len = 0;
    for (size_t pos = at; (int)pos < root_at; pos += 1U + name->wire[pos])
        len += bits;
    if (root_at < 0 || len > 8 * ip_size(family))
        return false;

    *prefix = (struct ip_prefix){{.family = (uint8_t)family}, (uint8_t)len};
    for (size_t pos = at; len > 0; pos += 1U + name->wire[pos]) {
        int digit = mdns_reverse_digit(name->wire + pos, family);
        if (digit < 0)
            return false;
        len -= bits;
        prefix->addr.bytes[len / 8] |= (uint8_t)((unsigned)digit << (8 - bits - len % 8));
    }
    return true;
}
