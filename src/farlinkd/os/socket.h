/* Opens the kernel sockets on which the daemon listens. Any thread except a worker may call. */
#pragma once

#include "base/log.h"
#include "net/addr.h"

/*
 * Returns a non-blocking socket that is bound to `endpoint`, or logs the cause at the level
 * `failure` and returns -1. `protocol` is a name for the log: "UDP" gives a datagram socket, and
 * any other name a listening TCP socket. Set `is_service` for a service address, which the kernel
 * may not have finished adding; the socket then binds with IP_FREEBIND.
 */
int socket_bind(const struct ip_endpoint *endpoint, const char *protocol, bool is_service,
                enum log_level failure);
