/*
 * Fuzzes the parsers of what a node reads from etcd: JSON replies, node records and SRP
 * registrations.
 */
#include <stdlib.h>

#include "cluster/etcd_json.h"
#include "cluster/replica.h"
#include "fuzz.h"
#include "zeroconf/directory.h"

static struct peer_table peers;
static struct replica replica;

/*
 * Adds a record to the peer table, and checks that a directory finds each zone of the first node.
 */
static void fuzz_node_record(uint64_t id, struct bytes value)
{
    peer_table_update(&peers, id, value.data, value.len);
    struct directory *directory =
        peers.count > 0 ? directory_new(&peers, peers.entries[0].node) : NULL;
    for (size_t i = 0; directory && i < directory->own->zone_count; i++) {
        struct dns_name zone = node_zone_name(&directory->own->zones[i]);
        assert_non_null(directory_find(directory, &zone).node);
    }
    if (directory)
        directory_choose(directory, "node", 1, name("example.com"));
    directory_free(directory);
}

/* Decodes a host, and checks that the replica finds it once it has been added. */
static void fuzz_registration(struct bytes value)
{
    struct srp_host *host = NULL;
    srp_host_decode(value.data, value.len, 0, &host);
    if (!host)
        return;
    struct dns_name owner = srp_name_of(host->names[0]);
    replica_check_claim(&replica, host, 0);
    replica_put(&replica, &owner, host);
    assert_ptr_equal(replica_find(&replica, &owner), host);
}

/* Parses a reply to a range request, and treats each value in it as a node record. */
static void fuzz_reply(struct bytes reply)
{
    const char *error = NULL;
    json_t *message = NULL;
    enum parse_result parsed = etcd_json_parse((char *)reply.data, reply.len, &message);
    assert_int_equal(parsed, message ? PARSE_OK : PARSE_INVALID);
    const json_t *result = etcd_json_result(message, &error);
    const json_t *pairs = json_object_get(result, "kvs");
    assert_true(result || error);
    for (size_t i = 0; i < json_array_size(pairs); i++) {
        struct bytes value;
        value.data = etcd_json_read_bytes(json_array_get(pairs, i), "value", &value.len);
        fuzz_node_record((uint64_t)etcd_json_number(json_array_get(pairs, i), "lease") % 4, value);
        free(value.data);
    }
    json_decref(message);
}

void fuzz(struct reader *input)
{
    replica = (struct replica){0};
    replica_init(&replica);
    for (struct piece piece; fuzz_next(input, &piece);) {
        if (piece.choice % 3 == 0)
            fuzz_node_record(piece.choice % 4, piece.bytes);
        else if (piece.choice % 3 == 1)
            fuzz_registration(piece.bytes);
        else
            fuzz_reply(piece.bytes);
    }
    peer_table_free(&peers);
    replica_free(&replica);
}
