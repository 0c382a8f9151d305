/*
 * Reads a link's `browse`: the domains that its clients are told to browse (RFC 8766 5.2). See
 * links.h.
 */
#include "base/hash.h"
#include "config/links.h"
#include "config/reuse.h"

/*
 * One item of a browse list. A list that contains "{vlan}" is searched for duplicates once for each
 * link, and the hash keeps that search quick.
 */
struct entry {
    struct browse_domain domain;
    uint64_t hash; /* of the name in lower case */
};

/* Returns the link that has a forward zone with the apex `folded`, or LINK_NONE. */
static uint32_t link_with_zone(const struct zones *zones, const struct dns_name *folded)
{
    struct zone_match match;
    bool is_apex = zones_find(zones, folded, &match) && match.apex_at == 0;
    return is_apex && match.zone->kind != ZONE_REVERSE ? match.link : LINK_NONE;
}

/* Reads a domain, or a link's name, which stands for its zone. Returns NULL only after a fault. */
static const struct dns_name *read_domain(const struct field *field)
{
    const char *text = field_text(field, "");
    uint32_t link = link_find_by_name(field->source, text);
    if (link != LINK_NONE)
        return &field->source->config->proxy.links[link].zone;
    if (!strchr(text, '.'))
        field_fail(field, "no link is named %s, and a domain needs at least one dot%s", text,
                   config_link_hint(field->source->config, text, (char[WORDS_HINT_SIZE]){0}));
    struct dns_name *name = field_alloc(field, 1, sizeof(*name));
    return field_name(field, name) ? name : NULL;
}

static void read_entry(const struct field *field, void *value)
{
    const struct dns_name *name = read_domain(field);
    if (!name)
        return;
    struct dns_name folded;
    dns_name_fold(&folded, name);
    *(struct entry *)value = (struct entry){
        .domain = {name, link_with_zone(&field->source->config->proxy.zones, &folded)},
        .hash = hash_bytes(folded.wire, folded.len),
    };
}

/* Reads a list of domains into a `struct browse_list`, and drops duplicates. */
static void read_list(const struct field *field, void *value)
{
    size_t item_count = field_count(field, PROXY_BROWSE_MAX);
    struct browse_domain *domains = field_alloc(field, item_count, sizeof(*domains));
    uint64_t hashes[PROXY_BROWSE_MAX];
    size_t count = 0;
    for (size_t i = 0; i < item_count; i++) {
        struct field item = field_at(field, i);
        struct entry entry = {0};
        reuse_read(&item, read_entry, &entry, sizeof(entry));
        if (!field_ok(field))
            return;
        size_t at = 0;
        while (at < count &&
               (hashes[at] != entry.hash || !dns_name_equal(domains[at].name, entry.domain.name)))
            at++;
        if (at == count) {
            hashes[count] = entry.hash;
            domains[count++] = entry.domain;
        }
    }
    *(struct browse_list *)value = (struct browse_list){domains, count};
}

static void check_default(const struct field *db, const struct browse_list lists[BROWSE_KINDS])
{
    const struct dns_name *name = lists[BROWSE_DB].domains[0].name;
    for (size_t i = 0; i < lists[BROWSE_B].count; i++) {
        if (dns_name_equal(lists[BROWSE_B].domains[i].name, name))
            return;
    }
    char text[DNS_NAME_TEXT_SIZE];
    field_fail(db, "%s is not in the list b, where the default must be (RFC 8766 5.2.1)",
               dns_name_format(name, text));
}

void link_read_browse(const struct link_entry *entry, uint32_t link_id)
{
    struct browse_list *lists = entry->mapping.source->config->proxy.links[link_id].browse;
    struct field map = link_setting(entry, "browse");
    if (field_is_list(&map))
        field_fail(&map, "put the list under `b:` or `lb:`");
    field_check_keys(&map, "b db lb");
    struct field b = field_get(&map, "b");
    struct field db = field_get(&map, "db");
    struct field lb = field_get(&map, "lb");
    reuse_read(&b, read_list, &lists[BROWSE_B], sizeof(*lists));
    reuse_read(&db, read_list, &lists[BROWSE_DB], sizeof(*lists));
    reuse_read(&lb, read_list, &lists[BROWSE_LB], sizeof(*lists));
    if (lists[BROWSE_DB].count > 1)
        field_fail(&db, "there can be only one default; list the others under `b:`");
    else if (!b.node)
        lists[BROWSE_B] = lists[BROWSE_DB];
    else if (lists[BROWSE_DB].count == 1)
        check_default(&db, lists);
}
