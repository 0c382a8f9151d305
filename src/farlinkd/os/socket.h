/* A server's kernel sockets. */
#pragma once

#include "base/log.h"
#include "net/addr.h"

/*
 * A non-blocking socket, or -1 with the cause logged. It takes datagrams if `protocol` is "UDP",
 * and otherwise listens. A service address is new, and the kernel may not have finished adding it.
 */
int socket_bind(const struct ip_endpoint *endpoint, const char *protocol, bool is_service,
                enum log_level failure);
