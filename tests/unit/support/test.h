/*
 * Declares cmocka tests. A test registers itself, so none can be left off a list, and test.c has
 * the main() that runs them.
 */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#define UNUSED __attribute__((unused))

void test_register(const char *file, struct CMUnitTest test);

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
