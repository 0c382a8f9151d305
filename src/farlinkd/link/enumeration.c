#include "link/enumeration.h"

#include "dns/types.h"

#define ENUMERATION_TTL 4500 /* RFC 6762 10, for a record that names no host */

static const struct dns_name owners[BROWSE_KINDS] = {
    [BROWSE_B] = DNS_NAME_LITERAL("\1b\7_dns-sd\4_udp\5local"),
    [BROWSE_DB] = DNS_NAME_LITERAL("\2db\7_dns-sd\4_udp\5local"),
    [BROWSE_LB] = DNS_NAME_LITERAL("\2lb\7_dns-sd\4_udp\5local"),
};

bool enumeration_publish(struct mdns_publisher *publisher, const struct config *config, msec_t now)
{
    bool complete = true;
    mdns_replace_begin(publisher);
    for (uint32_t link = 0; link < config->registry.count; link++) {
        for (enum browse_kind kind = 0; kind < BROWSE_KINDS; kind++) {
            const struct browse_list *list = &config->proxy.links[link].browse[kind];
            for (size_t i = 0; complete && i < list->count; i++) {
                const struct dns_name *domain = list->domains[i].name;
                struct mdns_rr rr = {&owners[kind], DNS_PTR, ENUMERATION_TTL, domain->wire,
                                     domain->len};
                complete = mdns_publish(publisher, link, &rr, now);
            }
        }
    }
    mdns_replace_end(publisher, now);
    return complete;
}
