#include "admin/stats_socket.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <libgen.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/log.h"
#include "os/listener.h"
#include "os/system.h"
#include "release.h"

#define CLIENTS_MAX     32
#define LINE_MAX_LEN    4096
#define TIMEOUT_SECONDS 10

struct stats_socket {
    struct daemon_state *daemon;
    struct dispatcher *dispatcher;
    struct event_base *base;
    struct listener listener;
    const char *path;             /* NULL unless this daemon has bound the socket at that path */
    struct cds_list_head clients; /* oldest first */
    size_t client_count;
};

struct socket_client {
    struct cds_list_head in_clients;
    struct stats_socket *stats_socket;
    struct bufferevent *socket;
    struct invocation *invocation; /* the command in progress, or NULL */
    bool input_ended; /* the client has finished sending, or has sent too long a line */
};

static void close_client(struct socket_client *client)
{
    client->stats_socket->client_count--;
    cds_list_del(&client->in_clients);
    invocation_cancel(client->invocation);
    bufferevent_free(client->socket);
    free(client);
}

static int append(const char *text, size_t len, void *output)
{
    return evbuffer_add(output, text, len);
}

/*
 * Queues `reply` as one line, and frees it. A NULL reply is sent as "out of memory". Returns false
 * if the client must be closed.
 */
static bool respond(struct socket_client *client, json_t *reply)
{
    struct evbuffer *output = bufferevent_get_output(client->socket);
    reply = reply ? reply : fields_error("out of memory");
    bool written = fields_write(reply, append, output) && evbuffer_add(output, "\n", 1) == 0;
    json_decref(reply);
    return written;
}

/*
 * Reads from the client if it has neither a command in progress nor a reply to receive. Closes the
 * client unless `keep_open` is set.
 */
static void update_events(struct socket_client *client, bool keep_open)
{
    struct bufferevent *socket = client->socket;
    bool has_output = evbuffer_get_length(bufferevent_get_output(socket)) > 0;
    bool wants_input = !client->input_ended && !client->invocation && !has_output;
    /* Adding output also enables writing, but libevent does not report a failure to do so. */
    if (!keep_open ||
        (wants_input ? bufferevent_enable : bufferevent_disable)(socket, EV_READ) != 0 ||
        (has_output && bufferevent_enable(socket, EV_WRITE) != 0))
        close_client(client);
}

static void on_reply(void *caller, json_t *reply)
{
    struct socket_client *client = caller;
    client->invocation = NULL;
    update_events(client, respond(client, reply));
}

/* Parses a command and starts it. Returns false if the client must be closed. */
static bool take_line(struct socket_client *client, const char *line, size_t len)
{
    struct request request;
    json_t *error = request_parse(&request, line, len);
    client->invocation = error ? NULL
                               : invocation_start(client->stats_socket->dispatcher, &request, true,
                                                  on_reply, client);
    request_free(&request);
    return client->invocation || respond(client, error);
}

/*
 * Handles the next line of `input`, if a whole one has arrived. The client's last line needs no
 * newline. The line is copied to the stack, so a lack of memory cannot leave it unread in `input`.
 * Returns false if the client must be closed.
 */
static bool take_input(struct socket_client *client, struct evbuffer *input)
{
    char line[LINE_MAX_LEN + 1];
    size_t end_len = 0;
    ssize_t end = evbuffer_search_eol(input, NULL, &end_len, EVBUFFER_EOL_CRLF).pos;
    size_t len = end < 0 ? evbuffer_get_length(input) : (size_t)end;
    if (len > LINE_MAX_LEN) {
        evbuffer_drain(input, evbuffer_get_length(input));
        client->input_ended = true;
        return respond(client, fields_error("the line is too long"));
    }
    if (end < 0 && (!client->input_ended || len == 0))
        return !client->input_ended;
    evbuffer_remove(input, line, len);
    evbuffer_drain(input, end_len);
    line[len] = '\0';
    return take_line(client, line, len);
}

/* Serves one command at a time: the next is read only when the last reply has been sent. */
static void serve(struct bufferevent *socket, void *argument)
{
    struct socket_client *client = argument;
    if (!client->invocation && evbuffer_get_length(bufferevent_get_output(socket)) == 0)
        update_events(client, take_input(client, bufferevent_get_input(socket)));
}

static void on_event(struct bufferevent *socket, short events, void *argument)
{
    struct socket_client *client = argument;
    if (events != (BEV_EVENT_EOF | BEV_EVENT_READING)) {
        close_client(client);
        return;
    }
    client->input_ended = true;
    serve(socket, client);
}

static void on_accept(struct listener *listener, int fd, const struct sockaddr *peer)
{
    (void)peer;
    struct stats_socket *stats_socket = CONTAINER_OF(listener, struct stats_socket, listener);
    /* The oldest client is dropped, so that stalled clients cannot lock an operator out. */
    if (stats_socket->client_count == CLIENTS_MAX) {
        counter_inc(&stats_socket->daemon->counters.clients_dropped);
        close_client(CONTAINER_OF(stats_socket->clients.next, struct socket_client, in_clients));
    }
    struct socket_client *client = calloc(1, sizeof(*client));
    if (client)
        client->socket = bufferevent_socket_new(stats_socket->base, fd, BEV_OPT_CLOSE_ON_FREE);
    if (!client || !client->socket) {
        free(client);
        close(fd);
        return;
    }
    client->stats_socket = stats_socket;
    cds_list_add_tail(&client->in_clients, &stats_socket->clients);
    stats_socket->client_count++;
    bufferevent_setcb(client->socket, serve, serve, on_event, client);
    bufferevent_set_timeouts(client->socket, NULL, &(struct timeval){.tv_sec = TIMEOUT_SECONDS});
    serve(client->socket, client);
}

/*
 * Removes a stale socket that a killed daemon left at `address`, and never any other file. Returns
 * NULL, or the reason why the path cannot be used.
 */
static const char *clear_path(const struct sockaddr_un *address)
{
    struct stat status;
    if (lstat(address->sun_path, &status) != 0)
        return NULL;
    if (!S_ISSOCK(status.st_mode))
        return "something that is not a socket is there";
    int probe = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    int error = connect(probe, (const struct sockaddr *)address, sizeof(*address)) ? errno : 0;
    close(probe);
    if (error == 0 || error == EAGAIN)
        return "another farlinkd is using it";
    if (error != ECONNREFUSED)
        return strerror(error);
    return unlink(address->sun_path) == 0 ? NULL : strerror(errno);
}

/* Creates the socket, and its folder if that is missing. Returns NULL, or why that failed. */
static const char *listen_at(struct stats_socket *stats_socket, const char *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    char folder[sizeof(address.sun_path)];
    snprintf(address.sun_path, sizeof(address.sun_path), "%s", path);
    memcpy(folder, address.sun_path, sizeof(folder));
    if (!system_make_folder(dirname(folder), 0755))
        return strerror(errno);
    const char *reason = clear_path(&address);
    if (reason)
        return reason;

    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return strerror(errno);
    if (bind(fd, (struct sockaddr *)&address, sizeof(address)) == 0)
        stats_socket->path = path;
    /* Nobody can connect before listen(), so the mode is right from the first client on. */
    if (!stats_socket->path || chmod(path, 0660) != 0 || listen(fd, CLIENTS_MAX) != 0) {
        reason = strerror(errno);
        close(fd);
        return reason;
    }
    return listener_open(&stats_socket->listener, stats_socket->base, fd, on_accept,
                         &stats_socket->daemon->counters.clients_dropped)
               ? NULL
               : "out of memory";
}

struct stats_socket *stats_socket_open(struct event_base *base, struct daemon_state *daemon,
                                       struct dispatcher *dispatcher)
{
    struct stats_socket *stats_socket = calloc(1, sizeof(*stats_socket));
    if (!stats_socket) {
        log_error("out of memory");
        return NULL;
    }
    stats_socket->base = base;
    stats_socket->daemon = daemon;
    stats_socket->dispatcher = dispatcher;
    CDS_INIT_LIST_HEAD(&stats_socket->clients);
    const char *configured = daemon->config->control;
    const char *reason = listen_at(stats_socket, configured ? configured : FARLINK_DEFAULT_SOCKET);
    if (reason && configured) {
        log_error("server.control: cannot listen on %s: %s; choose another path", configured,
                  reason);
        stats_socket_close(stats_socket);
        return NULL;
    }
    if (reason)
        log_warning("going on without a stats socket: %s: %s; server.control sets another path",
                    FARLINK_DEFAULT_SOCKET, reason);
    return stats_socket;
}

const char *stats_socket_path(const struct stats_socket *stats_socket)
{
    return stats_socket->path;
}

void stats_socket_close(struct stats_socket *stats_socket)
{
    if (!stats_socket)
        return;
    struct socket_client *client = NULL;
    struct socket_client *next = NULL;
    cds_list_for_each_entry_safe(client, next, &stats_socket->clients, in_clients)
        close_client(client);
    listener_close(&stats_socket->listener);
    if (stats_socket->path)
        unlink(stats_socket->path);
    free(stats_socket);
}
