#include "admin/http.h"

#include <microhttpd.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <unistd.h>

#include "admin/health.h"
#include "admin/metrics.h"
#include "os/listener.h"
#include "os/socket.h"
#include "os/system.h"

#define CONNECTIONS_MAX        64U
#define CONNECTIONS_PER_CLIENT 16U
#define TIMEOUT_SECONDS        10U
/* While clients have more than this many bytes of replies unread, only /healthz is served. */
#define UNREAD_MAX (64 << 20)

#define API_COMMANDS                                                                       \
    "status stats links history browse cache explain subscriptions registrations network " \
    "delegation"
#define PLAIN_TEXT "text/plain; charset=utf-8"
#define CSP        "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"

extern const char page_html[], page_css[], page_js[], page_icon[]; /* page/page.S */

static const struct asset {
    const char *path;
    const char *type; /* the Content-Type */
    const char *text;
} assets[] = {
    {"/", "text/html; charset=utf-8", page_html},
    {"/page.css", "text/css; charset=utf-8", page_css},
    {"/page.js", "text/javascript; charset=utf-8", page_js},
    {"/icon.svg", "image/svg+xml", page_icon},
};

struct http {
    struct daemon_state *daemon;
    struct dispatcher *dispatcher;
    struct listener listener;
    struct MHD_Daemon *server;
    struct event *on_ready;       /* fires when libmicrohttpd has work to do */
    size_t unread_bytes;          /* the size of all bodies that libmicrohttpd still holds */
    struct cds_list_head running; /* the bodies that wait for a command */
};

/* The body of a response. While a command runs for it, the connection is suspended. */
struct body {
    struct http *http;
    struct MHD_Connection *connection;
    FILE *out; /* writes to `text` and `len`; NULL once the body is complete */
    char *text;
    size_t len;
    const char *type;
    unsigned status;
    struct cds_list_head in_running;
    struct invocation *invocation;
    json_t *stats; /* for the metrics, while their second command runs */
};

/* Each put_ function writes a body and returns the HTTP status, or starts a command and returns: */
#define STATUS_PENDING 0U

static unsigned refuse(struct body *body, unsigned status, const char *text)
{
    fprintf(body->out, "%s\n", text);
    return status;
}

static bool is_busy(const struct body *body)
{
    return body->http->unread_bytes > UNREAD_MAX;
}

static unsigned put_busy(struct body *body)
{
    counter_inc(&body->http->daemon->counters.http_busy);
    return refuse(body, MHD_HTTP_SERVICE_UNAVAILABLE, "too many replies are still unread");
}

/* Sets `status`, which is STATUS_PENDING if the text could not be written. */
static void complete_body(struct body *body, unsigned status)
{
    body->status = fclose(body->out) == 0 ? status : STATUS_PENDING;
    body->out = NULL;
    body->http->unread_bytes += body->len;
}

/* Completes a body that waited for a command. libmicrohttpd then calls on_request() again. */
static void resume(struct body *body, unsigned status)
{
    body->invocation = NULL;
    json_decref(body->stats);
    cds_list_del(&body->in_running);
    complete_body(body, status);
    MHD_resume_connection(body->connection);
    event_active(body->http->on_ready, EV_READ, 0);
}

/* Starts a command without an operator's rights. */
static unsigned put_command(struct body *body, struct request *request, invocation_done_fn *done)
{
    body->invocation = invocation_start(body->http->dispatcher, request, false, done, body);
    return body->invocation ? STATUS_PENDING : MHD_HTTP_INTERNAL_SERVER_ERROR;
}

static unsigned put_line(struct body *body, const char *line, invocation_done_fn *done)
{
    struct request request;
    json_t *error = request_parse(&request, line, strlen(line));
    unsigned status = error ? MHD_HTTP_INTERNAL_SERVER_ERROR : put_command(body, &request, done);
    json_decref(error);
    request_free(&request);
    return status;
}

static unsigned put_metrics(struct body *body, json_t *links)
{
    json_t *problems = links ? health_problems(body->http->daemon) : NULL;
    if (!problems)
        return MHD_HTTP_INTERNAL_SERVER_ERROR;
    body->type = "text/plain; version=0.0.4; charset=utf-8";
    metrics_write(body->out, body->stats, links, json_array_size(problems) == 0);
    json_decref(problems);
    return MHD_HTTP_OK;
}

static void on_links_for_metrics(void *body, json_t *links)
{
    resume(body, is_busy(body) ? put_busy(body) : put_metrics(body, links));
    json_decref(links);
}

static void on_stats_for_metrics(void *caller, json_t *stats)
{
    struct body *body = caller;
    body->stats = stats;
    if (!stats || put_line(body, "links --brief", on_links_for_metrics) != STATUS_PENDING)
        resume(body, MHD_HTTP_INTERNAL_SERVER_ERROR);
}

static unsigned put_health(struct body *body)
{
    json_t *problems = health_problems(body->http->daemon);
    bool healthy = problems && json_array_size(problems) == 0;
    size_t index = 0;
    const json_t *problem = NULL;
    json_array_foreach(problems, index, problem)
        fprintf(body->out, "%s\n", json_string_value(problem));
    fputs(healthy ? "ok\n" : "", body->out);
    json_decref(problems);
    return healthy ? MHD_HTTP_OK : MHD_HTTP_SERVICE_UNAVAILABLE;
}

struct query_string {
    struct request request;
    json_t *error;
};

static enum MHD_Result take_parameter(void *argument, enum MHD_ValueKind kind, const char *key,
                                      size_t key_len, const char *value, size_t len)
{
    (void)kind;
    struct query_string *query = argument;
    query->error = strlen(key) != key_len || (value && strlen(value) != len)
                       ? fields_error("a parameter holds a zero byte")
                       : request_set(&query->request, key, value ? value : "");
    return query->error ? MHD_NO : MHD_YES;
}

static int append(const char *text, size_t len, void *out)
{
    return fwrite(text, 1, len, out) == len ? 0 : -1;
}

static unsigned put_reply(struct body *body, json_t *reply)
{
    unsigned status = json_object_get(reply, "error") ? MHD_HTTP_BAD_REQUEST : MHD_HTTP_OK;
    body->type = "application/json";
    if (!fields_write(reply, append, body->out))
        status = MHD_HTTP_INTERNAL_SERVER_ERROR;
    fputc('\n', body->out);
    return status;
}

static void on_api_reply(void *body, json_t *reply)
{
    resume(body, is_busy(body) ? put_busy(body) : put_reply(body, reply));
    json_decref(reply);
}

static unsigned put_api(struct body *body, const char *command)
{
    struct query_string query;
    query.error = request_start(&query.request, command);
    if (!query.error)
        MHD_get_connection_values_n(body->connection, MHD_GET_ARGUMENT_KIND, take_parameter,
                                    &query);
    json_t *error = query.error ? query.error : request_finish(&query.request);
    unsigned status =
        error ? put_reply(body, error) : put_command(body, &query.request, on_api_reply);
    request_free(&query.request);
    json_decref(error);
    return status;
}

/* Calls the put_ function for a request. */
static unsigned route(struct body *body, const char *method, const char *path)
{
    if (strcmp(method, "GET") != 0 && strcmp(method, "HEAD") != 0)
        return refuse(body, MHD_HTTP_METHOD_NOT_ALLOWED, "this server is read-only");
    if (strcmp(path, "/healthz") == 0)
        return put_health(body);
    if (is_busy(body))
        return put_busy(body);
    if (strcmp(path, "/metrics") == 0)
        return put_line(body, "stats", on_stats_for_metrics);
    if (strncmp(path, "/api/", 5) == 0 && words_find(API_COMMANDS, path + 5) >= 0)
        return put_api(body, path + 5);
    for (const struct asset *asset = assets; asset < assets + ARRAY_LEN(assets); asset++) {
        if (strcmp(path, asset->path) == 0) {
            body->type = asset->type;
            fputs(asset->text, body->out);
            return MHD_HTTP_OK;
        }
    }
    return refuse(body, MHD_HTTP_NOT_FOUND,
                  "try /, /healthz, /metrics, or /api/ and one of: " API_COMMANDS);
}

static void free_body(void *argument)
{
    struct body *body = argument;
    body->http->unread_bytes -= body->len;
    free(body->text);
    free(body);
}

/* Queues the response. `body` is freed once it has been sent, or at once after a failure. */
static enum MHD_Result send_body(struct body *body)
{
    struct MHD_Response *response = body->status != STATUS_PENDING
                                        ? MHD_create_response_from_buffer_with_free_callback_cls(
                                              body->len, body->text, free_body, body)
                                        : NULL;
    if (!response) {
        free_body(body);
        return MHD_NO;
    }
    MHD_add_response_header(response, "Content-Type", body->type);
    MHD_add_response_header(response, "Content-Security-Policy", CSP);
    MHD_add_response_header(response, "X-Content-Type-Options", "nosniff");
    MHD_add_response_header(response, "Cache-Control", "no-store");
    MHD_add_response_header(response, "Allow", "GET, HEAD");
    enum MHD_Result result = MHD_queue_response(body->connection, body->status, response);
    MHD_destroy_response(response);
    return result;
}

static bool is_allowed(struct http *http, const struct sockaddr *peer)
{
    struct ip_addr client = system_endpoint_of(peer).addr;
    return prefix_set_contains(&http->daemon->config->http_allow, &client);
}

/*
 * libmicrohttpd calls this function when the headers have arrived, and again when the request is
 * complete. A response to the first call closes the connection, so a GET is answered at the second.
 * `*state` is `http` between those calls, and the body while the connection is suspended.
 */
static enum MHD_Result on_request(void *argument, struct MHD_Connection *connection,
                                  const char *path, const char *method, const char *version,
                                  const char *upload, size_t *upload_len, void **state)
{
    (void)version;
    (void)upload;
    struct http *http = argument;
    const union MHD_ConnectionInfo *peer =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CLIENT_ADDRESS);
    if (*state && *state != http) {
        struct body *complete = *state;
        *state = http;
        return send_body(complete);
    }
    /* A reload may have changed server.http-allow since the connection was accepted. */
    if (*upload_len > 0 || !is_allowed(http, peer->client_addr))
        return MHD_NO;
    if (!*state && strcmp(method, "GET") == 0) {
        *state = http;
        return MHD_YES;
    }
    struct body *body = malloc(sizeof(*body));
    if (body) {
        *body = (struct body){.http = http, .connection = connection, .type = PLAIN_TEXT};
        body->out = open_memstream(&body->text, &body->len);
    }
    if (!body || !body->out) {
        free(body);
        return MHD_NO;
    }
    counter_inc(&http->daemon->counters.http_requests);
    unsigned status = route(body, method, path);
    if (status != STATUS_PENDING) {
        complete_body(body, status);
        return send_body(body);
    }
    *state = body;
    cds_list_add_tail(&body->in_running, &http->running);
    MHD_suspend_connection(connection);
    return MHD_YES;
}

/* Frees the body of a request whose connection was closed before on_request() could send it. */
static void on_request_ended(void *http, struct MHD_Connection *connection, void **state,
                             enum MHD_RequestTerminationCode why)
{
    (void)connection;
    (void)why;
    if (*state && *state != http)
        free_body(*state);
}

/* Lets libmicrohttpd work, then waits for its epoll descriptor or its next time-out. */
static void on_ready(evutil_socket_t fd, short events, void *argument)
{
    (void)fd;
    (void)events;
    struct http *http = argument;
    unsigned long long msec = 0;
    MHD_run(http->server);
    bool has_timeout = MHD_get_timeout(http->server, &msec) == MHD_YES;
    struct timeval delay = {(time_t)(msec / 1000), (suseconds_t)(msec % 1000 * 1000)};
    event_add(http->on_ready, has_timeout ? &delay : NULL);
}

static void on_accept(struct listener *listener, int fd, const struct sockaddr *peer)
{
    struct http *http = CONTAINER_OF(listener, struct http, listener);
    socklen_t len =
        peer->sa_family == AF_INET ? sizeof(struct sockaddr_in) : sizeof(struct sockaddr_in6);
    bool allowed = is_allowed(http, peer);
    if (!allowed) {
        struct ip_addr client = system_endpoint_of(peer).addr;
        log_warning("HTTP: %s is not in server.http-allow",
                    ip_format(&client, (char[IP_TEXT_SIZE]){0}));
        close(fd);
    }
    if (!allowed || MHD_add_connection(http->server, fd, peer, len) != MHD_YES)
        counter_inc(&http->daemon->counters.http_refused);
    else
        event_active(http->on_ready, EV_READ, 0);
}

static bool start(struct http *http, struct event_base *base)
{
    const struct ip_endpoint *endpoint = &http->daemon->config->http;
    http->server = MHD_start_daemon(
        MHD_USE_EPOLL | MHD_USE_NO_LISTEN_SOCKET | MHD_ALLOW_SUSPEND_RESUME, 0, NULL, NULL,
        on_request, http, MHD_OPTION_CONNECTION_LIMIT, CONNECTIONS_MAX,
        MHD_OPTION_PER_IP_CONNECTION_LIMIT, CONNECTIONS_PER_CLIENT, MHD_OPTION_CONNECTION_TIMEOUT,
        TIMEOUT_SECONDS, MHD_OPTION_NOTIFY_COMPLETED, on_request_ended, http, MHD_OPTION_END);
    if (http->server)
        http->on_ready =
            event_new(base, MHD_get_daemon_info(http->server, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd,
                      EV_READ, on_ready, http);
    if (!http->on_ready)
        return log_failure("cannot start the HTTP server");
    int fd = socket_bind(endpoint, "HTTP", false, LOG_LEVEL_ERROR);
    if (fd < 0)
        return false;
    log_info("HTTP on %s", ip_endpoint_format(endpoint, (char[IP_TEXT_SIZE]){0}));
    return listener_open(&http->listener, base, fd, on_accept,
                         &http->daemon->counters.http_refused) ||
           log_failure("out of memory");
}

struct http *http_open(struct event_base *base, struct daemon_state *daemon,
                       struct dispatcher *dispatcher)
{
    struct http *http = calloc(1, sizeof(*http));
    if (!http) {
        log_error("out of memory");
        return NULL;
    }
    CDS_INIT_LIST_HEAD(&http->running);
    http->daemon = daemon;
    http->dispatcher = dispatcher;
    if (start(http, base))
        return http;
    http_close(http);
    return NULL;
}

void http_close(struct http *http)
{
    if (!http)
        return;
    listener_close(&http->listener);
    /* libmicrohttpd aborts if it is stopped while a connection is suspended. */
    while (!cds_list_empty(&http->running)) {
        struct body *body = CONTAINER_OF(http->running.next, struct body, in_running);
        invocation_cancel(body->invocation);
        resume(body, MHD_HTTP_SERVICE_UNAVAILABLE);
    }
    if (http->on_ready)
        event_free(http->on_ready);
    if (http->server)
        MHD_stop_daemon(http->server);
    free(http);
}
