/*
 * Accepts connections in a libevent loop. If accept() fails, as when file descriptors run out, the
 * listener pauses for 100 ms so that the loop does not spin. A listener belongs to the thread that
 * runs its loop.
 */
#pragma once

#include <event2/listener.h>

#include "base/counter.h"
#include "base/util.h"

struct listener;

/* Called for each new connection. `fd` is non-blocking, and the callback must close it. */
typedef void listener_fn(struct listener *listener, int fd, const struct sockaddr *peer);

/* Zeroed memory is a closed listener. */
struct listener {
    struct evconnlistener *socket;
    struct event *resume; /* the timer that ends a pause */
    listener_fn *accepted;
    counter_t *failures; /* counts the failures of accept() */
};

/*
 * Starts to accept on the listening socket `fd`, and takes ownership of `fd`. Returns false on
 * failure. The caller must call listener_close() in either case.
 */
bool listener_open(struct listener *listener, struct event_base *base, int fd,
                   listener_fn *accepted, counter_t *failures);
void listener_close(struct listener *listener);
