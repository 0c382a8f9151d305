#include "mdns/querier/spellings.h"

#include <stdlib.h>

#include "base/hash.h"
#include "mdns/names.h"

#define BUCKET_SLOTS 8
#define CHOICE_SLOTS 16  /* in an entry's two buckets */
#define SMALL_TABLE  256 /* slots that any link may have */

#define SRV_FIELDS_LEN 6 /* priority, weight and port */

#define TICK_SHIFT  18 /* entries expire in ticks of about four minutes */
#define TICK_BITS   22
#define TAG_BITS    34
#define SENDER_BITS 6
#define MASK(bits)  ((UINT64_C(1) << (bits)) - 1)

/* A name's first byte is a length, never a letter. Its bit says that "local" is left out. */
#define LACKS_LOCAL UINT64_C(1)

/* One word of a name's capitals. */
struct entry {
    uint64_t word;
    uint64_t tag : TAG_BITS;
    uint64_t expires : TICK_BITS;
    uint64_t sender : SENDER_BITS; /* a hash of the MAC address */
    uint64_t is_owner : 1;
    uint64_t is_disputed : 1; /* other devices use lower case for this list */
};

struct link_spellings {
    struct entry *entries;
    size_t slots; /* 0, or a power of two */
};

static struct link_spellings *link_of(const struct mdns_spellings *spellings, uint32_t link)
{
    return LINK_ITEM(&spellings->links, struct link_spellings, link);
}

static bool is_live(const struct entry *entry, msec_t now)
{
    return entry->expires > now >> TICK_SHIFT;
}

static bool is_in_use(const struct entry *entry, msec_t now)
{
    return is_live(entry, now) || entry->word != 0;
}

static uint64_t tag_of(uint64_t name_hash, size_t word)
{
    return hash_with(name_hash, word) & MASK(TAG_BITS);
}

/*
 * Returns one of the CHOICE_SLOTS slots that a tag may have. The two buckets alternate, so the
 * first free slot is in the emptier one.
 */
static struct entry *slot_of(const struct link_spellings *table, uint64_t tag, size_t choice)
{
    size_t bucket = (choice % 2 ? tag >> TAG_BITS / 2 : tag) & (table->slots / BUCKET_SLOTS - 1);
    return &table->entries[bucket * BUCKET_SLOTS + choice / 2];
}

static struct entry *find(const struct link_spellings *table, uint64_t tag, msec_t now)
{
    for (size_t i = 0; table->slots > 0 && i < CHOICE_SLOTS; i++) {
        struct entry *entry = slot_of(table, tag, i);
        if (entry->tag == tag && is_in_use(entry, now))
            return entry;
    }
    return NULL;
}

static bool put_if_free(const struct link_spellings *table, const struct entry *entry, msec_t now)
{
    for (size_t i = 0; table->slots > 0 && i < CHOICE_SLOTS; i++) {
        struct entry *slot = slot_of(table, entry->tag, i);
        if (!is_in_use(slot, now)) {
            *slot = *entry;
            return true;
        }
    }
    return false;
}

static void free_table(struct mdns_spellings *spellings, uint32_t link)
{
    struct link_spellings *table = link_of(spellings, link);
    spellings->slots -= table->slots;
    free(table->entries);
    *table = (struct link_spellings){0};
}

/* Doubles the table, unless it is already large for the link's cache. */
static bool grow(struct mdns_spellings *spellings, uint32_t link, msec_t now)
{
    struct link_spellings *table = link_of(spellings, link);
    uint64_t records = counter_get(&mdns_cache_link(spellings->cache, link)->counters.records);
    if (table->slots >= SMALL_TABLE && (table->slots >= MIN(2 * records, MDNS_SPELLINGS_PER_LINK) ||
                                        spellings->slots + table->slots > MDNS_SPELLINGS_TOTAL))
        return false;
    struct link_spellings grown = {.slots = MAX(2 * table->slots, CHOICE_SLOTS)};
    grown.entries = calloc(grown.slots, sizeof(struct entry));
    if (!grown.entries)
        return false;
    for (size_t i = 0; i < table->slots; i++) {
        if (is_in_use(&table->entries[i], now))
            put_if_free(&grown, &table->entries[i], now);
    }
    free_table(spellings, link);
    spellings->slots += grown.slots;
    *table = grown;
    return true;
}

static bool put_over_expired(const struct link_spellings *table, const struct entry *entry,
                             msec_t now)
{
    struct entry *oldest = NULL;
    for (size_t i = 0; table->slots > 0 && i < CHOICE_SLOTS; i++) {
        struct entry *slot = slot_of(table, entry->tag, i);
        if (!is_live(slot, now) && (!oldest || slot->expires < oldest->expires))
            oldest = slot;
    }
    if (oldest)
        *oldest = *entry;
    return oldest != NULL;
}

/* Replaces the entry that ends first, among those of the sender that has the most. */
static void evict_for(const struct link_spellings *table, const struct entry *entry)
{
    uint8_t held[1 << SENDER_BITS] = {0};
    held[entry->sender]++;
    for (size_t i = 0; i < CHOICE_SLOTS; i++)
        held[slot_of(table, entry->tag, i)->sender]++;
    struct entry *victim = slot_of(table, entry->tag, 0);
    for (size_t i = 1; i < CHOICE_SLOTS; i++) {
        struct entry *slot = slot_of(table, entry->tag, i);
        if (held[slot->sender] > held[victim->sender] ||
            (held[slot->sender] == held[victim->sender] && slot->expires < victim->expires))
            victim = slot;
    }
    *victim = *entry;
}

/* Many devices own a list's name, so lower case from one must not erase the capitals of another. */
static void update(struct entry *entry, const struct entry *fresh, const struct dns_name *name)
{
    if (fresh->expires > entry->expires)
        entry->expires = fresh->expires;
    if (fresh->is_owner < entry->is_owner)
        return;
    entry->is_owner = fresh->is_owner;
    if (entry->word == fresh->word)
        return;
    if ((entry->word == 0 || fresh->word == 0) && mdns_is_shared(name, DNS_ANY)) {
        entry->is_disputed = true;
        entry->word |= fresh->word;
    } else {
        entry->word = fresh->word;
    }
}

static bool put(struct mdns_spellings *spellings, uint32_t link, const struct entry *fresh,
                msec_t now)
{
    struct link_spellings *table = link_of(spellings, link);
    if (put_if_free(table, fresh, now) ||
        (grow(spellings, link, now) && put_if_free(table, fresh, now)) ||
        put_over_expired(table, fresh, now))
        return true;
    if (table->slots > 0)
        evict_for(table, fresh);
    return false;
}

void mdns_spelled_names(const struct dns_record *record, struct dns_name spelled[MDNS_NAME_ROLES])
{
    struct reader rdata = record->rdata;
    dns_name_set(&spelled[MDNS_AS_OWNER], record->owner.wire, record->owner.len);
    if (record->type == DNS_SRV)
        read_bytes(&rdata, SRV_FIELDS_LEN);
    bool points = record->type == DNS_PTR || record->type == DNS_SRV || record->type == DNS_CNAME;
    if (!points || !dns_name_read(&rdata, &spelled[MDNS_AS_TARGET]))
        spelled[MDNS_AS_TARGET].len = 0;
}

bool mdns_spellings_learn(struct mdns_spellings *spellings, uint32_t link,
                          const struct dns_name *spelled, enum mdns_name_role role,
                          const struct mdns_heard *heard, msec_t now)
{
    if (heard->ttl == 0 || spelled->len <= 1)
        return true;
    struct dns_capitals capitals = dns_capitals_of(spelled, spelled->len);
    struct dns_name name;
    dns_name_fold(&name, spelled);
    if (name.len == name.wire[0] + 2) {
        dns_name_join(&name, &name, name.len - 1U, &mdns_local);
        capitals.words[0] |= LACKS_LOCAL;
    }
    /* A reverse name in lower case needs no entry: clients spell it so, or a retry does. */
    bool needs_entry = dns_name_find_suffix(&name, &mdns_local) > 0;
    uint64_t hash = mdns_text_hash(&name);
    uint64_t expires = ((now + SECONDS(heard->ttl) + MDNS_SPELLING_LINGER) >> TICK_SHIFT) + 1;
    uint64_t sender = hash_bytes(&heard->device.mac, sizeof(heard->device.mac));
    bool had_room = true;
    for (size_t i = 0; i * 64 < name.len; i++) {
        struct entry fresh = {.word = capitals.words[i],
                              .tag = tag_of(hash, i) & MASK(TAG_BITS),
                              .expires = MIN(expires, MASK(TICK_BITS)) & MASK(TICK_BITS),
                              .sender = sender & MASK(SENDER_BITS),
                              .is_owner = role == MDNS_AS_OWNER};
        struct entry *entry = find(link_of(spellings, link), fresh.tag, now);
        if (entry && !is_live(entry, now))
            *entry = fresh;
        else if (entry)
            update(entry, &fresh, &name);
        else if (fresh.word != 0 || (i == 0 && needs_entry))
            had_room &= put(spellings, link, &fresh, now);
    }
    return had_room;
}

static void add_choice(struct mdns_choices *choices, const struct dns_name *name,
                       const struct dns_capitals *capitals)
{
    struct dns_name spelled;
    dns_name_set(&spelled, name->wire, name->len);
    dns_capitalize(&spelled, capitals);
    if (capitals->words[0] & LACKS_LOCAL && name->len == name->wire[0] + 1 + mdns_local.len) {
        spelled.len = (uint8_t)(name->wire[0] + 2);
        spelled.wire[spelled.len - 1] = 0;
    }
    for (size_t i = 0; i < choices->count; i++) {
        if (choices->names[i].len == spelled.len &&
            memcmp(choices->names[i].wire, spelled.wire, spelled.len) == 0)
            return;
    }
    dns_name_set(&choices->names[choices->count++], spelled.wire, spelled.len);
}

/* Nobody writes _tcp or _udp with capitals, except a resolver that randomises case. */
static bool is_randomised(const struct dns_name *name, const struct dns_capitals *capitals)
{
    int type_at = mdns_service_type_at(name);
    for (size_t i = type_at < 0 ? name->len : (size_t)type_at + 1U + name->wire[type_at];
         i < name->len; i++) {
        if (capitals->words[i / 64] >> i % 64 & 1)
            return true;
    }
    return false;
}

void mdns_spellings_choose(const struct mdns_spellings *spellings, uint32_t link,
                           const struct dns_name *name, const struct dns_capitals clients[2],
                           struct mdns_choices *choices, msec_t now)
{
    static const struct dns_capitals lower_case;
    struct dns_capitals announced = {0};
    uint64_t hash = mdns_text_hash(name);
    bool is_shared = mdns_is_shared(name, DNS_ANY);
    choices->count = 0;
    choices->is_announced = choices->is_certain = choices->is_disputed = false;
    for (size_t i = 0; i * 64 < name->len; i++) {
        const struct entry *entry = find(link_of(spellings, link), tag_of(hash, i), now);
        /* The capitals of a device that left long ago must not delay the list for the others. */
        if (!entry || (is_shared && !is_live(entry, now)))
            continue;
        choices->is_certain = entry->is_owner && !is_shared && is_live(entry, now);
        announced.words[i] = entry->word;
        choices->is_announced = true;
        choices->is_disputed |= entry->is_disputed;
    }
    if (choices->is_disputed)
        add_choice(choices, name, &lower_case);
    if (choices->is_announced)
        add_choice(choices, name, &announced);
    if (dns_has_capitals(&clients[0]) && !is_randomised(name, &clients[0]))
        add_choice(choices, name, &clients[0]);
    add_choice(choices, name, &lower_case);
    add_choice(choices, name, &clients[1]);
    add_choice(choices, name, &clients[0]);
}

bool mdns_spellings_init(struct mdns_spellings *spellings, const struct mdns_cache *cache,
                         struct link_tables *tables)
{
    *spellings = (struct mdns_spellings){.cache = cache};
    return link_table_open(&spellings->links, tables, sizeof(struct link_spellings), NULL, NULL);
}

void mdns_spellings_free(struct mdns_spellings *spellings)
{
    for (uint32_t i = 0; i < link_table_size(&spellings->links); i++)
        free_table(spellings, i);
    link_table_close(&spellings->links);
}
