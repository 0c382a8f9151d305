/*
 * A test fixture: the campus, with its group SCIENCE grown to 512 links. Only the test's main
 * thread may use it.
 */
#pragma once

#include "support/clients.h"

#define BIG_GROUP_LINKS 512

/* One question on each link of the group, on both IP families. */
#define ROUND_PACKETS ((uint64_t)2 * BIG_GROUP_LINKS)

struct big_group {
    struct proxy_link links[LINK_COUNT_MAX];
    uint32_t members[LINK_COUNT_MAX]; /* 0, 1, 2 and so on, of which the group has the first 512 */
    struct proxy_group groups[2];     /* SCIENCE is the first; the second is unused */
};

extern struct big_group big_group;

int big_group_set_up(void **state);

#define BIG_GROUP_TEST(title) TEST_WITH(title, big_group_set_up, campus_tear_down)

/* The query packets that have been sent on all links. */
uint64_t all_packets(void);

/* The questions that have been sent on a link, on both IP families together. */
uint64_t questions_on(uint32_t link);

/* Sends a browse of the group for a type that no device has. Each `number` is another type. */
void browse_missing_type(struct client *client, const char *from, size_t number);
