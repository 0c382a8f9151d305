#include "base/table.h"

#include "base/prng.h"
#include "support/test.h"

#define ITEMS  1000
#define HASHES 300

struct item {
    bool is_in;
    struct table_entry entry;
};

static struct item items[ITEMS];

/* Several items have each hash, and many hashes fall in one bucket. */
static uint64_t hash_of(size_t index)
{
    return index % HASHES * 48;
}

static void assert_finds_exactly_what_is_in(const struct table *table, size_t first)
{
    size_t wanted = 0;
    size_t found = 0;
    for (size_t i = first; i < ITEMS; i += HASHES)
        wanted += items[i].is_in;
    TABLE_FOR_EACH_MATCH(struct item, item, entry, table, hash_of(first)) {
        assert_true(item->is_in && (size_t)(item - items) % HASHES == first);
        found++;
    }
    assert_int_equal(found, wanted);
}

TEST(agrees_with_a_model_from_zeroed_memory_on_and_can_be_emptied_while_walked)
{
    struct table table = {0};
    struct prng prng = {1};
    size_t count = 0;
    assert_null(table_next(&table, NULL));
    for (int step = 0; step < 20000; step++) {
        size_t index = prng_below(&prng, ITEMS);
        if (items[index].is_in)
            table_remove(&table, &items[index].entry);
        else
            table_add(&table, &items[index].entry, hash_of(index));
        items[index].is_in = !items[index].is_in;
        count = items[index].is_in ? count + 1 : count - 1;
        assert_int_equal(table.count, count);
        assert_finds_exactly_what_is_in(&table, index % HASHES);
    }
    TABLE_FOR_EACH(struct item, item, entry, &table) {
        assert_true(item->is_in);
        table_remove(&table, &item->entry);
        *item = (struct item){0};
        count--;
    }
    assert_int_equal(count, 0);
    table_free(&table);
}
