/* Chooses and binds the kernel sockets. */
#include <errno.h>
#include <unistd.h>

#include "base/log.h"
#include "os/system.h"
#include "stream/internal.h"

#define RECEIVE_BUFFER (4 << 20) /* the kernel caps it at net.core.rmem_max */

static void enable(int fd, int level, int option)
{
    setsockopt(fd, level, option, &(int){1}, sizeof(int));
}

static const char *advice(int error)
{
    switch (error) {
    case EACCES:
        return "; run as root or with CAP_NET_BIND_SERVICE, or listen on a port above 1023";
    case EADDRINUSE:
        return "; stop the server that `ss -lntup` shows there, or listen elsewhere";
    case EADDRNOTAVAIL:
        return "; listen on an address that `ip address` shows";
    default:
        return "";
    }
}

/* A service address is new, and the kernel may not have finished adding it. Returns -1 or a socket.
 */
static int bind_socket(const struct ip_endpoint *endpoint, int type, bool is_service)
{
    struct sockaddr_storage address;
    socklen_t len = system_address_of(endpoint, &address);
    bool is_ipv4 = endpoint->addr.family == IP_V4;
    int fd = socket(address.ss_family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd >= 0) {
        if (!is_ipv4)
            enable(fd, IPPROTO_IPV6, IPV6_V6ONLY);
        if (is_service)
            enable(fd, IPPROTO_IP, IP_FREEBIND);
        if (type == SOCK_STREAM) {
            enable(fd, SOL_SOCKET, SO_REUSEADDR);
        } else {
            enable(fd, is_ipv4 ? IPPROTO_IP : IPPROTO_IPV6,
                   is_ipv4 ? IP_PKTINFO : IPV6_RECVPKTINFO);
            setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &(int){RECEIVE_BUFFER}, sizeof(int));
        }
        if (bind(fd, (struct sockaddr *)&address, len) == 0 &&
            (type != SOCK_STREAM || listen(fd, SOMAXCONN) == 0))
            return fd;
    }
    int error = errno;
    char text[IP_TEXT_SIZE];
    log_error("cannot listen on %s (%s): %s%s", ip_endpoint_format(endpoint, text),
              type == SOCK_STREAM ? "TCP" : "UDP", strerror(error), advice(error));
    if (fd >= 0)
        close(fd);
    return -1;
}

static bool serve_at(struct stream *stream, const struct ip_endpoint *endpoint, bool is_service)
{
    int fd = bind_socket(endpoint, SOCK_DGRAM, is_service);
    if (fd < 0 || !(udp_add_socket(stream, fd) || log_failure("out of memory")))
        return false;
    fd = bind_socket(endpoint, SOCK_STREAM, is_service);
    if (fd < 0 || !(tcp_add_listener(stream, fd) || log_failure("out of memory")))
        return false;
    char text[IP_TEXT_SIZE];
    log_info("answering on %s", ip_endpoint_format(endpoint, text));
    return true;
}

/* Whether a wildcard in server.listen, or one of its first `before` entries, already takes it. */
static bool is_covered(const struct config *config, const struct ip_endpoint *endpoint,
                       size_t before)
{
    for (size_t i = 0; i < config->listen_count; i++) {
        const struct ip_endpoint *other = &config->listen[i];
        if (other->port == endpoint->port && other->addr.family == endpoint->addr.family &&
            (ip_equal(&other->addr, &endpoint->addr) ? i < before
                                                     : ip_is_unspecified(&other->addr)))
            return true;
    }
    return false;
}

bool sockets_open(struct stream *stream)
{
    const struct config *config = stream->config;
    for (size_t i = 0; i < config->listen_count; i++) {
        if (!is_covered(config, &config->listen[i], i) &&
            !serve_at(stream, &config->listen[i], false))
            return false;
    }
    for (size_t port = 0; port < config->port_count; port++) {
        const struct config_service *service = &config->ports[port].service;
        for (size_t i = 0; i < service->address_count; i++) {
            struct ip_endpoint endpoint = {service->addresses[i].addr, DNS_PORT};
            if (!is_covered(config, &endpoint, config->listen_count) &&
                !serve_at(stream, &endpoint, true))
                return false;
        }
    }
    return true;
}
