/*
 * The stream thread's bridge between a port's service VLAN and its TAP device. It removes and adds
 * the VLAN tag, since the TAP device carries untagged frames.
 */
#include <errno.h>
#include <stdlib.h>
#include <sys/uio.h>
#include <unistd.h>

#include "base/log.h"
#include "os/tap.h"
#include "stream/internal.h"

#define FRAMES_PER_TURN 64
#define MACS_LEN        (2 * (size_t)NET_MAC_LEN)

struct bridge {
    struct stream *stream;
    uint16_t port;
    struct tap tap;
    struct event *readable;
};

void bridge_to_kernel(void *context, uint16_t port, const uint8_t *data, size_t len)
{
    struct stream *stream = context;
    struct net_frame frame;
    net_parse(data, len, &frame);
    if ((frame.protocol == NET_TCP || frame.protocol == NET_UDP) && !frame.fragment &&
        net_check_payload(&frame) == NET_CHECKSUM_UNFINISHED) {
        /* In a copy, since the control thread may be reading the same frame. */
        data = memcpy(stream->message, data, len);
        net_parse(data, len, &frame);
        net_finish_checksum(stream->message, &frame);
    }

    size_t type_at = frame.link_len - sizeof(frame.ethertype);
    struct iovec pieces[] = {{(void *)data, MACS_LEN}, {(void *)(data + type_at), len - type_at}};
    bool written = writev(stream->bridges[port]->tap.fd, pieces, ARRAY_LEN(pieces)) >= 0;
    counter_inc(written ? &stream->stats.frames_to_kernel : &stream->stats.frames_dropped);
}

static void on_readable(evutil_socket_t fd, short events, void *argument)
{
    (void)events;
    struct bridge *bridge = argument;
    struct stream *stream = bridge->stream;
    uint16_t vlan = stream->config->ports[bridge->port].service.vlan;
    size_t tag_len = net_link_len(vlan) - NET_ETHER_LEN;
    uint8_t frame[NET_FRAME_MAX];
    store_u16(frame + MACS_LEN, NET_VLAN);
    store_u16(frame + MACS_LEN + 2, vlan);
    struct iovec pieces[] = {{frame, MACS_LEN},
                             {frame + MACS_LEN + tag_len, sizeof(frame) - MACS_LEN - tag_len}};

    ssize_t len = 0;
    for (int i = 0; i < FRAMES_PER_TURN && (len = readv(fd, pieces, ARRAY_LEN(pieces))) > 0; i++) {
        bool sent = dataplane_send(stream->dataplane, SLOW_PATH_STREAM, 0, bridge->port, frame,
                                   (size_t)len + tag_len);
        counter_inc(sent ? &stream->stats.frames_from_kernel : &stream->stats.frames_dropped);
    }
    if (len < 0 && errno == EBADFD) {
        log_error("%s was deleted; restart farlinkd to get the service addresses back",
                  bridge->tap.name);
        event_del(bridge->readable);
    }
    dataplane_flush(stream->dataplane, SLOW_PATH_STREAM);
}

bool bridge_open(struct stream *stream, uint16_t port)
{
    const struct config_service *service = &stream->config->ports[port].service;
    const struct port_info *info = dataplane_port(stream->dataplane, port);
    struct bridge *bridge = calloc(1, sizeof(*bridge));
    if (!bridge)
        return log_failure("out of memory");
    bridge->stream = stream;
    bridge->port = port;
    stream->bridges[port] = bridge;
    struct tap_config tap = {stream->config->ports[port].device,
                             info->mac,
                             info->mtu,
                             service->addresses,
                             service->address_count,
                             service->gateways,
                             service->gateway_count};
    if (!tap_open(&bridge->tap, &tap))
        return false;
    bridge->readable =
        event_new(stream->base, bridge->tap.fd, EV_READ | EV_PERSIST, on_readable, bridge);
    return (bridge->readable && event_add(bridge->readable, NULL) == 0) ||
           log_failure("out of memory");
}

void bridge_close(struct bridge *bridge)
{
    if (!bridge)
        return;
    if (bridge->readable)
        event_free(bridge->readable);
    tap_close(&bridge->tap);
    free(bridge);
}
