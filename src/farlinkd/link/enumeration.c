#include "link/enumeration.h"

#include <stdlib.h>

#include "dns/types.h"

#define ENUMERATION_TTL 4500 /* RFC 6762 10, for a record that names no host */

static const struct dns_name owners[BROWSE_KINDS] = {
    [BROWSE_B] = DNS_NAME_LITERAL("\1b\7_dns-sd\4_udp\5local"),
    [BROWSE_DB] = DNS_NAME_LITERAL("\2db\7_dns-sd\4_udp\5local"),
    [BROWSE_LB] = DNS_NAME_LITERAL("\2lb\7_dns-sd\4_udp\5local"),
};

static size_t count_domains(const struct config *config)
{
    size_t count = 0;
    for (uint32_t link = 0; link < config->registry.count; link++) {
        for (enum browse_kind kind = 0; kind < BROWSE_KINDS; kind++)
            count += config->proxy.links[link].browse[kind].count;
    }
    return count;
}

bool enumeration_publish(struct enumeration *enumeration, const struct config *config,
                         struct mdns_responder *responder, msec_t now)
{
    size_t count = count_domains(config);
    if (count == 0)
        return true;
    enumeration->records = calloc(count, sizeof(struct mdns_published *));
    if (!enumeration->records)
        return false;
    for (uint32_t link = 0; link < config->registry.count; link++) {
        for (enum browse_kind kind = 0; kind < BROWSE_KINDS; kind++) {
            const struct browse_list *list = &config->proxy.links[link].browse[kind];
            for (size_t i = 0; i < list->count; i++) {
                const struct dns_name *domain = list->domains[i].name;
                struct mdns_offer shared = {&owners[kind], DNS_PTR, ENUMERATION_TTL, domain->wire,
                                            domain->len};
                struct mdns_published *record = mdns_publish(responder, link, &shared, now);
                if (!record)
                    return false;
                enumeration->records[enumeration->count++] = record;
            }
        }
    }
    return true;
}

void enumeration_withdraw(struct enumeration *enumeration, msec_t now)
{
    for (size_t i = 0; i < enumeration->count; i++)
        mdns_withdraw(enumeration->records[i], now);
    enumeration->count = 0;
}

void enumeration_free(struct enumeration *enumeration)
{
    free(enumeration->records);
}
