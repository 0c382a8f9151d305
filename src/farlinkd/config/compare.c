#include "config/compare.h"

static bool same_text(const char *a, const char *b)
{
    return a && b ? strcmp(a, b) == 0 : a == b;
}

static bool same_service(const struct config_service *a, const struct config_service *b)
{
    return a->vlan == b->vlan &&
           same_items(a->addresses, a->address_count, b->addresses, b->address_count) &&
           same_items(a->gateways, a->gateway_count, b->gateways, b->gateway_count);
}

static bool same_ports(const struct config *old, const struct config *new)
{
    bool same = old->port_count == new->port_count;
    for (size_t i = 0; same && i < old->port_count; i++) {
        const struct config_port *a = &old->ports[i];
        const struct config_port *b = &new->ports[i];
        same = same_text(a->name, b->name) && same_text(a->device, b->device) &&
               a->driver == b->driver && same_service(&a->service, &b->service);
    }
    return same;
}

static bool same_listen(const struct config *old, const struct config *new)
{
    bool same = old->listen_count == new->listen_count;
    for (size_t i = 0; same && i < old->listen_count; i++)
        same = ip_equal(&old->listen[i].addr, &new->listen[i].addr) &&
               old->listen[i].port == new->listen[i].port;
    return same;
}

static bool same_endpoints(const struct etcd_settings *a, const struct etcd_settings *b)
{
    bool same = a->endpoint_count == b->endpoint_count;
    for (size_t i = 0; same && i < a->endpoint_count; i++)
        same =
            same_text(a->endpoints[i], b->endpoints[i]) && ip_equal(&a->sources[i], &b->sources[i]);
    return same;
}

const char *config_needs_restart(const struct config *old, const struct config *new)
{
    const struct etcd_settings *a = &old->network.etcd;
    const struct etcd_settings *b = &new->network.etcd;
    const struct {
        const char *key;
        bool same;
    } settings[] = {
        {"ports", same_ports(old, new)},
        {"workers.cores", same_items(old->cores, old->core_count, new->cores, new->core_count)},
        {"workers.poll", old->busy == new->busy},
        {"workers.hugepages", old->hugepages == new->hugepages},
        {"server.listen", same_listen(old, new)},
        {"server.control", same_text(old->control, new->control)},
        {"server.state", same_text(old->state, new->state)},
        {"server.user", same_text(old->user, new->user)},
        {"server.http",
         ip_equal(&old->http.addr, &new->http.addr) && old->http.port == new->http.port},
        {"server.tcp-connections", old->tcp_connections == new->tcp_connections},
        {"cache.replies", old->reply_cache_size == new->reply_cache_size},
        {"dnssec.signatures", old->dnssec.signatures == new->dnssec.signatures},
        {"srp.enabled", old->srp.enabled == new->srp.enabled},
        {"srp.advertise", same_items(old->srp.reach.links, old->srp.reach.link_count,
                                     new->srp.reach.links, new->srp.reach.link_count)},
        {"srp.zone", old->srp.reach.per_link == new->srp.reach.per_link},
        {"srp.rate", old->srp.rate == new->srp.rate},
        {"network.enabled", old->network.enabled == new->network.enabled},
        {"network.etcd or source", same_endpoints(a, b)},
        {"network.tls", same_text(a->ca, b->ca) && same_text(a->certificate, b->certificate) &&
                            same_text(a->key, b->key)},
        {"network.prefix", same_text(a->prefix, b->prefix)},
        {"network.lease", a->lease == b->lease},
        {"timing.literal", old->proxy.timing.literal == new->proxy.timing.literal},
        {"tls.enabled", old->tls.enabled == new->tls.enabled},
        {"tls.port", old->tls.port == new->tls.port},
        {"push.enabled", old->push.enabled == new->push.enabled},
        {"llq.enabled", old->llq.enabled == new->llq.enabled},
    };
    for (size_t i = 0; i < ARRAY_LEN(settings); i++) {
        if (!settings[i].same)
            return settings[i].key;
    }
    return NULL;
}
