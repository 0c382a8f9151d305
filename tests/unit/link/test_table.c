#include "link/table.h"

#include "support/test.h"

struct item {
    uint32_t link;
    unsigned inits;
};

/* `context` points to the first id for which memory is lacking. */
static bool init_item(void *context, uint32_t link, void *memory)
{
    struct item *item = memory;
    if (link >= *(const uint32_t *)context)
        return false;
    item->link = link;
    item->inits++;
    return true;
}

static void assert_items(const struct link_table *table, uint32_t size)
{
    assert_int_equal(link_table_size(table), size);
    for (uint32_t link = 0; link < size; link++) {
        assert_int_equal(LINK_ITEM(table, struct item, link)->link, link);
        assert_int_equal(LINK_ITEM(table, struct item, link)->inits, 1);
    }
}

TEST(all_open_tables_grow_together_and_no_item_moves)
{
    static struct link_table early, late, closed;
    struct link_tables tables;
    uint32_t limit = LINK_IDS_MAX;
    link_tables_init(&tables, 3);
    assert_true(link_table_open(&early, &tables, sizeof(struct item), init_item, &limit));
    assert_true(link_table_open(&closed, &tables, sizeof(struct item), NULL, NULL));
    link_table_close(&closed);
    const struct item *third = LINK_ITEM(&early, struct item, 2);
    assert_null(early.chunks[1]);

    assert_true(link_tables_grow(&tables, 200));
    assert_true(link_tables_grow(&tables, 100));
    assert_true(link_table_open(&late, &tables, sizeof(struct item), init_item, &limit));
    assert_items(&late, 200);
    assert_true(link_tables_grow(&tables, LINK_IDS_MAX));
    assert_items(&early, LINK_IDS_MAX);
    assert_items(&late, LINK_IDS_MAX);
    assert_ptr_equal(LINK_ITEM(&early, struct item, 2), third);
    assert_int_equal(link_table_size(&closed), 0);
    link_table_close(&early);
    link_table_close(&late);
}

TEST(growth_that_failed_goes_on_where_it_stopped)
{
    static struct link_table table;
    struct link_tables tables;
    uint32_t limit = 70;
    link_tables_init(&tables, 0);
    assert_true(link_table_open(&table, &tables, sizeof(struct item), init_item, &limit));
    assert_false(link_tables_grow(&tables, 100));
    assert_items(&table, 70);
    limit = 100;
    assert_true(link_tables_grow(&tables, 100));
    assert_items(&table, 100);
    link_table_close(&table);
}
