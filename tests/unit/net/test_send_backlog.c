#include "net/send_backlog.h"

#include "support/values.h"

#define START     SECONDS(100)
#define FRAME_LEN 100

/* A device that takes `room` more frames, except on `busy_port`. A frame's first byte names it. */
struct device {
    size_t room;
    uint16_t busy_port;
    char taken[256];
    msec_t times[256];
    size_t count;
    struct send_backlog backlog;
    struct send_flow flows[3];
    counter_t sent[3], delayed[3], lost[3];
};

static enum send_result take(void *context, uint16_t port, const uint8_t *data, size_t len,
                             msec_t now)
{
    struct device *device = context;
    assert_int_equal(len, FRAME_LEN);
    if (device->room == 0)
        return SEND_ALL_BUSY;
    if (port == device->busy_port)
        return SEND_PORT_BUSY;
    if (data[0] == '!')
        return SEND_IMPOSSIBLE;
    device->room--;
    device->times[device->count] = now;
    device->taken[device->count++] = (char)data[0];
    return SEND_DONE;
}

static void start(struct device *device, size_t capacity)
{
    *device = (struct device){.busy_port = UINT16_MAX};
    send_backlog_init(&device->backlog, capacity, take, device);
    for (size_t i = 0; i < ARRAY_LEN(device->flows); i++)
        send_flow_init(
            &device->flows[i],
            (struct send_counters){&device->sent[i], &device->delayed[i], &device->lost[i]});
}

/* Puts a frame for each letter. A flow sends on the port that has its number. */
static void put(struct device *device, uint16_t flow, const char *letters, msec_t now)
{
    for (; *letters; letters++)
        send_backlog_put(&device->backlog, &device->flows[flow], flow,
                         (uint8_t[FRAME_LEN]){(uint8_t)*letters}, FRAME_LEN, now);
}

TEST(flows_take_turns_and_keep_their_order)
{
    struct device device;
    start(&device, 1 << 20);
    device.room = 1;
    put(&device, 0, "abcd", START);
    put(&device, 1, "12", START);
    device.room = 1;
    put(&device, 2, "X", START); /* does not overtake the frames that wait */
    send_backlog_run(&device.backlog, START);
    assert_string_equal(device.taken, "ab");
    device.room = 100;
    send_backlog_run(&device.backlog, START);
    assert_string_equal(device.taken, "ab1Xc2d");
    assert_true(send_backlog_is_empty(&device.backlog));
    assert_int_equal(device.backlog.bytes, 0);
    assert_int_equal(counter_get(&device.sent[0]), 4);
    assert_int_equal(counter_get(&device.delayed[0]), 3);
    assert_int_equal(counter_get(&device.backlog.lost), 0);
}

TEST(a_flood_leaves_room_for_another_flow)
{
    struct device device;
    start(&device, 10000);
    for (int i = 0; i < 1000; i++)
        put(&device, 0, "a", START);
    assert_in_range(device.backlog.bytes, 4800, 5200);
    assert_int_equal(counter_get(&device.delayed[0]) + counter_get(&device.lost[0]), 1000);
    put(&device, 1, "12345", START);
    assert_int_equal(counter_get(&device.delayed[1]), 5);
    assert_int_equal(counter_get(&device.backlog.lost), counter_get(&device.lost[0]));
    send_backlog_clear(&device.backlog);
    assert_int_equal(counter_get(&device.backlog.lost), 1005);
}

TEST(a_frame_is_lost_when_it_has_waited_too_long_or_can_never_go)
{
    struct device device;
    start(&device, 1 << 20);
    put(&device, 0, "a", START);
    put(&device, 0, "!b", START + 1);
    device.room = 100;
    send_backlog_run(&device.backlog, START + SEND_BACKLOG_WAIT);
    assert_string_equal(device.taken, "b");
    assert_int_equal(counter_get(&device.lost[0]), 2);
}

TEST(a_port_without_buffers_holds_up_no_other)
{
    struct device device;
    start(&device, 1 << 20);
    put(&device, 0, "ab", START);
    put(&device, 1, "12", START);
    device.room = 100;
    device.busy_port = 0;
    send_backlog_run(&device.backlog, START);
    put(&device, 1, "3", START);
    device.busy_port = UINT16_MAX;
    send_backlog_run(&device.backlog, START);
    assert_string_equal(device.taken, "123ab");
}

TEST(the_rate_holds_after_a_stall_and_a_flow_at_its_full_rate_catches_up)
{
    struct device device;
    start(&device, 1 << 20);
    assert_true(send_flow_set_rate(&device.flows[0], 2));
    for (msec_t time = 0; time < 100 * (msec_t)RATE_WINDOW; time++) {
        device.room = time >= SECONDS(3) ? 100 : 0;
        if (time % RATE_WINDOW == 0)
            put(&device, 0, "ab", START + time);
        send_backlog_run(&device.backlog, START + time);
    }
    assert_int_equal(device.count, 200);
    for (size_t i = 2; i < device.count; i++)
        assert_true(device.times[i] - device.times[i - 2] > SECONDS(1));
    assert_int_equal(device.times[199], START + 99 * (msec_t)RATE_WINDOW);
    send_flow_free(&device.flows[0]);
}
