/* Chooses and binds the stream thread's kernel sockets, on the main thread at the start. */
#include "base/log.h"
#include "os/socket.h"
#include "stream/internal.h"

static bool serve_at(struct stream *stream, const struct ip_endpoint *endpoint, bool is_service)
{
    int fd = socket_bind(endpoint, "UDP", is_service, LOG_LEVEL_ERROR);
    if (fd < 0 || !(udp_add_socket(stream, fd) || log_failure("out of memory")))
        return false;
    fd = socket_bind(endpoint, "TCP", is_service, LOG_LEVEL_ERROR);
    if (fd < 0 || !(tcp_add_listener(stream, fd, TRANSPORT_TCP) || log_failure("out of memory")))
        return false;
    char text[IP_TEXT_SIZE];
    log_info("answering on %s", ip_endpoint_format(endpoint, text));
    return true;
}

/* If the configuration does not mention TLS, a TLS port that cannot be bound is only a warning. */
static bool serve_tls_at(struct stream *stream, const struct ip_addr *addr, bool is_service,
                         size_t *bound)
{
    const struct config_tls *tls = &stream->config->tls;
    struct ip_endpoint endpoint = {*addr, tls->port};
    int fd = socket_bind(&endpoint, "TLS", is_service,
                         tls->is_required ? LOG_LEVEL_ERROR : LOG_LEVEL_WARNING);
    if (fd < 0)
        return !tls->is_required;
    char text[IP_TEXT_SIZE];
    log_info("answering over TLS on %s", ip_endpoint_format(&endpoint, text));
    ++*bound;
    return tcp_add_listener(stream, fd, TRANSPORT_TLS) || log_failure("out of memory");
}

/*
 * Whether `endpoint` is already served by a wildcard in server.listen, or by one of the first
 * `before` entries. `on_any_port` is for TLS, which uses one port for all addresses.
 */
static bool is_covered(const struct config *config, const struct ip_endpoint *endpoint,
                       size_t before, bool on_any_port)
{
    for (size_t i = 0; i < config->listen_count; i++) {
        const struct ip_endpoint *other = &config->listen[i];
        if ((on_any_port || other->port == endpoint->port) &&
            other->addr.family == endpoint->addr.family &&
            (ip_equal(&other->addr, &endpoint->addr) ? i < before
                                                     : ip_is_unspecified(&other->addr)))
            return true;
    }
    return false;
}

/* `position` is the index in server.listen, or the length of that list for a service address. */
static bool open_at(struct stream *stream, const struct ip_endpoint *endpoint, size_t position,
                    size_t *with_tls)
{
    const struct config *config = stream->config;
    bool is_service = position == config->listen_count;
    if (!is_covered(config, endpoint, position, false) && !serve_at(stream, endpoint, is_service))
        return false;
    return !stream->tls || is_covered(config, endpoint, position, true) ||
           serve_tls_at(stream, &endpoint->addr, is_service, with_tls);
}

bool sockets_open(struct stream *stream, struct config *config)
{
    size_t with_tls = 0;
    for (size_t i = 0; i < config->listen_count; i++) {
        if (!open_at(stream, &config->listen[i], i, &with_tls))
            return false;
    }
    for (size_t port = 0; port < config->port_count; port++) {
        const struct config_service *service = &config->ports[port].service;
        for (size_t i = 0; i < service->address_count; i++) {
            struct ip_endpoint endpoint = {service->addresses[i].addr, DNS_PORT};
            if (!open_at(stream, &endpoint, config->listen_count, &with_tls))
                return false;
        }
    }
    if (stream->tls && with_tls == 0) {
        log_warning("running without TLS and DNS Push; choose another tls.port, or set "
                    "tls.enabled to false");
        config->proxy.service_ports[SERVICE_LLQ_TLS] = 0;
        config->proxy.service_ports[SERVICE_PUSH_TLS] = 0;
        config->proxy.service_ports[SERVICE_SRP_TLS] = 0;
    }
    return true;
}
