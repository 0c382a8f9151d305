#include "mdns/cache/change_log.h"

#include "support/test.h"

TEST(names_count_as_unchanged_only_while_the_log_can_show_it)
{
    struct mdns_change_log change_log;
    struct mdns_name_filter names = {0};
    struct link_tables tables;
    link_tables_init(&tables, 2);
    assert_true(mdns_change_log_init(&change_log, &tables));
    mdns_filter_add(&names, 0x1234);
    uint32_t serial = UINT32_MAX - 10;
    *LINK_ITEM(&change_log.serials, _Atomic uint32_t, 0) = serial;
    mdns_change_log_append(&change_log, 1, 0x1234);
    for (int i = 0; i < MDNS_CHANGE_LOG_LEN - 1; i++)
        mdns_change_log_append(&change_log, 0, 0x1235);
    uint32_t old = serial;
    assert_true(mdns_change_log_unchanged_since(&change_log, 0, &names, &serial));
    assert_int_equal(serial, mdns_change_log_serial(&change_log, 0));

    mdns_change_log_append(&change_log, 0, 0x1235);
    assert_false(mdns_change_log_unchanged_since(&change_log, 0, &names, &old));
    mdns_change_log_append(&change_log, 0, 0x1234);
    assert_false(mdns_change_log_unchanged_since(&change_log, 0, &names, &serial));
    mdns_change_log_free(&change_log);
}
