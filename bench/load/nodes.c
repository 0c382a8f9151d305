/*
 * Measures how fast a cluster converges, by simulating many nodes on one thread.
 *
 * Usage: nodes URL NODES LINKS CHANGES
 *
 * URL is an etcd endpoint, and LINKS is the number of links of each node. Each node has the
 * daemon's own etcd client, peer table and directory, and reacts to changes as the daemon does, but
 * has no ports. All nodes start at once and want the same name. The program prints the seconds
 * until all nodes agree. It then makes CHANGES changes, each at one node, and prints for each the
 * seconds until all nodes have it.
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/hash.h"
#include "cluster/backend.h"
#include "os/clock.h"
#include "zeroconf/directory.h"

#define STEP_USEC 20000 /* a node batches the changes that arrive within this time */
#define TIMEOUT   120   /* seconds for the whole run */

/* One simulated node. */
struct member {
    uint32_t number;
    unsigned suffix; /* of the node's name, such as 2 for "node-2" */
    unsigned changes;
    bool is_new;      /* the node publishes only its name so far */
    struct node *own; /* the node's record; NULL when the record must be rebuilt */
    struct event *on_name_settled;
    struct peer_table peers;
    struct directory *directory;
    struct cluster_backend *backend;
    struct event *on_step;
};

static const struct dns_name domain = DNS_NAME_LITERAL("\7example\3com");
static struct event_base *base;
static struct member *members;
static uint32_t member_count;
static unsigned link_count;

static uint64_t id_of(uint32_t number)
{
    return hash_with(1, number);
}

/*
 * Builds the node's record, with a zone and a reverse zone for each link. Half of the links start
 * in the browse lists, and each change adds one more, as if a device had been heard there.
 */
static struct node *build_record(const struct member *member)
{
    static uint8_t buffer[NODE_BYTES_MAX];
    struct node_head head = {member->number % 7, .domain = domain, .address_count = 1,
                             .addresses = {{IP_V4, {192, 0, 2, 1}}}};
    struct dns_name own = directory_make_name("node", member->suffix, &domain);
    struct node_draft draft;
    char text[DNS_NAME_TEXT_SIZE];
    node_draft_start(&draft, buffer, &head, &own, 0);
    for (unsigned i = 0; i < 2 * link_count; i++) {
        unsigned link = i % link_count;
        unsigned subnet = member->number * link_count + link;
        struct dns_name zone = directory_make_name("vlan", link + 2, &own);
        snprintf(text, sizeof(text), "%u.%u.%u.in-addr.arpa", subnet & 0xff, subnet >> 8 & 0xff,
                 10 + (subnet >> 16));
        if (i >= link_count)
            dns_name_parse(text, &zone);
        bool is_listed = i < link_count && (link >= link_count / 2 || link < member->changes);
        node_draft_add(&draft, &zone, is_listed ? NODE_BROWSE | NODE_LEGACY : 0,
                       hash_with(2, subnet), NULL);
    }
    struct node *node = NULL;
    node_read(id_of(member->number), draft.out.base, draft.out.pos, &node);
    return node;
}

static bool agrees(const struct directory *a, const struct directory *b)
{
    bool same = a && b && a->count == member_count && b->count == member_count;
    for (size_t i = 0; same && i < member_count; i++)
        same =
            same_bytes(a->nodes[i]->bytes, a->nodes[i]->len, b->nodes[i]->bytes, b->nodes[i]->len);
    return same;
}

static bool all_agree(void)
{
    for (uint32_t i = member_count; i-- > 0;) {
        if (event_pending(members[i].on_step, EV_TIMEOUT, NULL) || !members[i].directory ||
            members[i].directory->count < member_count)
            return false;
    }
    for (uint32_t i = 0; i < member_count; i++) {
        if (!agrees(members[0].directory, members[i].directory) ||
            !directory_can_delegate_to(members[i].directory, members[i].directory->own))
            return false;
    }
    return true;
}

static void discard_record(struct member *member)
{
    node_release(member->own);
    member->own = NULL;
}

/*
 * Rebuilds the node's directory, picks another name if it lost its own, and publishes its record.
 */
static void step(struct member *member)
{
    char key[BACKEND_KEY_SIZE];
    unsigned before = member->suffix;
    for (unsigned tried = 0; tried != member->suffix;) {
        tried = member->suffix;
        member->own = member->own ? member->own : build_record(member);
        directory_free(member->directory);
        member->directory = member->own ? directory_new(&member->peers, member->own) : NULL;
        if (!member->directory)
            abort();
        member->suffix = directory_choose(member->directory, "node", tried, &domain);
        if (member->suffix != tried)
            discard_record(member);
    }
    if (member->is_new && (member->directory->has_name_conflicts || member->suffix != before))
        event_del(member->on_name_settled);
    if (member->is_new && !member->directory->has_name_conflicts &&
        !event_pending(member->on_name_settled, EV_TIMEOUT, NULL))
        event_add(member->on_name_settled, &(struct timeval){.tv_usec = NODE_SETTLE_TIME * 1000L});
    const struct node *own = member->directory->own;
    snprintf(key, sizeof(key), "nodes/%016" PRIx64, own->id);
    member->backend->publish(member->backend, key, own->bytes,
                             member->is_new ? own->name_end : own->len);
}

static void on_step(evutil_socket_t fd, short events, void *argument)
{
    (void)fd;
    (void)events;
    step(argument);
    if (all_agree())
        event_base_loopbreak(base);
}

static void step_soon(void *context)
{
    struct member *member = context;
    if (!event_pending(member->on_step, EV_TIMEOUT, NULL))
        event_add(member->on_step, &(struct timeval){.tv_usec = STEP_USEC});
}

static bool on_item(void *context, const struct backend_item *item)
{
    struct member *member = context;
    uint64_t id = strtoull(item->key + strlen("nodes/"), NULL, 16);
    enum peer_update update = peer_table_update(&member->peers, id, item->value, item->len);
    if (update == PEER_CHANGED)
        step_soon(member);
    return update != PEER_NO_MEMORY;
}

static void on_name_settled(evutil_socket_t fd, short events, void *argument)
{
    struct member *member = argument;
    member->is_new = false;
    on_step(fd, events, member);
}

static void on_joined(void *context)
{
    step(context);
}

static void ignore(void *context)
{
    (void)context;
}

/* Runs until all nodes agree, and prints the seconds since `began`. False after a timeout. */
static bool time_until_agreed(uint64_t began)
{
    event_base_dispatch(base);
    printf("%.3f\n", (double)(clock_usec() - began) / 1e6);
    return all_agree();
}

int main(int argc, char **argv)
{
    static struct etcd_settings settings = {.endpoint_count = 1, .prefix = "farlink/", .lease = 10};
    if (argc != 5) {
        fputs("usage: nodes URL NODES LINKS CHANGES\n", stderr);
        return 2;
    }
    settings.endpoints[0] = argv[1];
    member_count = (uint32_t)strtoul(argv[2], NULL, 10);
    link_count = (unsigned)strtoul(argv[3], NULL, 10);
    base = event_base_new();
    members = calloc(member_count, sizeof(*members));
    if (!base || !members || member_count < 2 || member_count > PEER_TABLE_MAX || link_count < 2)
        return 1;
    event_base_loopexit(base, &(struct timeval){.tv_sec = TIMEOUT});
    uint64_t began = clock_usec();
    for (uint32_t i = 0; i < member_count; i++) {
        struct member *member = &members[i];
        member->number = i;
        member->suffix = 1;
        member->is_new = true;
        member->on_name_settled = evtimer_new(base, on_name_settled, member);
        member->on_step = evtimer_new(base, on_step, member);
        member->backend = backend_on_etcd(
            base, &settings, "nodes/",
            (struct backend_events){ignore, on_item, on_joined, ignore, ignore, member});
        if (!member->on_step || !member->on_name_settled || !member->backend)
            return 1;
    }
    bool agreed = time_until_agreed(began);
    for (unsigned long i = 0; agreed && i < strtoul(argv[4], NULL, 10); i++) {
        struct member *member = &members[i % member_count];
        member->changes++;
        discard_record(member);
        step_soon(member);
        agreed = time_until_agreed(clock_usec());
    }
    return !agreed;
}
