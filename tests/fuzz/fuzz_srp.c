/*
 * Fuzzes SRP Updates. A host that is accepted must keep all its records when it is encoded and
 * decoded.
 */
#include <stdlib.h>

#include "fuzz.h"
#include "srp/update.h"

void fuzz(struct reader *input)
{
    const struct srp_rules rules = {{30, 7200},         {30, 86400}, {10, 4500},
                                    name("wpad.local"), 1,           name("srp.example.com")};
    struct piece piece;
    struct srp_update update;
    uint8_t reply[SRP_REPLY_MAX];
    if (!fuzz_next(input, &piece) || !srp_is_update(piece.bytes.data, piece.bytes.len))
        return;
    enum srp_outcome outcome =
        srp_update_parse(&update, piece.bytes.data, piece.bytes.len, ip("192.0.2.9"), &rules, 0);
    if (outcome == SRP_accepted && update.host->key_len > 0) {
        size_t len = 0;
        uint8_t *stored = srp_host_encode(update.host, 7, &len);
        struct srp_host *read = NULL;
        srp_host_decode(stored, len, 7, &read);
        assert_true(read && srp_record_count(read) == srp_record_count(update.host));
        srp_host_free(read);
        free(stored);
        outcome = piece.choice == 1 ? srp_update_verify(&update, 0) : outcome;
    }
    fuzz_sent(bytes_copy(reply, srp_update_reply(&update, outcome, reply)));
    srp_update_free(&update);
}
