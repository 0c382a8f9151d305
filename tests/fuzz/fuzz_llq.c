/* LLQ messages, for a server that has one LLQ. A piece may have its ID put in, at its end. */
#include "fuzz.h"
#include "support/llq.h"

#define ID_FROM_END 12

void fuzz(struct reader *input)
{
    fuzz_on_campus(llq_set_up, llq_tear_down);
    open_port(&phone, CLIENT, phone.peer.endpoint.port);
    announce_printers(0, 1, 4500);
    uint64_t id = shake_hands(&phone);
    for (struct piece piece; fuzz_next(input, &piece); advance(SECONDS(piece.choice >> 4))) {
        if (piece.choice & 1 && piece.bytes.len >= ID_FROM_END)
            write_u64(&(struct writer){piece.bytes.data + piece.bytes.len - ID_FROM_END,
                                       .cap = sizeof(id)},
                      id);
        if (piece.choice & 2)
            announce_printers(piece.choice, 1, 4500);
        offer(&phone, piece.bytes);
        while (phone.taken < phone.arrived)
            fuzz_sent(take(&phone));
    }
    llqs_end_all(llq_server.llqs);
}
