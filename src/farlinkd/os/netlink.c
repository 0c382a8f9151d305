#include "os/netlink.h"

#include <errno.h>
#include <string.h>

bool netlink_open(struct netlink *netlink, int bus)
{
    netlink->last = NULL;
    netlink->socket = mnl_socket_open2(bus, SOCK_CLOEXEC | SOCK_NONBLOCK);
    return netlink->socket && mnl_socket_bind(netlink->socket, 0, MNL_SOCKET_AUTOPID) == 0;
}

void netlink_close(struct netlink *netlink)
{
    if (netlink->socket)
        mnl_socket_close(netlink->socket);
    netlink->socket = NULL;
}

static size_t used(const struct netlink *netlink)
{
    if (!netlink->last)
        return 0;
    return (size_t)((char *)mnl_nlmsg_get_payload_tail(netlink->last) - netlink->buffer);
}

struct nlmsghdr *netlink_add(struct netlink *netlink, uint16_t type, uint16_t flags,
                             const void *header, size_t header_len)
{
    struct nlmsghdr *message = mnl_nlmsg_put_header(netlink->buffer + used(netlink));
    message->nlmsg_type = type;
    message->nlmsg_flags = NLM_F_REQUEST | flags;
    memcpy(mnl_nlmsg_put_extra_header(message, header_len), header, header_len);
    netlink->last = message;
    return message;
}

/* The kernel handles a request while it is being sent, so any reply or error is there at once. */
bool netlink_query(struct netlink *netlink, mnl_cb_t on_message, void *context)
{
    size_t len = used(netlink);
    netlink->last = NULL;
    if (mnl_socket_sendto(netlink->socket, netlink->buffer, len) < 0)
        return false;
    int error = 0;
    ssize_t got = 0;
    while ((got = mnl_socket_recvfrom(netlink->socket, netlink->buffer, NETLINK_BUFFER_SIZE)) > 0) {
        if (mnl_cb_run(netlink->buffer, (size_t)got, 0, 0, on_message, context) < 0 && error == 0)
            error = errno;
    }
    errno = error;
    return error == 0;
}

bool netlink_commit(struct netlink *netlink)
{
    return netlink_query(netlink, NULL, NULL);
}
