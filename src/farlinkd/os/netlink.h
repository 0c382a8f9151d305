/* Requests to the kernel over netlink, one exchange at a time. */
#pragma once

#include <libmnl/libmnl.h>

#include "base/util.h"

#define NETLINK_BUFFER_SIZE 8192 /* callers bound what they put in */

struct netlink {
    struct mnl_socket *socket;
    struct nlmsghdr *last; /* the message being written */
    _Alignas(struct nlmsghdr) char buffer[NETLINK_BUFFER_SIZE];
};

/* False with errno. */
bool netlink_open(struct netlink *netlink, int bus);

/* Harmless on zeroed memory. */
void netlink_close(struct netlink *netlink);

/* Starts a further message, with the family's fixed header. Attributes may be added to it. */
struct nlmsghdr *netlink_add(struct netlink *netlink, uint16_t type, uint16_t flags,
                             const void *header, size_t header_len);

/* Sends the messages. False with errno if the kernel refused any. */
bool netlink_commit(struct netlink *netlink);

/* The same, for a request that has a reply: `on_message` is given each of its messages. */
bool netlink_query(struct netlink *netlink, mnl_cb_t on_message, void *context);
