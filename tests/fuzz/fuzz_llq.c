/*
 * Fuzzes LLQ messages to a server that has one LLQ. A piece can ask for that LLQ's ID to be written
 * into its last option, since the fuzzer could not guess the ID.
 */
#include "fuzz.h"
#include "support/llq.h"

#define ID_FROM_END 12

void fuzz(struct reader *input)
{
    fuzz_on_campus(llq_set_up, llq_tear_down);
    open_udp_client(&phone, CLIENT, phone.peer.endpoint.port);
    announce_printers(0, 1, 4500);
    uint64_t id = handshake(&phone);
    for (struct piece piece; fuzz_next(input, &piece); advance(SECONDS(piece.choice >> 4))) {
        if (piece.choice & 1 && piece.bytes.len >= ID_FROM_END)
            write_u64(&(struct writer){piece.bytes.data + piece.bytes.len - ID_FROM_END,
                                       .cap = sizeof(id)},
                      id);
        if (piece.choice & 2)
            announce_printers(piece.choice, 1, 4500);
        send_message(&phone, piece.bytes);
        while (phone.taken < phone.arrived)
            fuzz_sent(next_message(&phone));
    }
    llqs_end_all(llq_server.llqs);
}
