/* Accepts connections in an event loop, and pauses rather than spins when that fails. */
#pragma once

#include <event2/listener.h>

#include "base/counter.h"
#include "base/util.h"

struct listener;

/* `fd` is non-blocking, and now the callee's. */
typedef void listener_fn(struct listener *listener, int fd, const struct sockaddr *peer);

/* Zeroed memory is a closed listener. */
struct listener {
    struct evconnlistener *socket;
    struct event *resume;
    listener_fn *accepted;
    counter_t *failures;
};

/* Takes over `fd`, which is listening. After a failure, listener_close() is still due. */
bool listener_open(struct listener *listener, struct event_base *base, int fd,
                   listener_fn *accepted, counter_t *failures);
void listener_close(struct listener *listener);
