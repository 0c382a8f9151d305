#include "os/socket.h"

#include <errno.h>
#include <netinet/in.h>
#include <unistd.h>

#include "os/system.h"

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

int socket_bind(const struct ip_endpoint *endpoint, const char *protocol, bool is_service,
                enum log_level failure)
{
    int type = strcmp(protocol, "UDP") == 0 ? SOCK_DGRAM : SOCK_STREAM;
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
    log_line(failure, "cannot listen on %s (%s): %s%s", ip_endpoint_format(endpoint, text),
             protocol, strerror(error), advice(error));
    if (fd >= 0)
        close(fd);
    return -1;
}
