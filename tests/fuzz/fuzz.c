#include "fuzz.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/hash.h"
#include "support/links.h"

#define PIECES_MAX        24
#define INPUTS_PER_CAMPUS 500

bool fuzz_prints;
static size_t piece_count;

static int (*campus_tear_down_fn)(void **);

static void tear_down_campus(void)
{
    assert_int_equal(campus_tear_down_fn(NULL), 0);
}

static void ignore_query(const struct sent_query *query UNUSED)
{
}

void fuzz_on_campus(int (*set_up)(void **), int (*tear_down)(void **))
{
    static size_t inputs;
    campus_tear_down_fn = tear_down;
    if (inputs++ % INPUTS_PER_CAMPUS == 0) {
        if (inputs > 1)
            tear_down_campus();
        else if (atexit(tear_down_campus) != 0)
            abort();
        set_up(NULL);
    }
    links.listener = ignore_query;
    mdns_forget_link(&links.engine, 0, sim.now);
    rcu_quiescent_state();
}

bool fuzz_next(struct reader *input, struct piece *piece)
{
    if (reader_left(input) == 0 || piece_count++ == PIECES_MAX)
        return false;
    piece->choice = read_u8(input);
    const uint8_t *start = input->base + input->pos;
    const uint8_t *end = memmem(start, reader_left(input), "\xfe\xed", 2);
    piece->bytes = bytes_copy(start, end ? (size_t)(end - start) : reader_left(input));
    input->pos += piece->bytes.len + (end ? 2 : 0);
    return true;
}

void fuzz_sent(struct bytes message)
{
    if (message.len == 0)
        return;
    header_of(message);
    for (size_t i = 0; fuzz_prints && i < message.len; i++)
        printf("%02x%s", message.data[i], i + 1 == message.len ? "\n" : "");
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len)
{
    static bool is_ready;
    if (!is_ready) {
        struct prng prng = {1};
        uint8_t key[HASH_KEY_LEN];
        for (size_t i = 0; i < sizeof(key); i++)
            key[i] = (uint8_t)prng_next(&prng);
        hash_set_key(key);
        /* Make a failed assertion abort, so that libFuzzer saves the input. */
        is_ready = setenv("CMOCKA_TEST_ABORT", "1", 1) == 0;
    }
    piece_count = 0;
    fuzz(&(struct reader){.base = data, .len = len});
    return 0;
}
