#include "cluster/etcd_client.h"

#include <curl/curl.h>
#include <stdlib.h>

#define REPLY_MAX            (256U << 20)
#define CONNECT_TIMEOUT_MSEC 2000L
#define URL_SIZE             4200

/* The state of one channel. */
struct etcd_request {
    CURL *handle;
    etcd_client_reply_fn *reply; /* NULL while the channel is idle */
    bool is_stream;
    bool has_ended;
    CURLcode result;
    char *text; /* bytes received and not yet parsed */
    size_t len;
    size_t searched; /* how much of `text` is known to have no newline */
    size_t cap;
    char error[CURL_ERROR_SIZE];
};

struct etcd_client {
    struct event_base *base;
    const struct etcd_settings *settings;
    CURLM *multi; /* NULL until the first request, and again after it has reported an error */
    struct event *timer;
    struct curl_slist *headers;
    etcd_client_error_fn *failed;
    void *context;
    /*
     * There was no memory to poll a socket. This must be reported as an error, because a watch has
     * no timeout and would wait for ever.
     */
    bool socket_event_failed;
    struct etcd_request requests[ETCD_CHANNELS];
};

static size_t on_bytes(char *bytes, size_t size, size_t count, void *argument)
{
    struct etcd_request *request = argument;
    size_t len = size * count;
    if (request->len + len > request->cap) {
        char *larger = request->len + len <= REPLY_MAX
                           ? realloc(request->text, 2 * (request->len + len))
                           : NULL;
        if (!larger)
            return 0;
        request->text = larger;
        request->cap = 2 * (request->len + len);
    }
    memcpy(request->text + request->len, bytes, len);
    request->len += len;
    return len;
}

static void end_request(struct etcd_client *client, struct etcd_request *request)
{
    curl_multi_remove_handle(client->multi, request->handle);
    free(request->text);
    *request = (struct etcd_request){.handle = request->handle};
}

void etcd_client_cancel_all(struct etcd_client *client)
{
    for (struct etcd_request *request = client->requests;
         request < client->requests + ETCD_CHANNELS; request++)
        end_request(client, request);
}

/* Parses the first `len` bytes of `text` as one message, removes them, and calls a callback. */
static void deliver(struct etcd_client *client, struct etcd_request *request, size_t len)
{
    etcd_client_reply_fn *reply = request->reply;
    const char *error = "out of memory";
    json_t *message = NULL;
    const json_t *result = etcd_json_parse(request->text, len, &message) == PARSE_NO_MEMORY
                               ? NULL
                               : etcd_json_result(message, &error);
    request->len -= len;
    request->searched = 0;
    if (request->len > 0)
        memmove(request->text, request->text + len, request->len);
    if (!request->is_stream)
        end_request(client, request);
    if (result)
        reply(client->context, result);
    else
        client->failed(client->context, error);
    json_decref(message);
}

/* Delivers each complete line of a stream, and the reply or error of a request that has ended. */
static void process_request(struct etcd_client *client, struct etcd_request *request)
{
    while (request->is_stream && request->searched < request->len) {
        const char *end =
            memchr(request->text + request->searched, '\n', request->len - request->searched);
        request->searched = request->len;
        if (end)
            deliver(client, request, (size_t)(end + 1 - request->text));
    }
    if (!request->has_ended)
        return;
    char error[CURL_ERROR_SIZE];
    snprintf(error, sizeof(error), "%s",
             request->result == CURLE_OK ? "the watch has ended"
             : *request->error           ? request->error
                                         : curl_easy_strerror(request->result));
    if (request->result != CURLE_OK || request->is_stream)
        client->failed(client->context, error);
    else
        deliver(client, request, request->len);
}

/*
 * Runs libcurl when a socket is ready or its timer fires. Replies are delivered only after libcurl
 * has returned, because their callbacks start new requests and libcurl is not reentrant.
 */
static void on_ready(evutil_socket_t fd, short events, void *argument)
{
    struct etcd_client *client = argument;
    int count = 0;
    int ready =
        (events & EV_READ ? CURL_CSELECT_IN : 0) | (events & EV_WRITE ? CURL_CSELECT_OUT : 0);
    CURLMcode status = curl_multi_socket_action(
        client->multi, events & EV_TIMEOUT ? CURL_SOCKET_TIMEOUT : fd, ready, &count);
    if (status != CURLM_OK || client->socket_event_failed) {
        client->socket_event_failed = false;
        /*
         * After a failed allocation, libcurl 7.88 can keep a half-freed entry for a socket, and
         * then divides by zero when that socket's number is used again. So the handle must go.
         */
        etcd_client_cancel_all(client);
        curl_multi_cleanup(client->multi);
        client->multi = NULL;
        client->failed(client->context, "out of memory");
        return;
    }
    for (const CURLMsg *message; (message = curl_multi_info_read(client->multi, &count));) {
        for (struct etcd_request *request = client->requests;
             request < client->requests + ETCD_CHANNELS; request++) {
            request->has_ended |= request->handle == message->easy_handle;
            request->result =
                request->handle == message->easy_handle ? message->data.result : request->result;
        }
    }
    for (struct etcd_request *request = client->requests;
         request < client->requests + ETCD_CHANNELS; request++)
        process_request(client, request);
}

static int on_socket(CURL *handle, curl_socket_t fd, int wanted, void *argument, void *old)
{
    (void)handle;
    struct etcd_client *client = argument;
    short events =
        (short)((wanted & CURL_POLL_IN ? EV_READ : 0) | (wanted & CURL_POLL_OUT ? EV_WRITE : 0));
    if (old)
        event_free(old);
    struct event *event =
        events ? event_new(client->base, fd, (short)(events | EV_PERSIST), on_ready, client) : NULL;
    curl_multi_assign(client->multi, fd, event);
    client->socket_event_failed |= events && (!event || event_add(event, NULL) != 0);
    return 0;
}

static int on_timeout_set(CURLM *multi, long msec, void *argument)
{
    (void)multi;
    struct etcd_client *client = argument;
    if (msec < 0)
        return event_del(client->timer);
    return event_add(client->timer, &(struct timeval){msec / 1000, msec % 1000 * 1000});
}

/* Makes the multi handle if there is none. Returns false without memory. */
static bool ensure_multi(struct etcd_client *client)
{
    if (client->multi)
        return true;
    client->multi = curl_multi_init();
    if (!client->multi)
        return false;
    curl_multi_setopt(client->multi, CURLMOPT_SOCKETFUNCTION, on_socket);
    curl_multi_setopt(client->multi, CURLMOPT_SOCKETDATA, client);
    curl_multi_setopt(client->multi, CURLMOPT_TIMERFUNCTION, on_timeout_set);
    curl_multi_setopt(client->multi, CURLMOPT_TIMERDATA, client);
    return true;
}

static CURL *open_handle(const struct etcd_client *client, const struct etcd_settings *settings,
                         struct etcd_request *request)
{
    CURL *handle = curl_easy_init();
    if (!handle)
        return NULL;
    curl_easy_setopt(handle, CURLOPT_WRITEFUNCTION, on_bytes);
    curl_easy_setopt(handle, CURLOPT_WRITEDATA, request);
    curl_easy_setopt(handle, CURLOPT_ERRORBUFFER, request->error);
    curl_easy_setopt(handle, CURLOPT_HTTPHEADER, client->headers);
    curl_easy_setopt(handle, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    curl_easy_setopt(handle, CURLOPT_PROXY, "");
    curl_easy_setopt(handle, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(handle, CURLOPT_CONNECTTIMEOUT_MS, CONNECT_TIMEOUT_MSEC);
    curl_easy_setopt(handle, CURLOPT_MAXAGE_CONN, (long)settings->lease / 2);
    /* A watch can be idle for hours, and a firewall may drop an idle connection. */
    curl_easy_setopt(handle, CURLOPT_TCP_KEEPALIVE, 1L);
    curl_easy_setopt(handle, CURLOPT_TCP_KEEPIDLE, (long)settings->lease);
    curl_easy_setopt(handle, CURLOPT_TCP_KEEPINTVL, 1L);
    curl_easy_setopt(handle, CURLOPT_SSLCERT, settings->certificate);
    curl_easy_setopt(handle, CURLOPT_SSLKEY, settings->key);
    if (settings->ca) {
        curl_easy_setopt(handle, CURLOPT_CAINFO, settings->ca);
        curl_easy_setopt(handle, CURLOPT_CAPATH, NULL);
    }
    return handle;
}

struct etcd_client *etcd_client_new(struct event_base *base, const struct etcd_settings *settings,
                                    etcd_client_error_fn *failed, void *context)
{
    struct etcd_client *client = malloc(sizeof(*client));
    if (!client || curl_global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK) {
        free(client);
        return NULL;
    }
    /*
     * With the Hasleader header, an etcd member that has lost its leader returns errors and ends
     * its watches, so the node moves on to another member.
     */
    *client = (struct etcd_client){base,
                                   settings,
                                   NULL,
                                   evtimer_new(base, on_ready, client),
                                   curl_slist_append(NULL, "Grpc-Metadata-Hasleader: true"),
                                   failed,
                                   context,
                                   .requests = {{0}}};
    bool made = client->timer && client->headers &&
                curl_slist_append(client->headers, "Content-Type: application/json") &&
                curl_slist_append(client->headers, "Expect:");
    for (struct etcd_request *request = client->requests;
         made && request < client->requests + ETCD_CHANNELS; request++)
        made = (request->handle = open_handle(client, settings, request)) != NULL;
    if (!made) {
        etcd_client_free(client);
        return NULL;
    }
    return client;
}

void etcd_client_free(struct etcd_client *client)
{
    if (!client)
        return;
    etcd_client_cancel_all(client);
    for (struct etcd_request *request = client->requests;
         request < client->requests + ETCD_CHANNELS; request++)
        curl_easy_cleanup(request->handle);
    curl_multi_cleanup(client->multi);
    curl_slist_free_all(client->headers);
    if (client->timer)
        event_free(client->timer);
    free(client);
    curl_global_cleanup();
}

void etcd_client_post(struct etcd_client *client, enum etcd_channel channel, size_t endpoint,
                      const char *path, json_t *body, long timeout, etcd_client_reply_fn *reply)
{
    struct etcd_request *request = &client->requests[channel];
    char url[URL_SIZE];
    char *text = json_dumps(body, JSON_COMPACT);
    char from[sizeof("host!") + IP_TEXT_SIZE];
    const char *server = client->settings->endpoints[endpoint];
    const struct ip_addr *source = &client->settings->sources[endpoint];
    size_t len = strlen(server);
    snprintf(url, sizeof(url), "%.*s/v3/%s", (int)(len - (server[len - 1] == '/')), server, path);
    snprintf(from, sizeof(from), "host!%s", ip_format(source, (char[IP_TEXT_SIZE]){0}));
    json_decref(body);
    request->reply = reply;
    request->is_stream = timeout == 0;
    bool is_started = text && ensure_multi(client) &&
                      curl_easy_setopt(request->handle, CURLOPT_URL, url) == CURLE_OK &&
                      curl_easy_setopt(request->handle, CURLOPT_INTERFACE,
                                       ip_is_unspecified(source) ? NULL : from) == CURLE_OK &&
                      curl_easy_setopt(request->handle, CURLOPT_COPYPOSTFIELDS, text) == CURLE_OK &&
                      curl_easy_setopt(request->handle, CURLOPT_TIMEOUT_MS, timeout) == CURLE_OK &&
                      curl_multi_add_handle(client->multi, request->handle) == CURLM_OK;
    free(text);
    if (is_started)
        return;
    request->has_ended = true;
    request->result = CURLE_OUT_OF_MEMORY;
    event_active(client->timer, EV_TIMEOUT, 0);
}

bool etcd_client_is_busy(const struct etcd_client *client, enum etcd_channel channel)
{
    return client->requests[channel].reply != NULL;
}
