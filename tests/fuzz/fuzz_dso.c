/*
 * Fuzzes the messages of two DSO sessions, mixed with mDNS announcements. The simulated clients
 * check every PUSH message.
 */
#include "fuzz.h"
#include "push/dso.h"
#include "support/subscribers.h"

static int set_up(void **state UNUSED)
{
    push_start(16);
    return 0;
}

void fuzz(struct reader *input)
{
    fuzz_on_campus(set_up, push_tear_down);
    for (struct piece piece; fuzz_next(input, &piece); advance(SECONDS(piece.choice >> 4))) {
        struct peer *peer = &peers[piece.choice & 1];
        if (piece.choice & 2)
            announce(
                UNIQUE("p.local", DNS_A, piece.choice >> 2, text("(203.0.113.%u)", piece.choice)));
        if (peer->aborted)
            peer_reconnect(peer, CLIENT, !(piece.choice & 4));
        if (dso_is_message(piece.bytes.data, piece.bytes.len))
            peer_send_bytes(peer, piece.bytes);
    }
    peer_reconnect(&peers[0], CLIENT, true);
    peer_reconnect(&peers[1], OTHER_CLIENT, true);
}
