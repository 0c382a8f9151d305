#include "store/node_state_file.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "base/log.h"
#include "store/file.h"

#define FILE_NAME "network.state"
#define TITLE     "farlink network, format "
#define HEADING   TITLE "1\n"
#define LINK_MAX  (14 + LINK_STATE_PREFIXES_MAX * LINK_STATE_PREFIX_LEN)

enum { ADOPTED = 1, HAS_DEVICES = 2 };

static void write_link(struct writer *out, uint32_t number, const struct node_link_state *link)
{
    if (link->name.suffix <= 1 && !link->adopted && !link->seen.has_devices &&
        link->seen.prefix_count == 0)
        return;
    write_u32(out, number);
    write_u32(out, link->name.base);
    write_u32(out, link->name.suffix);
    write_u8(out, (link->adopted ? ADOPTED : 0) | (link->seen.has_devices ? HAS_DEVICES : 0));
    write_u8(out, (uint8_t)link->seen.prefix_count);
    write_bytes(out, link->seen.prefixes, (size_t)link->seen.prefix_count * LINK_STATE_PREFIX_LEN);
}

/* docs/network.md describes the form. */
bool node_state_file_write(const char *folder, const struct node_state *node_state,
                           const struct peer_table *peers)
{
    size_t size =
        sizeof(HEADING) + sizeof(*node_state) + ((size_t)node_state->link_slots + 1) * LINK_MAX;
    for (size_t i = 0; i < peers->count; i++)
        size += sizeof(uint64_t) + sizeof(uint32_t) + peers->entries[i].node->len;
    struct writer out = writer_of(malloc(size), size);
    if (!out.base)
        return log_failure("out of memory");
    write_bytes(&out, HEADING, strlen(HEADING));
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
    for (uint32_t i = 0; i < node_state->link_slots; i++)
        write_link(&out, i, &node_state->links[i]);
    write_u32(&out, XXH32(out.base, out.pos, 0));
    bool written = store_write(folder, FILE_NAME, out.base, out.pos, 0600);
    free(out.base);
    return written;
}

static void read_link(struct reader *in, struct node_state *node_state)
{
    struct node_link_state link = {0};
    uint32_t number = read_u32(in);
    link.name.base = read_u32(in);
    link.name.suffix = read_u32(in);
    uint8_t flags = read_u8(in);
    link.adopted = flags & ADOPTED;
    link.seen.has_devices = (flags & HAS_DEVICES) != 0;
    link.seen.prefix_count = read_u8(in);
    in->failed |= link.seen.prefix_count > LINK_STATE_PREFIXES_MAX;
    if (!in->failed)
        read_into(in, link.seen.prefixes, (size_t)link.seen.prefix_count * LINK_STATE_PREFIX_LEN);
    if (!in->failed && number < node_state->link_slots)
        node_state->links[number] = link;
}

static bool read_all(struct reader in, struct node_state *node_state, struct peer_table *peers)
{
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
        in.failed |= bytes && peer_table_update(peers, id, bytes, len) > PEER_CHANGED;
    }
    while (reader_left(&in) > 0 && !in.failed)
        read_link(&in, node_state);
    return !in.failed;
}

static const char *parse(const uint8_t *bytes, size_t len, struct node_state *node_state,
                         struct peer_table *peers)
{
    size_t head = strlen(HEADING);
    if (len < head + sizeof(uint32_t) || memcmp(bytes, TITLE, strlen(TITLE)) != 0)
        return "is damaged";
    if (memcmp(bytes, HEADING, head) != 0)
        return "is in the format of a later version of farlink";
    len -= sizeof(uint32_t);
    struct reader sum = reader_of(bytes + len, sizeof(uint32_t));
    return read_u32(&sum) == XXH32(bytes, len, 0) &&
                   read_all(reader_of(bytes + head, len - head), node_state, peers)
               ? NULL
               : "is damaged";
}

bool node_state_file_read(const char *folder, struct node_state *node_state,
                          struct peer_table *peers)
{
    char path[PATH_MAX];
    struct stat status;
    if (!store_path(path, folder, FILE_NAME))
        return false;
    FILE *file = fopen(path, "re");
    if (!file)
        return errno == ENOENT || log_failure("cannot read %s: %s", path, strerror(errno));
    size_t len = fstat(fileno(file), &status) == 0 ? (size_t)status.st_size : 0;
    errno = 0;
    uint8_t *bytes = malloc(len + 1);
    const char *fault = bytes && fread(bytes, 1, len, file) == len
                            ? parse(bytes, len, node_state, peers)
                            : "cannot be read";
    fclose(file);
    free(bytes);
    return !fault ||
           (!store_lacked_memory(path) &&
            log_failure("%s %s; restore it, or remove it and the node chooses its names anew", path,
                        fault));
}
