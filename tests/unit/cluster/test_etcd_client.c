/* The etcd client against a small HTTP server on loopback, while libcurl's allocations fail. */
#include "cluster/etcd_client.h"

#include <curl/curl.h>
#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/prng.h"
#include "support/test.h"

#define TIMEOUT_MSEC 30000

static struct event_base *base;
static struct etcd_client *client;
static bool has_failed;
static struct prng prng = {1};
static unsigned fail_one_in; /* of libcurl's allocations; 0 for none */

static bool must_fail(void)
{
    return fail_one_in > 0 && prng_below(&prng, fail_one_in) == 0;
}

static void *failing_malloc(size_t size)
{
    return must_fail() ? NULL : malloc(size);
}

static void *failing_calloc(size_t count, size_t size)
{
    return must_fail() ? NULL : calloc(count, size);
}

static void *failing_realloc(void *memory, size_t size)
{
    return must_fail() ? NULL : realloc(memory, size);
}

static char *failing_strdup(const char *text)
{
    return must_fail() ? NULL : strdup(text);
}

/* Answers when the request's body, which is "{}", has come. */
static void on_request(evutil_socket_t fd, short events UNUSED, void *argument UNUSED)
{
    static const char reply[] = "HTTP/1.1 200 OK\r\nContent-Length: 13\r\n\r\n{\"header\":{}}";
    char request[4096];
    ssize_t len = read(fd, request, sizeof(request));
    if (len <= 0) {
        close(fd);
        return;
    }
    if (request[len - 1] == '}')
        send(fd, reply, strlen(reply), MSG_NOSIGNAL);
    assert_int_equal(event_base_once(base, fd, EV_READ, on_request, NULL, NULL), 0);
}

static void on_connection(evutil_socket_t fd, short events UNUSED, void *argument UNUSED)
{
    assert_int_equal(event_base_once(base, accept(fd, NULL, NULL), EV_READ, on_request, NULL, NULL),
                     0);
}

/* Returns the listening socket, and writes its URL. */
static int listen_on_loopback(char *url, size_t size)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t len = sizeof(address);
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    assert_true(bind(fd, (struct sockaddr *)&address, len) == 0 && listen(fd, SOMAXCONN) == 0 &&
                getsockname(fd, (struct sockaddr *)&address, &len) == 0);
    snprintf(url, size, "http://127.0.0.1:%u", ntohs(address.sin_port));
    return fd;
}

static void on_reply(void *context UNUSED, const json_t *reply UNUSED)
{
}

static void on_error(void *context UNUSED, const char *error UNUSED)
{
    etcd_client_cancel_all(client);
    has_failed = true;
}

/* Sends a request on each channel at once, and waits until all have ended. */
static bool all_get_replies(void)
{
    has_failed = false;
    for (enum etcd_channel channel = 0; channel < ETCD_CHANNELS; channel++)
        etcd_client_post(client, channel, 0, "kv/range", json_object(), TIMEOUT_MSEC, on_reply);
    for (enum etcd_channel channel = 0; channel < ETCD_CHANNELS; channel++) {
        while (etcd_client_is_busy(client, channel))
            event_base_loop(base, EVLOOP_ONCE);
    }
    return !has_failed;
}

TEST(requests_succeed_again_after_allocations_of_libcurl_have_failed)
{
    char url[64];
    int fd = listen_on_loopback(url, sizeof(url));
    struct etcd_settings settings = {.endpoints = {url}, .endpoint_count = 1, .lease = 10};
    assert_int_equal(curl_global_init_mem(CURL_GLOBAL_DEFAULT, failing_malloc, free,
                                          failing_realloc, failing_strdup, failing_calloc),
                     CURLE_OK);
    base = event_base_new();
    struct event *listener = event_new(base, fd, EV_READ | EV_PERSIST, on_connection, NULL);
    event_add(listener, NULL);
    unsigned failures = 0;
    client = etcd_client_new(base, &settings, on_error, NULL);
    for (unsigned round = 0; round < 40; round++) {
        fail_one_in = 30 + 10 * round;
        for (int i = 0; i < 25; i++)
            failures += !all_get_replies();
        fail_one_in = 0;
        assert_true(all_get_replies());
    }
    etcd_client_free(client);
    assert_true(failures > 50);
    event_free(listener);
    event_base_free(base);
    close(fd);
    curl_global_cleanup();
}
