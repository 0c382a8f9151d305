/*
 * A fuzz target is one function. Its input is a row of pieces with FE ED between them, and each
 * piece's first byte chooses what is done with the rest. scripts/fuzz runs the targets under
 * libFuzzer, and test_fuzz_corpus.py replays what it has found.
 */
#pragma once

#include "support/messages.h"

struct piece {
    uint8_t choice;
    struct bytes bytes;
};

/* The target. */
void fuzz(struct reader *input);

/*
 * For a target on the campus, which takes far longer to set up than an input takes. So a run of
 * inputs shares one, each with link 0 emptied, and a fault may need the inputs before it too.
 */
void fuzz_on_campus(int (*set_up)(void **), int (*tear_down)(void **));

bool fuzz_next(struct reader *input, struct piece *piece);

/* A DNS message that the daemon would send. It must be well formed; a replay also prints it. */
void fuzz_sent(struct bytes message);

/* For libFuzzer and the replay. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len);
extern bool fuzz_prints;
