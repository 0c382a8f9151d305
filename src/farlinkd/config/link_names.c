#include "config/link_names.h"

#include <ctype.h>
#include <stdio.h>
#include <strings.h>

#include "base/hash.h"
#include "config/labels.h"

/* The ways in which the names of two links can be the same. */
enum likeness {
    SAME_BYTES,
    SAME_ZONE, /* equal but for letter case, among the links whose zones are made from their names
                */
    SAME_SLUG,
    TAKEN, /* equal but for letter case, among all links; a numbered name must avoid these */
};

/* The links that ask for one name or slug. */
struct holders {
    struct table_entry entry;
    enum likeness likeness;
    char text[LABEL_SIZE];
    unsigned count;
    unsigned keepers; /* how many of them have `keeps_name` */
};

struct proposal {
    struct proposal *next;
    struct field at;
    uint16_t vlan;
    bool is_row;
    bool keeps_name; /* the link is an entry of `links`, or is in `links-file.keep-names` */
    bool names_zone; /* its zone is made from its name */
    bool uses_slug;  /* one of its zones is made from its slug */
    char name[LABEL_SIZE];
    char slug[LABEL_SIZE];
};

struct link_naming {
    struct table holders;
    struct proposal *first; /* link_names_assign() removes them one by one */
    struct proposal *last;
};

/* An entry of `source->link_names`. */
struct link_name {
    struct table_entry entry;
    uint32_t link;
};

static uint32_t find_exact_name(const struct config_source *source, const char *name)
{
    uint64_t hash = hash_bytes(name, strlen(name));
    TABLE_FOR_EACH_MATCH(struct link_name, known, entry, &source->link_names, hash) {
        if (strcmp(source->config->links[known->link].name, name) == 0)
            return known->link;
    }
    return LINK_NONE;
}

uint32_t link_find_by_name(const struct config_source *source, const char *name)
{
    uint32_t found = find_exact_name(source, name);
    if (found != LINK_NONE)
        return found;
    return strchr(name, '.') ? LINK_NONE : config_find_link(source->config, name);
}

uint32_t config_find_link(const struct config *config, const char *name)
{
    uint32_t found = LINK_NONE;
    for (uint32_t i = 0; i < config->link_count; i++) {
        const char *candidate = config->links[config->link_order[i]].name;
        if (strcasecmp(candidate, name) == 0 &&
            (found == LINK_NONE || strcmp(candidate, name) == 0))
            found = config->link_order[i];
    }
    return found;
}

const char *config_link_hint(const struct config *config, const char *name,
                             char hint[WORDS_HINT_SIZE])
{
    size_t best_distance = SIZE_MAX;
    hint[0] = '\0';
    for (uint32_t i = 0; i < config->link_count; i++) {
        const char *candidate = config->links[config->link_order[i]].name;
        size_t distance = words_distance(candidate, strlen(candidate), name);
        if (distance < best_distance)
            snprintf(hint, WORDS_HINT_SIZE, "; did you mean %s?", candidate);
        best_distance = MIN(best_distance, distance);
    }
    return hint;
}

/* Returns the holders of `text`, which may be none so far. Returns NULL only after a fault. */
static struct holders *holders_of(const struct field *at, enum likeness likeness, const char *text)
{
    struct table *table = &at->source->link_naming->holders;
    char key[LABEL_SIZE] = "";
    for (size_t i = 0; text[i] && i < DNS_LABEL_MAX; i++)
        key[i] = (char)(likeness == SAME_BYTES ? text[i] : tolower((unsigned char)text[i]));
    uint64_t hash = hash_bytes(key, strlen(key)) + likeness;
    TABLE_FOR_EACH_MATCH(struct holders, known, entry, table, hash) {
        if (known->likeness == likeness && strcmp(known->text, key) == 0)
            return known;
    }
    struct holders *added = field_alloc_scratch(at, 1, sizeof(*added));
    if (!added)
        return NULL;
    added->likeness = likeness;
    memcpy(added->text, key, sizeof(key));
    table_add(table, &added->entry, hash);
    return added;
}

/* Counts the link among the holders of `text`. Returns whether it is the first. */
static bool hold(const struct proposal *link, enum likeness likeness, const char *text)
{
    struct holders *holders = holders_of(&link->at, likeness, text);
    if (!holders)
        return true;
    holders->keepers += link->keeps_name;
    return ++holders->count == 1;
}

static bool must_yield(const struct proposal *link, enum likeness likeness, const char *text)
{
    const struct holders *holders = holders_of(&link->at, likeness, text);
    return holders && holders->count > 1 && !(link->keeps_name && holders->keepers == 1);
}

/* Adds the VLAN's number to `text`, and a further number if some link has the result already. */
static void add_number(const struct proposal *link, enum likeness likeness, char text[LABEL_SIZE])
{
    char base[LABEL_SIZE];
    memcpy(base, text, sizeof(base));
    unsigned attempt = 1;
    do
        label_with_vlan(text, base, DNS_LABEL_MAX, link->vlan, attempt++);
    while (!hold(link, likeness, text));
}

static bool has_placeholder(const struct field *field, const char *placeholder)
{
    return field_present(field) && field->is_default && field->node->type == YAML_SCALAR_NODE &&
           strcasestr((const char *)field->node->data.scalar.value, placeholder);
}

/* Reads the name that a link asks for. A row's name is cut if it is too long for a label. */
static void read_name(const struct link_entry *entry, struct proposal *link)
{
    const struct config_source *source = entry->mapping.source;
    struct field zone = link_setting(entry, "zone");
    struct field host_zone = link_setting(entry, "host-zone");
    *link = (struct proposal){
        .at = link_setting(entry, "name"),
        .vlan = entry->vlan,
        .is_row = entry->is_row,
        .keeps_name = !entry->is_row || (source->keeps_name && source->keeps_name[entry->vlan]),
        .names_zone = (!zone.node && !source->config->network.enabled) ||
                      has_placeholder(&zone, "{name}") || has_placeholder(&host_zone, "{name}"),
        .uses_slug = has_placeholder(&zone, "{slug}") || has_placeholder(&host_zone, "{slug}"),
    };
    if (entry->is_row && !entry->is_auto && !link->at.node)
        field_fail(&link->at, "this key is required; give the row a name, or put one such as "
                              "`name: \"v{vlan}\"` in link-defaults");
    if (entry->mapping.node && !entry->is_auto)
        field_require(&link->at);
    char buffer[FIELD_TEXT_SIZE];
    const char *text = field_text_in(&link->at, NULL, buffer);
    if (text)
        label_cut(link->name, text, DNS_LABEL_MAX);
    else if (entry->is_auto)
        snprintf(link->name, sizeof(link->name), "vlan%u", entry->vlan);
    else
        label_cut(link->name, source->config->ports[0].name, DNS_LABEL_MAX);
    if (text)
        field_check_label(&link->at, entry->is_row ? link->name : text);
    if (text && strlen(text) > DNS_LABEL_MAX && field_ok(&link->at))
        field_warn_bounded(&link->at, "has more than %d bytes, and is cut to \"%s\"", DNS_LABEL_MAX,
                           link->name);
}

static struct link_naming *naming_of(const struct field *field)
{
    if (!field->source->link_naming)
        field->source->link_naming = field_alloc_scratch(field, 1, sizeof(struct link_naming));
    return field->source->link_naming;
}

void link_names_propose(const struct link_entry *entry)
{
    struct link_naming *naming = naming_of(&entry->mapping);
    struct proposal *link = field_alloc_scratch(&entry->mapping, 1, sizeof(*link));
    if (!naming || !link)
        return;
    read_name(entry, link);
    hold(link, SAME_BYTES, link->name);
    hold(link, TAKEN, link->name);
    if (link->names_zone)
        hold(link, SAME_ZONE, link->name);
    *(naming->last ? &naming->last->next : &naming->first) = link;
    naming->last = link;
}

static void settle_name(struct proposal *link)
{
    if (!link->is_row || !(must_yield(link, SAME_BYTES, link->name) ||
                           (link->names_zone && must_yield(link, SAME_ZONE, link->name))))
        return;
    char shared[LABEL_SIZE];
    memcpy(shared, link->name, sizeof(shared));
    const struct holders *holders = holders_of(&link->at, TAKEN, shared);
    add_number(link, TAKEN, link->name);
    link->at.source->has_strict_braces = true;
    if (holders && holders->keepers != 1)
        field_warn_bounded(&link->at,
                           "%u links are named \"%s\", so this one is \"%s\"; if clients know one "
                           "of them by the plain name, put its VLAN in links-file.keep-names",
                           holders->count, shared, link->name);
}

static void settle_slug(struct proposal *link)
{
    if (!must_yield(link, SAME_SLUG, link->slug))
        return;
    const struct holders *holders = holders_of(&link->at, SAME_SLUG, link->slug);
    add_number(link, SAME_SLUG, link->slug);
    if (link->uses_slug && holders && holders->keepers != 1)
        field_warn_bounded(&link->at, "several links have the slug %s, so that of \"%s\" is %s%s",
                           holders->text, link->name, link->slug,
                           link->is_row
                               ? "; if clients know one of them by the plain slug, put its "
                                 "VLAN in links-file.keep-names"
                               : "");
}

void link_names_settle(const struct field *links)
{
    const struct link_naming *naming = naming_of(links);
    if (!field_ok(links))
        return;
    for (struct proposal *link = naming->first; link; link = link->next) {
        settle_name(link);
        label_slug(link->slug, link->name, link->vlan);
        hold(link, SAME_SLUG, link->slug);
    }
    for (struct proposal *link = naming->first; link; link = link->next)
        settle_slug(link);
}

void link_names_assign(struct link_entry *entry, uint32_t link_id)
{
    struct config_source *source = entry->mapping.source;
    struct proposal adopted;
    struct proposal *link = source->link_naming->first;
    if (link) {
        source->link_naming->first = link->next;
    } else {
        link = &adopted;
        read_name(entry, link);
        label_slug(link->slug, link->name, link->vlan);
        if (!hold(link, SAME_SLUG, link->slug))
            add_number(link, SAME_SLUG, link->slug);
    }
    if (find_exact_name(source, link->name) != LINK_NONE)
        field_fail(&link->at, "there is already a link named %s%s", link->name,
                   link_range_hint(entry));
    /* A link that is named after its port has the port's whole name, which may be a long device. */
    entry->name = source->config->links[link_id].name = link->at.node || entry->is_auto
                                                            ? field_strdup(&link->at, link->name)
                                                            : source->config->ports[0].name;
    entry->slug = source->config->links[link_id].slug = field_strdup(&link->at, link->slug);
    struct link_name *added = field_alloc_scratch(&link->at, 1, sizeof(*added));
    if (!field_ok(&link->at))
        return;
    added->link = link_id;
    table_add(&source->link_names, &added->entry, hash_bytes(link->name, strlen(link->name)));
}

void link_names_free(struct config_source *source)
{
    table_free(&source->link_names);
    if (source->link_naming)
        table_free(&source->link_naming->holders);
}
