#include "store/node_state_file.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "base/log.h"
#include "store/file.h"

#define FILE_NAME     "network.state"
#define MAGIC         "farlink network, format "
#define FORMAT_2_LINE MAGIC "2\n"

/* The most bytes in a link's entry, not counting the port's name. */
#define LINK_ENTRY_MAX \
    (17 + LINK_STATE_PREFIXES_MAX * LINK_STATE_PREFIX_LEN) /* without its scope */

/* Format 1 has no link keys. It numbers a link as (index of its port) * 4095 + VLAN. */
#define FORMAT_1_LINE    MAGIC "1\n"
#define NUMBERS_PER_PORT 4095

/* The flags of a link's entry. */
#define SCOPE_MAX       4095 /* bytes; a port that has no name is named after its device */
#define OTHER_LINKS_MAX 4096 /* entries that are kept for ports which are not configured */

enum { ADOPTED = 1, HAS_DEVICES = 2 };

/* Writes a link's entry, unless its state is the same as that of an unknown link. */
static void write_link(struct writer *out, const struct link_key *key,
                       const struct node_link_state *link)
{
    if (link->name.suffix <= 1 && !link->adopted && !link->seen.has_devices &&
        link->seen.prefix_count == 0)
        return;
    write_u8(out, (uint8_t)key->kind);
    write_u32(out, key->number);
    write_u16(out, (uint16_t)strlen(key->scope));
    write_bytes(out, key->scope, strlen(key->scope));
    write_u32(out, link->name.base);
    write_u32(out, link->name.suffix);
    write_u8(out, (link->adopted ? ADOPTED : 0) | (link->seen.has_devices ? HAS_DEVICES : 0));
    write_u8(out, (uint8_t)link->seen.prefix_count);
    write_bytes(out, link->seen.prefixes, (size_t)link->seen.prefix_count * LINK_STATE_PREFIX_LEN);
}

bool node_state_file_write(const char *folder, const struct node_state *node_state,
                           const struct peer_table *peers)
{
    const struct link_registry *keys = &node_state->link_keys;
    size_t size = sizeof(FORMAT_2_LINE) + sizeof(*node_state);
    for (uint32_t i = 0; i < keys->count; i++)
        size += LINK_ENTRY_MAX + strlen(link_registry_key(keys, i)->scope);
    for (size_t i = 0; i < peers->count; i++)
        size += sizeof(uint64_t) + sizeof(uint32_t) + peers->entries[i].node->len;
    struct writer out = writer_of(malloc(size), size);
    if (!out.base)
        return log_failure("out of memory");
    write_bytes(&out, FORMAT_2_LINE, strlen(FORMAT_2_LINE));
    write_u64(&out, node_state->id);
    write_u64(&out, node_state->epoch);
    write_u8(&out, node_state->domain.len);
    write_bytes(&out, node_state->domain.wire, node_state->domain.len);
    write_u32(&out, node_state->node.base);
    write_u32(&out, node_state->node.suffix);
    write_u16(&out, (uint16_t)peers->count);
    for (size_t i = 0; i < peers->count; i++) {
        const struct node *node = peers->entries[i].node;
        write_u64(&out, node->id);
        write_u32(&out, (uint32_t)node->len);
        write_bytes(&out, node->bytes, node->len);
    }
    for (uint32_t i = 0; i < keys->count; i++)
        write_link(&out, link_registry_key(keys, i), &node_state->links[i]);
    write_u32(&out, XXH32(out.base, out.pos, 0));
    bool written = store_write(folder, FILE_NAME, out.base, out.pos, 0600);
    free(out.base);
    return written;
}

/* The state of one reading of the file. */
struct state_parser {
    const struct config *config;
    struct node_state *node_state;
    struct peer_table *peers;
    bool is_format_1;
    bool lacks_memory;
    size_t other_links; /* entries whose port is not in `config` */
};

static bool has_port(const struct config *config, const char *name)
{
    for (size_t port = 0; port < config->port_count; port++) {
        if (strcmp(config->ports[port].name, name) == 0)
            return true;
    }
    return false;
}

/* Format 1 has the port's position. Returns false if `config` has no port there. */
static bool read_number(struct reader *in, const struct config *config, struct link_key *key)
{
    uint32_t number = read_u32(in);
    size_t port = number / NUMBERS_PER_PORT;
    if (port < config->port_count)
        *key = config_vlan_key(&config->ports[port], (uint16_t)(number % NUMBERS_PER_PORT));
    return port < config->port_count;
}

/* Only VLAN links have a stored state. The key points to `scope`. */
static struct link_key read_key(struct reader *in, char scope[SCOPE_MAX + 1])
{
    in->failed |= read_u8(in) != LINK_VLAN;
    uint32_t vlan = read_u32(in);
    size_t len = read_u16(in);
    in->failed |= vlan > CONFIG_VLAN_MAX || len > SCOPE_MAX;
    len = in->failed ? 0 : len;
    read_into(in, scope, len);
    scope[in->failed ? 0 : len] = '\0';
    return (struct link_key){LINK_VLAN, vlan, scope};
}

static void read_link(struct reader *in, struct state_parser *parser)
{
    struct node_link_state link = {0};
    struct link_key key;
    char scope[SCOPE_MAX + 1];
    bool is_kept = true;
    if (parser->is_format_1) {
        is_kept = read_number(in, parser->config, &key);
    } else {
        key = read_key(in, scope);
        is_kept = has_port(parser->config, scope) || parser->other_links++ < OTHER_LINKS_MAX;
    }
    link.name.base = read_u32(in);
    link.name.suffix = read_u32(in);
    uint8_t flags = read_u8(in);
    link.adopted = flags & ADOPTED;
    link.seen.has_devices = (flags & HAS_DEVICES) != 0;
    link.seen.prefix_count = read_u8(in);
    in->failed |= link.seen.prefix_count > LINK_STATE_PREFIXES_MAX;
    if (!in->failed)
        read_into(in, link.seen.prefixes, (size_t)link.seen.prefix_count * LINK_STATE_PREFIX_LEN);
    if (in->failed || !is_kept)
        return;
    struct node_link_state *stored = node_state_edit_link(parser->node_state, &key);
    if (stored)
        *stored = link;
    in->failed = parser->lacks_memory = !stored;
}

static bool read_all(struct reader in, struct state_parser *parser)
{
    struct node_state *node_state = parser->node_state;
    node_state->id = read_u64(&in);
    node_state->epoch = read_u64(&in);
    size_t len = read_u8(&in);
    struct reader domain = reader_of(read_bytes(&in, len), len);
    if (in.failed || len > NODE_DOMAIN_MAX ||
        (len > 0 && !dns_name_read(&domain, &node_state->domain)))
        return false;
    node_state->node.base = read_u32(&in);
    node_state->node.suffix = read_u32(&in);
    for (size_t count = read_u16(&in); count > 0 && !in.failed; count--) {
        uint64_t id = read_u64(&in);
        len = read_u32(&in);
        const uint8_t *bytes = read_bytes(&in, len);
        enum peer_update update =
            bytes ? peer_table_update(parser->peers, id, bytes, len) : PEER_UNREADABLE;
        parser->lacks_memory = update == PEER_NO_MEMORY;
        in.failed |= update != PEER_SAME && update != PEER_CHANGED;
    }
    while (reader_left(&in) > 0 && !in.failed)
        read_link(&in, parser);
    return !in.failed;
}

/* Returns NULL, or what is wrong with the file as part of a message. */
static const char *parse(const uint8_t *bytes, size_t len, struct state_parser *parser)
{
    size_t head = strlen(FORMAT_2_LINE);
    if (len < head + sizeof(uint32_t) || memcmp(bytes, MAGIC, strlen(MAGIC)) != 0)
        return "is damaged";
    parser->is_format_1 = memcmp(bytes, FORMAT_1_LINE, head) == 0;
    if (!parser->is_format_1 && memcmp(bytes, FORMAT_2_LINE, head) != 0)
        return "is in the format of a later version of farlink";
    len -= sizeof(uint32_t);
    struct reader sum = reader_of(bytes + len, sizeof(uint32_t));
    return read_u32(&sum) == XXH32(bytes, len, 0) &&
                   read_all(reader_of(bytes + head, len - head), parser)
               ? NULL
               : "is damaged";
}

bool node_state_file_read(const struct config *config, struct node_state *node_state,
                          struct peer_table *peers)
{
    char path[PATH_MAX];
    struct stat status;
    struct state_parser parser = {.config = config, .node_state = node_state, .peers = peers};
    if (!store_path(path, config->state, FILE_NAME))
        return false;
    FILE *file = fopen(path, "re");
    if (!file)
        return errno == ENOENT || log_failure("cannot read %s: %s", path, strerror(errno));
    size_t len = fstat(fileno(file), &status) == 0 ? (size_t)status.st_size : 0;
    uint8_t *bytes = malloc(len + 1);
    parser.lacks_memory = !bytes;
    const char *fault =
        bytes && fread(bytes, 1, len, file) == len ? parse(bytes, len, &parser) : "cannot be read";
    fclose(file);
    free(bytes);
    if (!fault && parser.other_links > 0)
        log_info("%s has %zu links on ports that are not configured; %zu are kept in case those "
                 "ports return",
                 path, parser.other_links, MIN(parser.other_links, (size_t)OTHER_LINKS_MAX));
    if (parser.lacks_memory)
        return store_fail_without_memory(path);
    return !fault ||
           log_failure("%s %s; restore it, or remove it and the node chooses its names anew", path,
                       fault);
}
