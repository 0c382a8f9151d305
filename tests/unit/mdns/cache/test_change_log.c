#include "mdns/cache/change_log.h"

#include "support/test.h"

TEST(a_journal_spares_only_names_that_it_knows_to_be_unchanged)
{
    struct mdns_journal journal;
    struct mdns_name_filter names = {0};
    assert_true(mdns_journal_init(&journal, 2));
    mdns_filter_add(&names, 0x1234);
    uint32_t serial = UINT32_MAX - 10;
    journal.serials[0] = serial;
    mdns_journal_enter(&journal, 1, 0x1234);
    for (int i = 0; i < MDNS_JOURNAL_LEN - 1; i++)
        mdns_journal_enter(&journal, 0, 0x1235);
    uint32_t old = serial;
    assert_true(mdns_journal_spares(&journal, 0, &names, &serial));
    assert_int_equal(serial, mdns_journal_serial(&journal, 0));

    mdns_journal_enter(&journal, 0, 0x1235);
    assert_false(mdns_journal_spares(&journal, 0, &names, &old));
    mdns_journal_enter(&journal, 0, 0x1234);
    assert_false(mdns_journal_spares(&journal, 0, &names, &serial));
    mdns_journal_free(&journal);
}
