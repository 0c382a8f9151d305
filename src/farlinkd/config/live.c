/*
 * Reads the `tls`, `push` and `llq` sections, and works out the ports in the proxy's own SRV
 * records. See sections.h.
 */
#include "config/duration.h"
#include "config/sections.h"
#include "config/tls_chain.h"
#include "dns/types.h"

#define TLS_PORT      853
#define SUBSCRIPTIONS 262144
#define LLQ_LEASE     SECONDS(7200)

/* The defaults of the DSO session timers (RFC 8490 6.2 and 6.5.2). */
#define INACTIVITY SECONDS(15)
#define KEEPALIVE  SECONDS(3600)

static const struct duration_range inactivity_range = {0, SECONDS(3600), 1, "from 0 to 60m"};
static const struct duration_range keepalive_range = {SECONDS(10), SECONDS(86400), 1,
                                                      "from 10s to 24h"};
static const struct duration_range lease_range = {SECONDS(1), SECONDS(86400), SECONDS(1),
                                                  "from 1s to 24h"};

static bool has_service(const struct config *config)
{
    for (size_t i = 0; i < config->port_count; i++) {
        if (config->ports[i].service.address_count > 0)
            return true;
    }
    return false;
}

static bool is_for_plain_dns(const struct config *config, uint16_t port)
{
    for (size_t i = 0; i < config->listen_count; i++) {
        if (config->listen[i].port == port)
            return true;
    }
    return port == DNS_PORT;
}

static void read_tls(const struct field *map, struct config *config)
{
    struct config_tls *tls = &config->tls;
    field_check_keys(map, "enabled certificate key port");
    struct field enabled = field_get(map, "enabled");
    struct field certificate = field_get(map, "certificate");
    struct field key = field_get(map, "key");
    struct field port = field_get(map, "port");
    tls->enabled = field_flag(&enabled, true);
    tls->is_required = tls->enabled && map->node;
    tls->certificate = field_text(&certificate, NULL);
    tls->key = field_text(&key, NULL);
    tls->port = (uint16_t)field_number(&port, 1, UINT16_MAX, TLS_PORT);
    if (!tls->certificate != !tls->key)
        field_fail(tls->key ? &certificate : &key,
                   "is needed too; leave both certificate and key out for a self-signed pair");
    if (tls->is_required && is_for_plain_dns(config, tls->port))
        field_fail(&port, "%u is already a port for plain DNS", tls->port);
    struct tls_chain_fault fault;
    if (field_ok(map) && !map->source->rebuilt_from && tls->enabled && tls->certificate &&
        tls->key && !tls_chain_check(tls->certificate, tls->key, &fault))
        field_fail(fault.in_key ? &key : &certificate, "%s", fault.text);
}

static void read_push(const struct field *map, struct config *config)
{
    struct config_push *push = &config->push;
    field_check_keys(map, "enabled advertise cleartext subscriptions inactivity keepalive");
    struct field enabled = field_get(map, "enabled");
    struct field advertise = field_get(map, "advertise");
    struct field cleartext = field_get(map, "cleartext");
    struct field subscriptions = field_get(map, "subscriptions");
    struct field inactivity = field_get(map, "inactivity");
    struct field keepalive = field_get(map, "keepalive");
    push->enabled = field_flag(&enabled, true);
    config->proxy.hides_push = !field_flag(&advertise, true);
    push->cleartext = field_flag(&cleartext, false);
    push->subscriptions = field_number(&subscriptions, 16, 10000000, SUBSCRIPTIONS);
    push->inactivity = field_duration(&inactivity, &inactivity_range, INACTIVITY);
    push->keepalive = field_duration(&keepalive, &keepalive_range, KEEPALIVE);
}

static void read_llq(const struct field *map, struct config_llq *llq)
{
    field_check_keys(map, "enabled lease");
    struct field enabled = field_get(map, "enabled");
    struct field lease = field_get(map, "lease");
    llq->enabled = field_flag(&enabled, true);
    llq->lease = (uint32_t)(field_duration(&lease, &lease_range, LLQ_LEASE) / SECONDS(1));
}

void config_read_tls_push_llq(const struct field *root)
{
    struct config *config = root->source->config;
    struct field tls = field_get(root, "tls");
    struct field push = field_get(root, "push");
    struct field llq = field_get(root, "llq");
    read_tls(&tls, config);
    read_push(&push, config);
    read_llq(&llq, &config->llq);

    uint16_t *ports = config->proxy.service_ports;
    uint16_t plain = has_service(config) ? DNS_PORT : config->listen[0].port;
    uint16_t encrypted = config->tls.enabled ? config->tls.port : 0;
    ports[SERVICE_LLQ_UDP] = ports[SERVICE_LLQ_TCP] = config->llq.enabled ? plain : 0;
    ports[SERVICE_LLQ_TLS] = config->llq.enabled ? encrypted : 0;
    ports[SERVICE_SRP_TCP] = config->srp.enabled ? plain : 0;
    ports[SERVICE_SRP_TLS] = config->srp.enabled ? encrypted : 0;
    ports[SERVICE_PUSH_TLS] = config->push.enabled ? encrypted : 0;
}
