/*
 * The interface between a fuzz target and its driver, which both run in one thread.
 *
 * A target is one function, fuzz(). Its input is a sequence of pieces, separated by the bytes FE
 * ED. The first byte of each piece chooses what the target does with the rest of the piece.
 * scripts/fuzz runs the targets under libFuzzer, and test_fuzz_corpus.py replays the inputs that
 * libFuzzer found.
 */
#pragma once

#include "support/messages.h"

struct piece {
    uint8_t choice;
    struct bytes bytes;
};

/* Runs one input. Each fuzz_*.c file defines this function. */
void fuzz(struct reader *input);

/*
 * Prepares the test fixture of support/campus.h for one input. Setting it up takes far longer than
 * running an input, so 500 inputs in a row share one fixture, and only link 0 is emptied between
 * them. Reproducing a failure may therefore need the earlier inputs too.
 */
void fuzz_on_campus(int (*set_up)(void **), int (*tear_down)(void **));

/* Reads the next piece. Returns false at the end of the input, or after 24 pieces. */
bool fuzz_next(struct reader *input, struct piece *piece);

/*
 * Asserts that a DNS message that the daemon would send is well formed. If `fuzz_prints` is set, as
 * in a replay, also prints the message in hexadecimal.
 */
void fuzz_sent(struct bytes message);

/* The entry point that libFuzzer and replay.c call for each input. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len);
extern bool fuzz_prints;
