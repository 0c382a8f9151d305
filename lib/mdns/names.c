#include "mdns/names.h"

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
