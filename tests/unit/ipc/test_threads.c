/*
 * The message queue and the blocking call among real threads. The threads share plain variables,
 * so that ThreadSanitizer (`make race-test`) reports any hand-over that does not order them.
 */
#include <poll.h>
#include <sched.h>
#include <stdlib.h>

#include "ipc/blocking_call.h"
#include "support/test.h"

#define SENDERS           4
#define WINDOW            16 /* requests that one sender has under way */
#define ROUNDS            500
#define CALLS             5000
#define LOST_WAKE_UP_MSEC 30000

/* A thread that doubles the number in each request, and returns the request. */
static struct server {
    struct doorbell bell;
    struct queue requests;
    struct queue_limits limits;
    struct queue calls;
    pthread_t thread;
    bool is_stopping;
    size_t served;
} server;

struct request {
    struct message message;
    size_t number;
};

struct sender {
    struct doorbell bell;
    struct queue replies;
    pthread_t thread;
    uint64_t client;
    size_t refused;
    size_t correct; /* replies that came in order, and with the right number */
};

static void sleep_while_empty(struct doorbell *bell, const struct queue *a, const struct queue *b)
{
    struct pollfd readable = {.fd = bell->fd, .events = POLLIN};
    doorbell_arm(bell);
    if (queue_is_empty(a) && queue_is_empty(b) && poll(&readable, 1, LOST_WAKE_UP_MSEC) == 0)
        abort();
    doorbell_disarm(bell, readable.revents & POLLIN);
}

static void *serve(void *argument UNUSED)
{
    while (!server.is_stopping) {
        sleep_while_empty(&server.bell, &server.requests, &server.calls);
        blocking_calls_serve(&server.calls, &server);
        for (struct message *message; (message = queue_take(&server.requests)); server.served++) {
            CONTAINER_OF(message, struct request, message)->number *= 2;
            message_return(message);
        }
    }
    return NULL;
}

static void *send_requests(void *argument)
{
    struct sender *sender = argument;
    struct request requests[WINDOW];
    for (size_t first = 0; first < (size_t)ROUNDS * WINDOW; first += WINDOW) {
        for (size_t i = 0; i < WINDOW; i++) {
            requests[i] = (struct request){{.reply_to = &sender->replies, .client = sender->client},
                                           first + i};
            for (; !queue_put(&server.requests, &requests[i].message); sender->refused++)
                sched_yield();
        }
        for (size_t i = 0; i < WINDOW; i++) {
            struct message *reply = NULL;
            while (!(reply = queue_take(&sender->replies)))
                sleep_while_empty(&sender->bell, &sender->replies, &sender->replies);
            sender->correct +=
                reply == &requests[i].message && requests[i].number == 2 * (first + i);
        }
    }
    return NULL;
}

static void stop(void *owner, void *argument UNUSED)
{
    ((struct server *)owner)->is_stopping = true;
}

static int start_server(void **state UNUSED)
{
    server = (struct server){0};
    queue_init_limited(&server.requests, &server.bell, &server.limits);
    queue_init(&server.calls, &server.bell);
    return !doorbell_open(&server.bell) || pthread_create(&server.thread, NULL, serve, NULL) != 0;
}

static int stop_server(void **state UNUSED)
{
    blocking_call(&server.calls, stop, NULL);
    pthread_join(server.thread, NULL);
    doorbell_close(&server.bell);
    return 0;
}

static void read_served(void *owner, void *served)
{
    *(size_t *)served = ((const struct server *)owner)->served;
}

TEST_WITH(every_request_returns_in_order_while_the_capacity_changes, start_server, stop_server)
{
    static struct sender senders[SENDERS];
    const size_t total = (size_t)SENDERS * ROUNDS * WINDOW;
    FOR_EACH(sender, senders) {
        sender->client = (uint64_t)(sender - senders);
        queue_init(&sender->replies, &sender->bell);
        assert_true(doorbell_open(&sender->bell));
    }
    /* A capacity of 0, so that the senders are sure to be refused at first. */
    queue_set_rate(&server.requests, 1);
    FOR_EACH(sender, senders)
        assert_int_equal(pthread_create(&sender->thread, NULL, send_requests, sender), 0);
    while (counter_get(&server.requests.refused) == 0)
        sched_yield();
    for (size_t served = 0, turn = 0; served < total; turn++) {
        queue_set_rate(&server.requests, turn % 2 ? 0 : 2 * WINDOW);
        blocking_call(&server.calls, read_served, &served);
    }
    size_t refused = 0;
    FOR_EACH(sender, senders) {
        pthread_join(sender->thread, NULL);
        assert_int_equal(sender->correct, ROUNDS * WINDOW);
        refused += sender->refused;
        doorbell_close(&sender->bell);
    }
    assert_int_equal(counter_get(&server.requests.refused), refused);
    assert_int_equal(server.limits.quota.total, 0);
}

struct probe {
    size_t number;
    void *owner;
    pthread_t thread;
};

static void fill_in(void *owner, void *argument)
{
    struct probe *probe = argument;
    *probe = (struct probe){probe->number + 1, owner, pthread_self()};
}

TEST_WITH(a_blocking_call_has_run_on_the_other_thread_when_it_returns, start_server, stop_server)
{
    for (size_t i = 0; i < CALLS; i++) {
        struct probe probe = {.number = i};
        blocking_call(&server.calls, fill_in, &probe);
        assert_int_equal(probe.number, i + 1);
        assert_ptr_equal(probe.owner, &server);
        assert_true(pthread_equal(probe.thread, server.thread));
    }
}
