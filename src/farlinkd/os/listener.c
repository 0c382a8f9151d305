#include "os/listener.h"

#include <unistd.h>

#define PAUSE_USEC 100000

static void on_accept(struct evconnlistener *socket, evutil_socket_t fd, struct sockaddr *peer,
                      int len, void *argument)
{
    (void)socket;
    (void)len;
    struct listener *listener = argument;
    listener->accepted(listener, fd, peer);
}

/* With no file descriptor left, the socket stays readable, so retrying at once would spin. */
static void on_error(struct evconnlistener *socket, void *argument)
{
    struct listener *listener = argument;
    counter_inc(listener->failures);
    evconnlistener_disable(socket);
    event_add(listener->resume, &(struct timeval){.tv_usec = PAUSE_USEC});
}

static void on_resume(evutil_socket_t fd, short events, void *argument)
{
    (void)fd;
    (void)events;
    evconnlistener_enable(((struct listener *)argument)->socket);
}

bool listener_open(struct listener *listener, struct event_base *base, int fd,
                   listener_fn *accepted, counter_t *failures)
{
    *listener = (struct listener){
        .socket = evconnlistener_new(base, on_accept, listener,
                                     LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 0, fd),
        .resume = evtimer_new(base, on_resume, listener),
        .accepted = accepted,
        .failures = failures,
    };
    if (listener->socket)
        evconnlistener_set_error_cb(listener->socket, on_error);
    else
        close(fd);
    return listener->socket && listener->resume;
}

void listener_close(struct listener *listener)
{
    if (listener->socket)
        evconnlistener_free(listener->socket);
    if (listener->resume)
        event_free(listener->resume);
    *listener = (struct listener){0};
}
