#include "support/test.h"

#include <stdlib.h>
#include <string.h>

#include "base/hash.h"
#include "base/prng.h"

static struct CMUnitTest tests[128];
static size_t test_count;
static const char *group;

void test_register(const char *file, struct CMUnitTest test)
{
    if (test_count == ARRAY_LEN(tests))
        abort();
    group = file;
    tests[test_count++] = test;
}

static int by_name(const void *a, const void *b)
{
    return strcmp(((const struct CMUnitTest *)a)->name, ((const struct CMUnitTest *)b)->name);
}

int main(void)
{
    struct prng prng = {1};
    uint8_t key[HASH_KEY_LEN];
    for (size_t i = 0; i < sizeof(key); i++)
        key[i] = (uint8_t)prng_next(&prng);
    hash_set_key(key);

    /* The order of constructors depends on the linker. */
    qsort(tests, test_count, sizeof(tests[0]), by_name);
    return _cmocka_run_group_tests(group, tests, test_count, NULL, NULL) != 0;
}
