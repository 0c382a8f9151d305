#include "base/quota.h"

#include "support/test.h"

TEST(competing_clients_get_equal_shares_and_leave_one_share_free)
{
    for (size_t clients = 1; clients <= 5; clients++) {
        size_t held[5] = {0};
        size_t all = 0;
        for (size_t turn = 0; turn < 1000; turn++) {
            bool admitted = share_admits(held[turn % clients], all, 600);
            held[turn % clients] += admitted;
            all += admitted;
        }
        for (size_t i = 0; i < clients; i++)
            assert_int_equal(held[i], 600 / (clients + 1));
    }
}

TEST(a_new_client_gets_the_last_slot_and_no_more)
{
    assert_true(share_admits(0, 9, 10));
    assert_false(share_admits(1, 9, 10));
    assert_false(share_admits(0, 10, 10));
    assert_false(share_admits(0, 11, 10));
}

TEST(a_quota_counts_each_client_and_gives_back_what_is_released)
{
    static struct quota quota;
    while (quota_admits(&quota, 7, 600))
        quota_take(&quota, 7, 1);
    assert_int_equal(quota_held(&quota, 7), 300);
    assert_true(quota_admits(&quota, 8, 600));
    assert_false(quota_admits(&quota, 7 + QUOTA_BUCKETS, 600));
    quota_release(&quota, 7, 1);
    assert_int_equal(quota.total, 299);
    assert_true(quota_admits(&quota, 7, 600));
}
