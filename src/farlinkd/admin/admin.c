#include "admin/admin.h"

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
#include "reload.h"

#define CLIENTS_MAX     32
#define LINE_MAX_LEN    4096
#define TIMEOUT_SECONDS 10

struct admin {
    struct running *running;
    struct event_base *base;
    struct listener listener;
    const char *path; /* NULL unless the socket there is ours */
    struct cds_list_head clients;
    size_t client_count;
    counter_t dropped; /* clients pushed out, or not accepted */
};

struct client {
    struct cds_list_head in_admin;
    struct admin *admin;
    struct bufferevent *socket;
    bool ended;
};

static void close_client(struct client *client)
{
    client->admin->client_count--;
    cds_list_del(&client->in_admin);
    bufferevent_free(client->socket);
    free(client);
}

static json_t *try_reload(struct running *running)
{
    char fault[LOG_TEXT_SIZE] = "";
    log_copy_error(fault);
    bool reloaded = reload(running);
    log_copy_error(NULL);
    return reloaded ? json_pack("{ss}", "reloaded", running->file)
                    : json_pack("{ss}", "error", fault);
}

static json_t *execute(const struct admin *admin, const char *line, size_t len)
{
    if (strlen(line) != len)
        return json_pack("{ss}", "error", "the line holds a zero byte");
    if (strcmp(line, "stats") == 0)
        return report_stats(admin->running, counter_get(&admin->dropped));
    if (strcmp(line, "links") == 0)
        return report_links(admin->running);
    if (strcmp(line, "reload") == 0)
        return try_reload(admin->running);
    return json_pack("{ss}", "error", "unknown command; the commands are stats, links and reload");
}

static int append(const char *text, size_t len, void *output)
{
    return evbuffer_add(output, text, len);
}

static bool respond(struct client *client, json_t *reply)
{
    struct evbuffer *output = bufferevent_get_output(client->socket);
    bool written = json_dump_callback(reply, append, output, JSON_COMPACT) == 0 &&
                   evbuffer_add(output, "\n", 1) == 0;
    json_decref(reply);
    return written;
}

/* One command at a time: the next is read when this one's reply has gone. */
static void serve(struct bufferevent *socket, void *argument)
{
    struct client *client = argument;
    struct evbuffer *input = bufferevent_get_input(socket);
    if (evbuffer_get_length(bufferevent_get_output(socket)) > 0)
        return;
    size_t len = 0;
    char *line = evbuffer_readln(input, &len, EVBUFFER_EOL_CRLF);
    bool goes_on = !client->ended;
    if (line) {
        goes_on = respond(client, execute(client->admin, line, len));
    } else if (evbuffer_get_length(input) >= LINE_MAX_LEN) {
        evbuffer_drain(input, evbuffer_get_length(input));
        client->ended = true;
        goes_on = respond(client, json_pack("{ss}", "error", "the line is too long"));
    }
    free(line);
    if (!goes_on)
        close_client(client);
    else if (client->ended || evbuffer_get_length(bufferevent_get_output(socket)) > 0)
        bufferevent_disable(socket, EV_READ);
    else
        bufferevent_enable(socket, EV_READ);
}

static void on_event(struct bufferevent *socket, short events, void *argument)
{
    struct client *client = argument;
    if (events != (BEV_EVENT_EOF | BEV_EVENT_READING)) {
        close_client(client);
        return;
    }
    struct evbuffer *input = bufferevent_get_input(socket);
    evbuffer_unfreeze(input, 0);
    if (evbuffer_get_length(input) > 0) /* a last line may lack its end */
        evbuffer_add(input, "\n", 1);
    client->ended = true;
    serve(socket, client);
}

static void on_accept(struct listener *listener, int fd, const struct sockaddr *peer)
{
    (void)peer;
    struct admin *admin = CONTAINER_OF(listener, struct admin, listener);
    /* The oldest makes way, so stalled clients cannot lock an operator out. */
    if (admin->client_count == CLIENTS_MAX) {
        counter_inc(&admin->dropped);
        close_client(CONTAINER_OF(admin->clients.next, struct client, in_admin));
    }
    struct client *client = calloc(1, sizeof(*client));
    if (client)
        client->socket = bufferevent_socket_new(admin->base, fd, BEV_OPT_CLOSE_ON_FREE);
    if (!client || !client->socket) {
        free(client);
        close(fd);
        return;
    }
    client->admin = admin;
    cds_list_add_tail(&client->in_admin, &admin->clients);
    admin->client_count++;
    bufferevent_setcb(client->socket, serve, serve, on_event, client);
    bufferevent_set_timeouts(client->socket, NULL, &(struct timeval){.tv_sec = TIMEOUT_SECONDS});
    bufferevent_enable(client->socket, EV_READ);
}

/* Removes a socket that a killed run left, and nothing else. Returns NULL, or the obstacle. */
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

static const char *listen_at(struct admin *admin, const char *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    char folder[sizeof(address.sun_path)];
    snprintf(address.sun_path, sizeof(address.sun_path), "%s", path);
    memcpy(folder, address.sun_path, sizeof(folder));
    if (!system_make_folder(dirname(folder), 0755))
        return strerror(errno);
    const char *obstacle = clear_path(&address);
    if (obstacle)
        return obstacle;

    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return strerror(errno);
    if (bind(fd, (struct sockaddr *)&address, sizeof(address)) == 0)
        admin->path = path;
    /* Nobody can connect before listen(), so the mode is right from the first client on. */
    if (!admin->path || chmod(path, 0660) != 0 || listen(fd, CLIENTS_MAX) != 0) {
        obstacle = strerror(errno);
        close(fd);
        return obstacle;
    }
    return listener_open(&admin->listener, admin->base, fd, on_accept, &admin->dropped)
               ? NULL
               : "out of memory";
}

struct admin *admin_open(struct event_base *base, struct running *running)
{
    struct admin *admin = calloc(1, sizeof(*admin));
    if (!admin) {
        log_error("out of memory");
        return NULL;
    }
    admin->base = base;
    admin->running = running;
    CDS_INIT_LIST_HEAD(&admin->clients);
    const char *configured = running->config->control;
    const char *obstacle = listen_at(admin, configured ? configured : FARLINK_DEFAULT_SOCKET);
    if (obstacle && configured) {
        log_error("server.control: cannot listen on %s: %s; choose another path", configured,
                  obstacle);
        admin_close(admin);
        return NULL;
    }
    if (obstacle)
        log_warning("going on without a stats socket: %s: %s; server.control sets another path",
                    FARLINK_DEFAULT_SOCKET, obstacle);
    return admin;
}

void admin_close(struct admin *admin)
{
    if (!admin)
        return;
    struct client *client = NULL;
    struct client *next = NULL;
    cds_list_for_each_entry_safe(client, next, &admin->clients, in_admin)
        close_client(client);
    listener_close(&admin->listener);
    if (admin->path)
        unlink(admin->path);
    free(admin);
}
