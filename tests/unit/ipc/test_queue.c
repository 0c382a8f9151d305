/* The message queue on one thread: order, quotas, the rate and closing. */
#include <poll.h>

#include "ipc/queue.h"
#include "support/test.h"

#define SECOND_USEC UINT64_C(1000000)
#define START_USEC  (100 * SECOND_USEC)

static struct doorbell bell;
static struct queue plain;
static struct queue limited;
static struct queue_limits limits;
static struct message messages[2 * QUEUE_CAPACITY_MAX];
static size_t messages_used;

static int set_up(void **state UNUSED)
{
    messages_used = 0;
    limits = (struct queue_limits){0};
    queue_init(&plain, &bell);
    queue_init_limited(&limited, &bell, &limits);
    return !doorbell_open(&bell);
}

static int tear_down(void **state UNUSED)
{
    doorbell_close(&bell);
    return 0;
}

#define QUEUE_TEST(title) TEST_WITH(title, set_up, tear_down)

static bool put(struct queue *queue, uint64_t client)
{
    messages[messages_used] = (struct message){.client = client, .reply_to = &plain};
    bool admitted = queue_put(queue, &messages[messages_used]);
    messages_used += admitted;
    return admitted;
}

/* Returns how many messages the limited queue admits from the client. */
static size_t fill(uint64_t client)
{
    size_t count = 0;
    while (count < QUEUE_CAPACITY_MAX && put(&limited, client))
        count++;
    return count;
}

/* Takes and charges messages until the rate allows no more, and returns their number. */
static size_t drain_at(uint64_t now_usec)
{
    size_t count = 0;
    for (; queue_take_paced(&limited, now_usec); count++)
        queue_charge(&limited, now_usec);
    return count;
}

static bool has_rung(void)
{
    return poll(&(struct pollfd){.fd = bell.fd, .events = POLLIN}, 1, 0) == 1;
}

QUEUE_TEST(a_plain_queue_keeps_the_order_and_has_no_limit)
{
    FOR_EACH(message, messages)
        assert_true(put(&plain, 1));
    assert_int_equal(counter_get(&plain.length), ARRAY_LEN(messages));
    FOR_EACH(message, messages) {
        assert_false(queue_is_empty(&plain));
        assert_ptr_equal(queue_take(&plain), message);
    }
    assert_true(queue_is_empty(&plain));
    assert_null(queue_take(&plain));
}

QUEUE_TEST(a_message_rings_the_bell_only_while_it_is_armed)
{
    assert_false(has_rung());
    put(&plain, 1);
    assert_true(has_rung());
    doorbell_disarm(&bell, true);
    put(&plain, 1);
    assert_false(has_rung());
    doorbell_arm(&bell);
    put(&limited, 1);
    assert_true(has_rung());
}

QUEUE_TEST(a_message_returns_to_the_queue_that_it_names)
{
    put(&limited, 1);
    message_return(queue_take(&limited));
    assert_true(queue_is_empty(&limited));
    assert_ptr_equal(queue_take(&plain), &messages[0]);
}

QUEUE_TEST(each_client_can_take_half_of_what_is_free)
{
    assert_int_equal(fill(1), QUEUE_CAPACITY_MAX / 2);
    assert_int_equal(fill(2), QUEUE_CAPACITY_MAX / 4);
    assert_int_equal(fill(1), 0);
    assert_int_equal(counter_get(&limited.refused), 3);
    while (queue_take(&limited))
        continue;
    assert_int_equal(fill(1), QUEUE_CAPACITY_MAX / 2);
}

QUEUE_TEST(the_capacity_is_half_a_second_of_the_rate)
{
    queue_set_rate(&limited, 1000);
    for (uint64_t client = 0; client < 1000; client++)
        assert_int_equal(put(&limited, client), client < 500);
    queue_set_rate(&limited, 1000000);
    assert_int_equal(fill(1000), (QUEUE_CAPACITY_MAX - 500) / 2);
}

QUEUE_TEST(the_rate_allows_a_burst_of_a_tenth_of_a_second_and_then_paces)
{
    queue_set_rate(&limited, 100);
    assert_int_equal(fill(1), 25);
    assert_int_equal(queue_delay(&limited, START_USEC), -1);
    assert_int_equal(drain_at(START_USEC), 1 + 10);
    assert_int_equal(queue_delay(&limited, START_USEC + 500), 10);
    assert_int_equal(drain_at(START_USEC + 9999), 0);
    assert_int_equal(drain_at(START_USEC + 10000), 1);
    assert_int_equal(drain_at(START_USEC + 50000), 4);
    fill(1);
    assert_int_equal(drain_at(START_USEC + 60 * SECOND_USEC), 1 + 10);
}

QUEUE_TEST(only_charged_messages_count_against_the_rate)
{
    queue_set_rate(&limited, 100);
    for (size_t left = fill(1); left > 0; left--)
        assert_non_null(queue_take_paced(&limited, START_USEC));
    assert_int_equal(queue_delay(&limited, START_USEC), -1);
}

QUEUE_TEST(with_no_rate_nothing_is_paced)
{
    fill(1);
    assert_int_equal(drain_at(START_USEC), QUEUE_CAPACITY_MAX / 2);
}

QUEUE_TEST(a_closed_queue_refuses_messages_and_gives_up_the_rest)
{
    queue_set_rate(&limited, 100);
    size_t left = fill(1);
    left -= drain_at(START_USEC);
    put(&plain, 1);
    queue_close(&plain);
    queue_close(&limited);
    assert_false(put(&plain, 2));
    assert_false(put(&limited, 2));
    assert_non_null(queue_take(&plain));
    for (; left > 0; left--)
        assert_non_null(queue_take(&limited));
    assert_true(queue_is_empty(&plain) && queue_is_empty(&limited));
}
