#include "link/registry.h"

#include "support/test.h"

static uint32_t add(struct link_registry *registry, const char *port, uint32_t vlan)
{
    return link_registry_add(registry, &(struct link_key){LINK_VLAN, vlan, port});
}

TEST(ids_count_up_from_zero_and_each_part_of_a_key_tells_links_apart)
{
    struct link_registry registry = {0};
    assert_int_equal(add(&registry, "east", 4094), 0);
    assert_int_equal(add(&registry, "west", 4094), 1);
    assert_int_equal(add(&registry, "east", 0), 2);
    assert_int_equal(link_registry_add(&registry, &(struct link_key){LINK_LOCAL_STORE, 0, "east"}),
                     3);
    assert_int_equal(add(&registry, "west", 4094), 1);
    assert_int_equal(link_registry_find(&registry, &(struct link_key){LINK_VLAN, 0, "west"}),
                     LINK_NONE);
    assert_int_equal(registry.count, 4);
    link_registry_free(&registry);
}

TEST(a_copy_has_the_same_ids_and_outlasts_the_original_and_the_callers_text)
{
    struct link_registry old = {0};
    struct link_registry copy = {0};
    char port[] = "east";
    for (uint32_t vlan = 100; vlan > 0; vlan--)
        add(&old, port, vlan);
    port[0] = 'l';
    assert_true(link_registry_copy(&copy, &old));
    link_registry_free(&old);
    assert_int_equal(add(&copy, "west", 1), 100);
    for (uint32_t vlan = 1; vlan <= 100; vlan++)
        assert_int_equal(add(&copy, "east", vlan), 100 - vlan);
    assert_string_equal(link_registry_key(&copy, 0)->scope, "east");
    link_registry_free(&copy);
}

TEST(a_full_registry_refuses_new_keys_and_still_finds_the_others)
{
    struct link_registry registry = {0};
    for (uint32_t number = 0; number < LINK_IDS_MAX; number++)
        assert_int_equal(add(&registry, "east", number), number);
    assert_int_equal(add(&registry, "west", 1), LINK_NONE);
    assert_int_equal(add(&registry, "east", 7), 7);
    link_registry_free(&registry);
}
