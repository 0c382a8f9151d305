#include "dnssec/signatures.h"

#include <pthread.h>

#include "support/values.h"

static uint64_t memory[128];
static struct signatures table;
static struct signature found;

static int set_up(void **state UNUSED)
{
    memset(memory, 0, sizeof(memory));
    signatures_init(&table, memory, 8);
    return signatures_size(8) > sizeof(memory);
}

static bool put(uint64_t digest, msec_t fresh_until)
{
    struct signature signature = {.fresh_until = fresh_until};
    memset(signature.bytes, (uint8_t)(digest + fresh_until), sizeof(signature.bytes));
    return signatures_put(&table, digest, &signature, 0);
}

TEST_WITH(a_full_table_evicts_the_oldest_and_a_renewal_reuses_its_slot, set_up, NULL)
{
    for (uint64_t digest = 1; digest <= 8; digest++)
        assert_false(put(digest, digest == 5 ? 50 : 100));
    assert_false(put(3, 200));
    assert_true(put(9, 100));
    for (uint64_t digest = 1; digest <= 9; digest++)
        assert_int_equal(signatures_find(&table, digest, 10, &found), digest != 1);
    assert_false(signatures_find(&table, 2, 100, &found));
    assert_true(signatures_find(&table, 3, 100, &found));
    signatures_forget(&table);
    assert_false(signatures_find(&table, 3, 100, &found));
}

TEST_WITH(the_signatures_of_two_keys_never_evict_each_other, set_up, NULL)
{
    for (uint64_t digest = 1; digest < 100; digest += 2) {
        put(digest, 1000 - digest);
        put(digest + 1, 1000 - digest);
        assert_true(signatures_find(&table, digest, 0, &found));
        assert_true(signatures_find(&table, digest + 1, 0, &found));
    }
}

static atomic_bool done;

static void *write_until_done(void *argument)
{
    for (msec_t turn = 1; !done; turn++)
        put(turn % 12, turn);
    return argument;
}

TEST_WITH(a_reader_never_gets_a_torn_or_foreign_signature, set_up, NULL)
{
    pthread_t writer;
    size_t wrong = 0;
    assert_int_equal(pthread_create(&writer, NULL, write_until_done, NULL), 0);
    for (uint64_t turn = 0, hits = 0; hits < 300000; turn++) {
        if (!signatures_find(&table, turn % 12, 0, &found))
            continue;
        hits++;
        uint8_t right = (uint8_t)(turn % 12 + found.fresh_until);
        wrong += found.bytes[0] != right || found.bytes[sizeof(found.bytes) - 1] != right;
    }
    done = true;
    pthread_join(writer, NULL);
    assert_int_equal(wrong, 0);
}
