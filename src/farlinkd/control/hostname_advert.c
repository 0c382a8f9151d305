#include "control/hostname_advert.h"

#include "base/hash.h"
#include "mdns/names.h"

#define TTL 120 /* RFC 6762 10 */

void hostname_advert_withdraw(struct hostname_advert *advert, msec_t now)
{
    if (advert->config_hash != 0)
        mdns_withdraw_all(&advert->publisher, true, now);
    *advert = (struct hostname_advert){0};
}

/* Hashes the settings that the records are made from. The result is never 0. */
static uint64_t hash_config(const struct config_network *network, const struct config_link *own)
{
    uint64_t parts[] = {hash_bytes(network->node.wire, 1U + network->node.wire[0]),
                        hash_bytes(network->addresses, sizeof(network->addresses)),
                        hash_bytes(own->addresses, own->address_count * sizeof(*own->addresses))};
    return hash_bytes(parts, sizeof(parts)) | 1;
}

/* Publishes a PTR record for each of the link's own addresses, or withdraws them all. */
static void set_reverse_names(struct hostname_advert *advert, bool wanted,
                              const struct config_link *own, uint32_t link,
                              const struct dns_name *name, msec_t now)
{
    advert->has_reverse_names = wanted;
    mdns_replace_begin(&advert->publisher);
    for (size_t i = 0; wanted && i < own->address_count; i++) {
        const struct ip_addr *addr = &own->addresses[i].addr;
        struct dns_name reverse = zones_reverse_name(addr, addr->family == IP_V4 ? 4 : 32);
        mdns_publish(&advert->publisher, link,
                     &(struct mdns_rr){&reverse, DNS_PTR, TTL, name->wire, name->len}, now);
    }
    mdns_replace_end(&advert->publisher, now);
}

/* The name gets the link's own addresses or, if the link has none, those of the node. */
bool hostname_advert_update(struct hostname_advert *advert, const struct config *config,
                            uint32_t link, struct mdns_responder *responder, msec_t now)
{
    const struct config_network *network = &config->network;
    const struct config_link *own = &config->links[link];
    size_t count = own->address_count > 0 ? own->address_count : network->address_count;
    uint64_t hash =
        network->publishes_name && own->name && count > 0 ? hash_config(network, own) : 0;
    /* The reverse names are published only while the claim to the name is held. */
    bool is_held = advert->claim && mdns_claim_state(advert->claim) == MDNS_CLAIM_HELD;
    struct mdns_rr rrs[CONFIG_ADDRESSES_MAX];
    struct dns_name name;
    if (hash == advert->config_hash && is_held == advert->has_reverse_names)
        return false;
    dns_name_join(&name, &network->node, 1U + network->node.wire[0], &mdns_local);
    if (hash == advert->config_hash) {
        set_reverse_names(advert, is_held, own, link, &name, now);
        return true;
    }
    hostname_advert_withdraw(advert, now);
    if (hash == 0)
        return true;
    for (size_t i = 0; i < count; i++) {
        const struct ip_addr *addr =
            own->address_count > 0 ? &own->addresses[i].addr : &network->addresses[i];
        rrs[i] = (struct mdns_rr){&name, addr->family == IP_V4 ? DNS_A : DNS_AAAA, TTL, addr->bytes,
                                  (uint16_t)ip_size(addr->family)};
    }
    mdns_publisher_init(&advert->publisher, responder, NULL, NULL);
    advert->claim = mdns_claim(&advert->publisher, link, rrs, count, NULL, true, now);
    advert->config_hash = hash;
    return true;
}
