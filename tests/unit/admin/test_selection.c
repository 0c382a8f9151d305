/* Tests that a selection keeps exactly the first records, whatever the order of the offers. */
#include "admin/selection.h"

#include <stdlib.h>

#include "support/test.h"

#define COUNT 1009 /* a prime, so that any stride visits every number */

/* Offers record `number`, which sorts by its number, and frees it again. */
static void offer(struct selection *selection, unsigned number, uint16_t len)
{
    uint8_t owner[] = {1, (uint8_t)(number / 10 % 10), 0};
    struct mdns_record *record = calloc(1, sizeof(*record) + len);
    record->len = len;
    record->type = (uint16_t)(number % 10 / 5);
    record->rdata[1] = (uint8_t)(number % 5);
    assert_true(selection_offer(
        selection, (struct listing_item){record, owner, sizeof(owner), number, number / 100}));
    free(record);
}

static void assert_first(struct selection *selection, size_t count)
{
    while (selection_sort_one(selection))
        continue;
    assert_int_equal(selection->count, count);
    for (size_t i = 0; i < count; i++)
        assert_int_equal(selection->items[i].link, i);
    selection_free(selection);
}

static const unsigned strides[] = {1, 7, 500, COUNT - 1};

TEST(the_first_records_are_kept_in_order)
{
    static const size_t limits[] = {0, 1, 2, 300, COUNT, COUNT + 1};
    FOR_EACH(stride, strides) {
        FOR_EACH(limit, limits) {
            struct selection selection = {.count_max = *limit, .bytes_max = SIZE_MAX};
            for (unsigned i = 1; i <= COUNT; i++)
                offer(&selection, i * *stride % COUNT, 2);
            assert_first(&selection, MIN(*limit, COUNT));
        }
    }
}

TEST(the_limit_on_bytes_leaves_no_gap)
{
    FOR_EACH(stride, strides) {
        struct selection selection = {.count_max = COUNT, .bytes_max = 1000};
        for (unsigned i = 1; i <= COUNT; i++) {
            unsigned number = i * *stride % COUNT;
            offer(&selection, number, number == 200 ? 900 : 2);
        }
        assert_first(&selection, 200);
    }
}
