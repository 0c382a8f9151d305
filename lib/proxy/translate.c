#include "proxy/translate.h"

#include "dns/rdata.h"
#include "mdns/names.h"

const struct dns_name translate_union_zone = DNS_NAME_LITERAL("\7default\7service\4arpa");

bool translate_question(const struct dns_name *name, const struct zone_match *match,
                        struct dns_name *local)
{
    if (match->zone->kind != ZONE_REVERSE)
        return dns_name_join(local, name, match->apex_at, &mdns_local);
    dns_name_set(local, name->wire, name->len);
    return true;
}

/*
 * Whether a ".local" name is a host name. RFC 8766 means by that the owner of address records, but
 * testing for cached addresses would make an answer change with the cache. The name's form decides
 * instead: in every DNS-SD name the label before "local" starts with an underscore, and in a host
 * name it never does.
 */
static bool is_host_name(const struct dns_name *name, size_t local_at)
{
    size_t last = 0;
    for (size_t pos = 0; pos < local_at; pos += 1U + name->wire[pos])
        last = pos;
    return local_at > 0 && name->wire[last + 1] != '_';
}

bool translate_rdata(const struct proxy_link *link, enum zone_kind kind, uint16_t type,
                     struct reader in, struct writer *out)
{
    const struct dns_layout *layout = dns_layout_of(type);
    struct dns_name name;
    dns_rdata_copy_head(layout, &in, out);
    for (unsigned i = 0; i < layout->names && dns_name_read(&in, &name); i++) {
        int local_at = dns_name_find_suffix(&name, &mdns_local);
        if (local_at >= 0) {
            bool host =
                kind != ZONE_SERVICES || layout->hosts || is_host_name(&name, (size_t)local_at);
            if (!dns_name_join(&name, &name, (size_t)local_at,
                               kind == ZONE_UNION ? &translate_union_zone
                               : host             ? &link->host_zone
                                                  : &link->zone))
                return false;
        }
        write_bytes(out, name.wire, name.len);
    }
    dns_rdata_copy_tail(&in, out);
    return !in.failed && !out->failed;
}

bool translate_group_type(struct dns_name *type, const struct dns_name *zone)
{
    return mdns_service_type_at(type) == 0 &&
           dns_name_join(type, type, type->len - mdns_local.len, zone);
}
