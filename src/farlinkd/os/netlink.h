/*
 * Sends requests to the kernel over netlink, one batch at a time. One thread at a time may use a
 * `struct netlink`.
 */
#pragma once

#include <libmnl/libmnl.h>

#include "base/util.h"

#define NETLINK_BUFFER_SIZE 8192 /* not checked: a caller must keep its batch within this size */

struct netlink {
    struct mnl_socket *socket;
    struct nlmsghdr *last; /* the message being written */
    _Alignas(struct nlmsghdr) char buffer[NETLINK_BUFFER_SIZE];
};

/* Opens a socket for `bus`, such as NETLINK_ROUTE. On failure, returns false and sets errno. */
bool netlink_open(struct netlink *netlink, int bus);

/* Closes the socket. Does nothing if `netlink` is zeroed memory. */
void netlink_close(struct netlink *netlink);

/*
 * Appends a message to the batch, with `header` as the fixed header of its family. Returns the
 * message, to which the caller may add attributes.
 */
struct nlmsghdr *netlink_add(struct netlink *netlink, uint16_t type, uint16_t flags,
                             const void *header, size_t header_len);

/* Sends the batch. If the kernel refused any message, returns false and sets errno. */
bool netlink_commit(struct netlink *netlink);

/* Like netlink_commit(), and calls `on_message` for each message of the kernel's reply. */
bool netlink_query(struct netlink *netlink, mnl_cb_t on_message, void *context);
