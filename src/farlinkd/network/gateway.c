#include "network/gateway.h"

#include <curl/curl.h>
#include <openssl/evp.h>
#include <stdlib.h>

#define REPLY_MAX    (256U << 20)
#define CONNECT_MSEC 2000L
#define NUMBER_SIZE  24
#define URL_SIZE     4200

struct call {
    CURL *handle;
    gateway_reply_fn *reply; /* NULL while the line is free */
    bool is_stream;
    bool has_ended;
    CURLcode result;
    char *text;
    size_t len;
    size_t searched; /* for the end of a line */
    size_t cap;
    char error[CURL_ERROR_SIZE];
};

struct gateway {
    struct event_base *base;
    const struct etcd_settings *settings;
    CURLM *multi;
    struct event *timer;
    struct curl_slist *headers;
    gateway_fault_fn *failed;
    void *context;
    struct call calls[GATEWAY_LINES];
};

static size_t on_bytes(char *bytes, size_t size, size_t count, void *argument)
{
    struct call *call = argument;
    size_t len = size * count;
    if (call->len + len > call->cap) {
        char *larger =
            call->len + len <= REPLY_MAX ? realloc(call->text, 2 * (call->len + len)) : NULL;
        if (!larger)
            return 0;
        call->text = larger;
        call->cap = 2 * (call->len + len);
    }
    memcpy(call->text + call->len, bytes, len);
    call->len += len;
    return len;
}

static void end_call(struct gateway *gateway, struct call *call)
{
    curl_multi_remove_handle(gateway->multi, call->handle);
    free(call->text);
    *call = (struct call){.handle = call->handle};
}

void gateway_hang_up(struct gateway *gateway)
{
    for (struct call *call = gateway->calls; call < gateway->calls + GATEWAY_LINES; call++)
        end_call(gateway, call);
}

/*
 * Values are nearly all of a reply, and the JSON parser reads a byte at a time. Base64 has no
 * quotes or escapes, so each is set aside at once, and its position among `values` is left in its
 * place.
 */
static json_t *parse(char *text, size_t len, json_t *values)
{
    static const char mark[] = "\"value\":\"";
    const char *end = text + len;
    const char *from = text;
    char *to = text;
    for (const char *at; (at = memmem(from, (size_t)(end - from), mark, strlen(mark)));) {
        const char *value = at + strlen(mark);
        const char *close = memchr(value, '"', (size_t)(end - value));
        if (!close)
            return NULL;
        bool is_long = close - value > NUMBER_SIZE;
        size_t kept = (size_t)((is_long ? value - 1 : close + 1) - from);
        if (is_long && json_array_append_new(
                           values, json_stringn_nocheck(value, (size_t)(close - value))) != 0)
            return NULL;
        to = (char *)memmove(to, from, kept) + kept;
        to += is_long ? snprintf(to, NUMBER_SIZE, "%zu", json_array_size(values) - 1) : 0;
        from = close + 1;
    }
    memmove(to, from, (size_t)(end - from));
    return json_loadb(text, (size_t)(to - text + end - from), 0, NULL);
}

/* Puts them back. */
static void restore(json_t *list, const char *inner, const json_t *values)
{
    for (size_t i = 0; i < json_array_size(list); i++) {
        json_t *pair =
            inner ? json_object_get(json_array_get(list, i), inner) : json_array_get(list, i);
        const json_t *position = json_object_get(pair, "value");
        if (json_is_integer(position))
            json_object_set(pair, "value",
                            json_array_get(values, (size_t)json_integer_value(position)));
    }
}

/* Parses the first `len` bytes and takes them away. A stream wraps its replies and its errors. */
static void deliver(struct gateway *gateway, struct call *call, size_t len)
{
    gateway_reply_fn *reply = call->reply;
    json_t *values = json_array();
    json_t *message = len > 0 ? parse(call->text, len, values) : NULL;
    const json_t *error = json_object_get(message, "error");
    const json_t *result = json_object_get(message, "result");
    const char *fault =
        json_string_value(json_object_get(json_is_object(error) ? error : message, "message"));
    result = result ? result : message;
    restore(json_object_get(result, "kvs"), NULL, values);
    restore(json_object_get(result, "events"), "kv", values);
    json_decref(values);
    call->len -= len;
    call->searched = 0;
    if (call->len > 0)
        memmove(call->text, call->text + len, call->len);
    if (!call->is_stream)
        end_call(gateway, call);
    if (error || fault || !json_object_get(result, "header"))
        gateway->failed(gateway->context,
                        fault ? fault : "the reply is not from etcd's v3 gateway");
    else
        reply(gateway->context, result);
    json_decref(message);
}

static void serve(struct gateway *gateway, struct call *call)
{
    while (call->is_stream && call->searched < call->len) {
        const char *end = memchr(call->text + call->searched, '\n', call->len - call->searched);
        call->searched = call->len;
        if (end)
            deliver(gateway, call, (size_t)(end + 1 - call->text));
    }
    if (!call->has_ended)
        return;
    char fault[CURL_ERROR_SIZE];
    snprintf(fault, sizeof(fault), "%s",
             call->result == CURLE_OK ? "the watch has ended"
             : *call->error           ? call->error
                                      : curl_easy_strerror(call->result));
    if (call->result != CURLE_OK || call->is_stream)
        gateway->failed(gateway->context, fault);
    else
        deliver(gateway, call, call->len);
}

/* Replies wait until libcurl has returned, since it may not be called from within itself. */
static void on_ready(evutil_socket_t fd, short events, void *argument)
{
    struct gateway *gateway = argument;
    int count = 0;
    curl_multi_socket_action(gateway->multi, events & EV_TIMEOUT ? CURL_SOCKET_TIMEOUT : fd,
                             (events & EV_READ ? CURL_CSELECT_IN : 0) |
                                 (events & EV_WRITE ? CURL_CSELECT_OUT : 0),
                             &count);
    for (const CURLMsg *news; (news = curl_multi_info_read(gateway->multi, &count));) {
        for (struct call *call = gateway->calls; call < gateway->calls + GATEWAY_LINES; call++) {
            call->has_ended |= call->handle == news->easy_handle;
            call->result = call->handle == news->easy_handle ? news->data.result : call->result;
        }
    }
    for (struct call *call = gateway->calls; call < gateway->calls + GATEWAY_LINES; call++)
        serve(gateway, call);
}

static int on_socket(CURL *handle, curl_socket_t fd, int wish, void *argument, void *old)
{
    (void)handle;
    struct gateway *gateway = argument;
    short events =
        (short)((wish & CURL_POLL_IN ? EV_READ : 0) | (wish & CURL_POLL_OUT ? EV_WRITE : 0));
    if (old)
        event_free(old);
    struct event *event =
        events ? event_new(gateway->base, fd, (short)(events | EV_PERSIST), on_ready, gateway)
               : NULL;
    curl_multi_assign(gateway->multi, fd, event);
    if (event) /* otherwise the request times out */
        event_add(event, NULL);
    return 0;
}

static int on_timeout_set(CURLM *multi, long msec, void *argument)
{
    (void)multi;
    struct gateway *gateway = argument;
    if (msec < 0)
        return event_del(gateway->timer);
    return event_add(gateway->timer, &(struct timeval){msec / 1000, msec % 1000 * 1000});
}

static CURL *open_handle(const struct gateway *gateway, const struct etcd_settings *settings,
                         struct call *call)
{
    CURL *handle = curl_easy_init();
    if (!handle)
        return NULL;
    curl_easy_setopt(handle, CURLOPT_WRITEFUNCTION, on_bytes);
    curl_easy_setopt(handle, CURLOPT_WRITEDATA, call);
    curl_easy_setopt(handle, CURLOPT_ERRORBUFFER, call->error);
    curl_easy_setopt(handle, CURLOPT_HTTPHEADER, gateway->headers);
    curl_easy_setopt(handle, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    curl_easy_setopt(handle, CURLOPT_PROXY, "");
    curl_easy_setopt(handle, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(handle, CURLOPT_CONNECTTIMEOUT_MS, CONNECT_MSEC);
    curl_easy_setopt(handle, CURLOPT_MAXAGE_CONN, (long)settings->lease / 2);
    /* A watch is silent for hours, and a firewall may forget it. */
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

struct gateway *gateway_new(struct event_base *base, const struct etcd_settings *settings,
                            gateway_fault_fn *failed, void *context)
{
    struct gateway *gateway = malloc(sizeof(*gateway));
    if (!gateway || curl_global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK) {
        free(gateway);
        return NULL;
    }
    /* With this header, a member that has lost its leader says so, and ends its watches. */
    *gateway = (struct gateway){base,
                                settings,
                                curl_multi_init(),
                                evtimer_new(base, on_ready, gateway),
                                curl_slist_append(NULL, "Grpc-Metadata-Hasleader: true"),
                                failed,
                                context,
                                .calls = {{0}}};
    bool made = gateway->multi && gateway->timer && gateway->headers &&
                curl_slist_append(gateway->headers, "Content-Type: application/json") &&
                curl_slist_append(gateway->headers, "Expect:");
    for (struct call *call = gateway->calls; made && call < gateway->calls + GATEWAY_LINES; call++)
        made = (call->handle = open_handle(gateway, settings, call)) != NULL;
    if (!made) {
        gateway_free(gateway);
        return NULL;
    }
    curl_multi_setopt(gateway->multi, CURLMOPT_SOCKETFUNCTION, on_socket);
    curl_multi_setopt(gateway->multi, CURLMOPT_SOCKETDATA, gateway);
    curl_multi_setopt(gateway->multi, CURLMOPT_TIMERFUNCTION, on_timeout_set);
    curl_multi_setopt(gateway->multi, CURLMOPT_TIMERDATA, gateway);
    return gateway;
}

void gateway_free(struct gateway *gateway)
{
    if (!gateway)
        return;
    gateway_hang_up(gateway);
    for (struct call *call = gateway->calls; call < gateway->calls + GATEWAY_LINES; call++)
        curl_easy_cleanup(call->handle);
    curl_multi_cleanup(gateway->multi);
    curl_slist_free_all(gateway->headers);
    if (gateway->timer)
        event_free(gateway->timer);
    free(gateway);
    curl_global_cleanup();
}

void gateway_post(struct gateway *gateway, enum gateway_line line, size_t endpoint,
                  const char *path, json_t *body, long timeout, gateway_reply_fn *reply)
{
    struct call *call = &gateway->calls[line];
    char url[URL_SIZE];
    char *text = json_dumps(body, JSON_COMPACT);
    char from[sizeof("host!") + IP_TEXT_SIZE];
    const char *server = gateway->settings->endpoints[endpoint];
    const struct ip_addr *source = &gateway->settings->sources[endpoint];
    size_t len = strlen(server);
    snprintf(url, sizeof(url), "%.*s/v3/%s", (int)(len - (server[len - 1] == '/')), server, path);
    snprintf(from, sizeof(from), "host!%s", ip_format(source, (char[IP_TEXT_SIZE]){0}));
    json_decref(body);
    call->reply = reply;
    call->is_stream = timeout == 0;
    bool posted = text && curl_easy_setopt(call->handle, CURLOPT_URL, url) == CURLE_OK &&
                  curl_easy_setopt(call->handle, CURLOPT_INTERFACE,
                                   ip_is_unspecified(source) ? NULL : from) == CURLE_OK &&
                  curl_easy_setopt(call->handle, CURLOPT_COPYPOSTFIELDS, text) == CURLE_OK &&
                  curl_easy_setopt(call->handle, CURLOPT_TIMEOUT_MS, timeout) == CURLE_OK &&
                  curl_multi_add_handle(gateway->multi, call->handle) == CURLM_OK;
    free(text);
    if (posted)
        return;
    call->has_ended = true;
    call->result = CURLE_OUT_OF_MEMORY;
    event_active(gateway->timer, EV_TIMEOUT, 0);
}

bool gateway_is_busy(const struct gateway *gateway, enum gateway_line line)
{
    return gateway->calls[line].reply != NULL;
}

json_t *gateway_bytes(const void *bytes, size_t len)
{
    uint8_t *text = malloc(len / 3 * 4 + 5);
    json_t *value =
        text ? json_stringn_nocheck((char *)text, (size_t)EVP_EncodeBlock(text, bytes, (int)len))
             : NULL;
    free(text);
    return value;
}

int64_t gateway_number(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? strtoll(text, NULL, 10) : 0;
}

uint8_t *gateway_read_bytes(const json_t *object, const char *key, size_t *len)
{
    const char *text = json_string_value(json_object_get(object, key));
    size_t text_len = text ? strlen(text) : 0;
    uint8_t *bytes = malloc(text_len + 1);
    int count =
        bytes && text_len >= 4 ? EVP_DecodeBlock(bytes, (const uint8_t *)text, (int)text_len) : 0;
    *len = count >= 3 ? (size_t)(count - (text[text_len - 1] == '=') - (text[text_len - 2] == '='))
                      : 0;
    if (bytes)
        bytes[*len] = 0;
    return bytes;
}
