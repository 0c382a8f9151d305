#include "control/hostname_advert.h"

#include "base/hash.h"
#include "mdns/names.h"

#define TTL 120 /* RFC 6762 10 */

void hostname_advert_withdraw(struct hostname_advert *hostname_advert, msec_t now)
{
    if (hostname_advert->digest != 0)
        mdns_withdraw_all(&hostname_advert->publisher, true, now);
    *hostname_advert = (struct hostname_advert){0};
}

/* The reverse names wait until the name is ours, and go when a device turns out to have it. */
static uint64_t digest_of(const struct hostname_advert *hostname_advert,
                          const struct config *config, uint32_t link)
{
    const struct config_network *network = &config->network;
    const struct config_link *own = &config->links[link];
    uint64_t parts[] = {hash_bytes(network->node.wire, 1U + network->node.wire[0]),
                        hash_bytes(network->addresses, sizeof(network->addresses)),
                        hash_bytes(own->addresses, own->address_count * sizeof(*own->addresses))};
    return hash_bytes(parts, sizeof(parts)) << 2 | 2 |
           (hostname_advert->claim && mdns_claim_state(hostname_advert->claim) == MDNS_CLAIM_HELD);
}

static void point_back(struct hostname_advert *hostname_advert, const struct config_link *own,
                       uint32_t link, const struct dns_name *name, msec_t now)
{
    mdns_replace_begin(&hostname_advert->publisher);
    for (size_t i = 0; hostname_advert->digest & 1 && i < own->address_count; i++) {
        const struct ip_addr *addr = &own->addresses[i].addr;
        struct dns_name reverse = zones_reverse_name(addr, addr->family == IP_V4 ? 4 : 32);
        mdns_publish(&hostname_advert->publisher, link,
                     &(struct mdns_offer){&reverse, DNS_PTR, TTL, name->wire, name->len}, now);
    }
    mdns_replace_end(&hostname_advert->publisher, now);
}

/* It gives the link's own addresses, or else the node's. */
bool hostname_advert_update(struct hostname_advert *hostname_advert, const struct config *config,
                            uint32_t link, struct mdns_responder *responder, msec_t now)
{
    const struct config_network *network = &config->network;
    const struct config_link *own = &config->links[link];
    size_t count = own->address_count > 0 ? own->address_count : network->address_count;
    uint64_t digest = network->publishes_name && own->name && count > 0
                          ? digest_of(hostname_advert, config, link)
                          : 0;
    struct mdns_offer offers[CONFIG_ADDRESSES_MAX];
    struct dns_name name;
    if (digest == hostname_advert->digest)
        return false;
    dns_name_join(&name, &network->node, 1U + network->node.wire[0], &mdns_local);
    if (digest >> 1 == hostname_advert->digest >> 1) {
        hostname_advert->digest = digest;
        point_back(hostname_advert, own, link, &name, now);
        return true;
    }
    hostname_advert_withdraw(hostname_advert, now);
    if (digest == 0)
        return true;
    for (size_t i = 0; i < count; i++) {
        const struct ip_addr *addr =
            own->address_count > 0 ? &own->addresses[i].addr : &network->addresses[i];
        offers[i] = (struct mdns_offer){&name, addr->family == IP_V4 ? DNS_A : DNS_AAAA, TTL,
                                        addr->bytes, (uint16_t)ip_size(addr->family)};
    }
    mdns_publisher_init(&hostname_advert->publisher, responder, NULL, NULL);
    hostname_advert->claim =
        mdns_claim(&hostname_advert->publisher, link, offers, count, NULL, true, now);
    hostname_advert->digest = digest & ~UINT64_C(1);
    return true;
}
