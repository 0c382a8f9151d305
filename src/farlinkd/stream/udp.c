/*
 * The stream thread's DNS over UDP on kernel sockets. A reply leaves from the address that its
 * query was sent to.
 */
#include <stdlib.h>
#include <unistd.h>

#include "os/clock.h"
#include "os/system.h"
#include "stream/internal.h"

#define DATAGRAMS_PER_TURN 64
/* In microseconds. One reply from a long list or a big group can take as long as a whole turn. */
#define TURN_MAX 2000

struct udp_socket {
    struct cds_list_head in_stream;
    struct stream *stream;
    struct event *readable;
    int fd;
};

union ancillary {
    struct cmsghdr aligned;
    char bytes[CMSG_SPACE(sizeof(struct in6_pktinfo))];
};

static void send_reply(const struct reply_path *path, const uint8_t *message, size_t len)
{
    struct udp_socket *udp = path->owner;
    bool is_ipv4 = path->peer.any.sa_family == AF_INET;
    size_t local_len = is_ipv4 ? sizeof(path->local.v4) : sizeof(path->local.v6);
    union ancillary ancillary = {.bytes = {0}};
    ancillary.aligned.cmsg_len = CMSG_LEN(local_len);
    ancillary.aligned.cmsg_level = is_ipv4 ? IPPROTO_IP : IPPROTO_IPV6;
    ancillary.aligned.cmsg_type = is_ipv4 ? IP_PKTINFO : IPV6_PKTINFO;
    memcpy(ancillary.bytes + CMSG_LEN(0), &path->local, local_len);
    struct msghdr header = {
        .msg_name = (void *)&path->peer,
        .msg_namelen = is_ipv4 ? sizeof(path->peer.v4) : sizeof(path->peer.v6),
        .msg_iov = &(struct iovec){(void *)message, len},
        .msg_iovlen = 1,
        .msg_control = &ancillary,
        .msg_controllen = CMSG_SPACE(local_len),
    };
    if (sendmsg(udp->fd, &header, 0) < 0)
        counter_inc(&udp->stream->stats.replies_unsent);
}

/*
 * Stores the datagram's destination in `path`. Returns false if that is a broadcast or multicast
 * address, which a wildcard socket also receives.
 */
static bool read_local_address(struct reply_path *path, struct msghdr *header)
{
    const struct cmsghdr *info = CMSG_FIRSTHDR(header);
    if (!info)
        return false;
    memcpy(&path->local, CMSG_DATA(info), MIN(info->cmsg_len - CMSG_LEN(0), sizeof(path->local)));
    /* The routes choose the interface, which need not be the one that the query came by. */
    if (path->peer.any.sa_family == AF_INET) {
        path->local.v4.ipi_ifindex = 0;
        return path->local.v4.ipi_addr.s_addr == path->local.v4.ipi_spec_dst.s_addr;
    }
    struct ip_addr local = ip_from_bytes(IP_V6, &path->local.v6.ipi6_addr);
    if (!ip_is_link_local(&local))
        path->local.v6.ipi6_ifindex = 0;
    return ip_is_unicast(&local);
}

static void on_readable(evutil_socket_t fd, short events, void *argument)
{
    (void)events;
    struct udp_socket *udp = argument;
    struct stream *stream = udp->stream;
    uint64_t until = clock_usec() + TURN_MAX;
    for (int i = 0; i < DATAGRAMS_PER_TURN && clock_usec() < until; i++) {
        struct reply_path path = {.send = send_reply, .owner = udp, .transport = TRANSPORT_UDP};
        union ancillary ancillary;
        struct msghdr header = {
            .msg_name = &path.peer,
            .msg_namelen = sizeof(path.peer),
            .msg_iov = &(struct iovec){stream->message, sizeof(stream->message)},
            .msg_iovlen = 1,
            .msg_control = &ancillary,
            .msg_controllen = sizeof(ancillary),
        };
        ssize_t len = recvmsg(fd, &header, 0);
        if (len < 0)
            return;
        struct ip_endpoint client = system_endpoint_of(&path.peer.any);
        if (read_local_address(&path, &header) && ip_is_unicast(&client.addr) && client.port != 0 &&
            !proxy_is_broadcast(&stream->config->proxy, &client.addr))
            stream_answer(stream, &path, stream->message, (size_t)len);
        else
            counter_inc(&stream->stats.transports[TRANSPORT_UDP].dropped);
    }
}

bool udp_add_socket(struct stream *stream, int fd)
{
    struct udp_socket *udp = malloc(sizeof(*udp));
    if (!udp) {
        close(fd);
        return false;
    }
    *udp = (struct udp_socket){.stream = stream, .fd = fd};
    cds_list_add(&udp->in_stream, &stream->udp_sockets);
    udp->readable = event_new(stream->base, fd, EV_READ | EV_PERSIST, on_readable, udp);
    return udp->readable && event_add(udp->readable, NULL) == 0;
}

void udp_close_all(struct stream *stream)
{
    struct udp_socket *udp = NULL;
    struct udp_socket *next = NULL;
    cds_list_for_each_entry_safe(udp, next, &stream->udp_sockets, in_stream) {
        if (udp->readable)
            event_free(udp->readable);
        close(udp->fd);
        free(udp);
    }
}
