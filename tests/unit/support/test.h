/*
 * Declares cmocka tests. Each test registers itself, so none can be left off a list. The main() in
 * test.c runs the tests one after another, in the main thread.
 */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#define UNUSED __attribute__((unused))

void test_register(const char *file, struct CMUnitTest test);

/* Defines a test with cmocka fixtures. `setup` and `teardown` may be NULL. */
#define TEST_WITH(title, setup, teardown)                                                   \
    static void title(void **state);                                                        \
    __attribute__((constructor)) static void register_##title(void)                         \
    {                                                                                       \
        test_register(__FILE__, (struct CMUnitTest){#title, title, setup, teardown, NULL}); \
    }                                                                                       \
    static void title(void **state UNUSED)

#define TEST(title) TEST_WITH(title, NULL, NULL)

/* Declares `item` as a pointer to each element of `array` in turn. */
#define FOR_EACH(item, array)                      \
    for (__typeof__ (&(array)[0])(item) = (array); \
         (item) < (array) + sizeof(array) / sizeof((array)[0]); (item)++)
