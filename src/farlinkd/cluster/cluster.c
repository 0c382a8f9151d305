#include "cluster/cluster.h"

#include <errno.h>
#include <inttypes.h>
#include <openssl/rand.h>
#include <stdio.h>
#include <stdlib.h>

#include "cluster/naming.h"
#include "os/clock.h"
#include "reload.h"
#include "store/node_state_file.h"

#define NODES       "nodes/"
#define STEP_USEC   20000 /* so that a burst of changes costs one step */
#define ROUNDS_MAX  4
#define REBUILD_GAP SECONDS(1)
#define SAVE_DELAY  SECONDS(5)
#define TEXT(name)  dns_name_format(name, (char[DNS_NAME_TEXT_SIZE]){0})

static void save(struct network *network)
{
    const char *folder = network->running->config->state;
    bool saved = !folder || facts_file_write(folder, network->facts, &network->roster);
    counter_add(&network->counters.saves_failed, !saved);
    network->save_at = saved ? MSEC_NEVER : clock_msec() + SAVE_DELAY;
}

static void note_change(struct network *network)
{
    network->save_at = MIN(network->save_at, clock_msec() + SAVE_DELAY);
    if (!network->must_step)
        event_add(network->on_step, &(struct timeval){.tv_usec = STEP_USEC});
    network->must_step = true;
}

static struct config *with_names(struct network *network, const struct config *config)
{
    struct config *new = config_rebuild(config, network->facts);
    if (new)
        new->proxy.directory = &network->published;
    return new;
}

struct config *network_complete(struct network *network, struct config *config)
{
    struct config *new = with_names(network, config);
    config_free(config);
    return new;
}

static bool rebuild(struct network *network)
{
    struct running *running = network->running;
    struct dns_name before = running->config->network.node;
    errno = 0;
    struct config *new = with_names(network, running->config);
    network->must_rebuild = errno == ENOMEM && !new; /* any other fault would only come again */
    network->rebuild_at = clock_msec() + REBUILD_GAP;
    if (!new) {
        counter_inc(&network->counters.rebuilds_failed);
        return false;
    }
    if (!running->control) {
        if (running->config != running->given)
            config_free(running->config);
        running->first = running->config = new;
        return true;
    }
    save(network); /* first, so that no name is used and then forgotten */
    errno = 0;
    bool done = reload_names(running, new);
    network->must_rebuild = !done && errno == ENOMEM;
    counter_inc(done ? &network->counters.rebuilds : &network->counters.rebuilds_failed);
    if (done && !dns_name_equal(&before, &running->config->network.node)) {
        network->calm_at = clock_msec();
        log_info("this node is now %s", TEXT(&running->config->network.node));
    }
    return done;
}

static struct directory *draw_up(struct network *network)
{
    struct node_draft draft =
        naming_draft(network->running->config, network->facts, network->buffer);
    struct node *own = node_read(network->facts->id, draft.out.base, draft.out.pos);
    struct directory *directory = own ? directory_new(&network->roster, own) : NULL;
    network->zones_left_out = draft.left_out;
    node_release(own);
    return directory;
}

static struct directory *settle(struct network *network)
{
    struct directory *directory = draw_up(network);
    for (int round = 0; directory && round < ROUNDS_MAX; round++) {
        struct dns_name domain = network->facts->domain;
        struct chosen node = network->facts->node;
        if (!naming_choose(network->running->config, directory, network->facts))
            break;
        if (!rebuild(network)) {
            network->facts->domain = domain;
            network->facts->node = node;
            break;
        }
        directory_free(directory);
        directory = draw_up(network);
    }
    return directory;
}

static void report_conflicts(struct network *network)
{
    json_t *conflicts =
        naming_conflicts(network->running->config, network->directory, &network->conflict_count);
    if (!conflicts ||
        json_array_size(conflicts) < MIN(network->conflict_count, NAMING_CONFLICTS_MAX)) {
        json_decref(conflicts);
        network->must_step = true;
        return;
    }
    size_t index = 0;
    json_t *conflict = NULL;
    json_array_foreach(conflicts, index, conflict) {
        bool is_known = false;
        for (size_t i = 0; i < json_array_size(network->conflicts); i++)
            is_known |= json_equal(conflict, json_array_get(network->conflicts, i));
        if (!is_known)
            log_warning("conflict: %s", json_string_value(json_object_get(conflict, "text")));
    }
    json_decref(network->conflicts);
    network->conflicts = conflicts;
}

static void publish(struct network *network)
{
    const struct node *own = network->directory->own;
    char key[SHARING_KEY_SIZE];
    snprintf(key, sizeof(key), NODES "%016" PRIx64, own->id);
    network->must_step |= !network->sharing->publish(network->sharing, key, own->bytes,
                                                     network->is_new ? own->name_end : own->len);
}

/* What cannot be done now is tried again at the next tick. */
static void step(struct network *network)
{
    struct directory *old = network->directory;
    struct directory *directory = threads_stalled(0) ? NULL : settle(network);
    network->must_step = !directory;
    if (!directory)
        return;
    network->directory = directory;
    network->calm_at = directory->has_namesakes ? MSEC_NEVER : MIN(network->calm_at, clock_msec());
    atomic_store(&network->published, directory);
    counter_inc(&network->counters.directories);
    publish(network);
    report_conflicts(network);
    stream_follow_directory(network->running->stream);
    synchronize_rcu();
    directory_free(old);
}

static void on_step(evutil_socket_t fd, short events, void *argument)
{
    (void)fd;
    (void)events;
    step(argument);
}

static void on_reading(void *context)
{
    struct network *network = context;
    roster_doubt_all(&network->roster);
    ledger_reading(network->ledger);
}

static void on_heard(void *context, const struct sharing_item *item)
{
    struct network *network = context;
    if (strncmp(item->key, NODES, strlen(NODES)) != 0) {
        ledger_hear(network->ledger, item);
        return;
    }
    const char *digits = item->key + strlen(NODES);
    enum roster_news news =
        strlen(digits) == 16 && strspn(digits, "0123456789abcdef") == 16
            ? roster_hear(&network->roster, strtoull(digits, NULL, 16), item->value, item->len)
            : ROSTER_UNREADABLE;
    counter_add(&network->counters.nodes_unreadable, news == ROSTER_UNREADABLE);
    counter_add(&network->counters.nodes_refused, news == ROSTER_FULL);
    if (news == ROSTER_UNREADABLE)
        log_warning("the key %s is damaged, or from a later version of farlink", item->key);
    if (news == ROSTER_CHANGED)
        note_change(network);
}

static void on_joined(void *context)
{
    struct network *network = context;
    network->joined_at = network->calm_at = clock_msec();
    roster_settle(&network->roster,
                  clock_msec() + SECONDS(network->running->config->network.etcd.lease));
    step(network);
    ledger_joined_or_left(network->ledger);
}

static void on_left(void *context)
{
    struct network *network = context;
    ledger_joined_or_left(network->ledger);
}

static bool draw_id(struct facts *facts)
{
    return RAND_bytes((uint8_t *)&facts->id, sizeof(facts->id)) == 1 ||
           log_failure("OpenSSL has no random numbers to give");
}

static void on_usurped(void *context)
{
    struct network *network = context;
    log_warning(
        "another node has this one's ID, as after a copy of server.state; taking a new one");
    draw_id(network->facts);
    network->must_rebuild = true;
    note_change(network);
}

/* An adopted VLAN is given up when no frame has come from it for `quiet`. */
static bool review_vlans(struct network *network, msec_t now)
{
    const struct running *running = network->running;
    const struct config *config = running->config;
    bool changed = false;
    for (uint32_t link = 0; config->network.adoptable && link < config->link_slots; link++) {
        bool *adopted = &network->facts->links[link].adopted;
        if (!config->network.adoptable[link])
            continue;
        msec_t heard_at = MAX(counter_get(&running->control->links.all[link].heard_at),
                              network->adopted_at[link]);
        bool is_heard = dataplane_take_stray(running->dataplane, link);
        if (*adopted ? now < heard_at + config->network.quiet : !is_heard)
            continue;
        *adopted = !*adopted;
        network->adopted_at[link] = now;
        changed = true;
        log_info("%s VLAN %u of port %s", *adopted ? "adopting" : "giving up the silent",
                 link % (CONFIG_VLAN_MAX + 1), config->ports[link / (CONFIG_VLAN_MAX + 1)].name);
    }
    return changed;
}

void network_tick(struct network *network)
{
    msec_t now = clock_msec();
    if (!network || threads_stalled(0))
        return;
    unsigned news = scout_report(network->running->control->scout, network->facts);
    network->must_rebuild |= review_vlans(network, now) || news & SCOUT_NEW_PREFIXES;
    bool rebuilt = network->must_rebuild && now >= network->rebuild_at && rebuild(network);
    bool expired = network->sharing->is_online && roster_expire(&network->roster, now);
    if (network->is_new && network->sharing->is_online &&
        now >= MIN(network->calm_at, network->joined_at + NODE_CALM_WAIT_MAX) + NODE_CALM) {
        network->is_new = false;
        publish(network);
    }
    if (news || rebuilt || expired)
        note_change(network);
    if (network->must_step && !event_pending(network->on_step, EV_TIMEOUT, NULL))
        step(network);
    if (ledger_tick(network->ledger, now) || now >= network->save_at)
        save(network);
}

void network_reloaded(struct network *network)
{
    if (!network)
        return;
    if (naming_reclaim(network->running->config, network->directory, network->facts))
        rebuild(network);
    step(network);
}

/* With no folder to keep one in, the ID follows from the machine. */
static bool find_id(struct facts *facts, const struct config *config)
{
    char text[HOST_NAME_MAX + 128] = "";
    if (config->state)
        return facts->id != 0 || draw_id(facts);
    FILE *file = fopen("/etc/machine-id", "re");
    size_t len = file ? fread(text, 1, sizeof(text) - 1, file) : 0;
    if (file)
        fclose(file);
    facts->id =
        XXH64(config->network.addresses, sizeof(config->network.addresses), XXH64(text, len, 0));
    return true;
}

static bool recall(struct network *network)
{
    const struct config *config = network->running->config;
    network->facts->link_slots = config->link_slots;
    if (config->state && !facts_file_read(config->state, network->facts, &network->roster))
        return false;
    network->is_new = config->state && network->facts->id == 0;
    if (!find_id(network->facts, config))
        return false;
    if (config->network.etcd.endpoint_count == 0) {
        roster_free(&network->roster);
        network->facts->domain.len = 0;
        network->facts->epoch = 0;
    }
    for (uint32_t link = 0; link < config->link_slots; link++)
        network->adopted_at[link] = clock_msec();
    if (!rebuild(network)) {
        log_warning("the names that this node had do not fit its file, so it chooses anew");
        network->facts->domain.len = 0;
        network->facts->node.suffix = 1;
        if (!rebuild(network))
            return false;
    }
    network->published = network->directory = settle(network);
    return network->directory || log_failure("out of memory");
}

struct network *network_new(struct event_base *base, struct running *running)
{
    uint32_t slots = running->config->link_slots;
    struct network *network = calloc(1, sizeof(*network));
    if (network) {
        network->running = running;
        network->base = base;
        network->on_step = evtimer_new(base, on_step, network);
        network->facts = calloc(1, sizeof(struct facts) + slots * sizeof(struct link_facts));
        network->adopted_at = calloc(slots, sizeof(*network->adopted_at));
    }
    bool made = network && network->on_step && network->facts && network->adopted_at;
    if ((made || log_failure("out of memory")) && recall(network))
        return network;
    network_free(network);
    return NULL;
}

bool network_open(struct network *network)
{
    struct running *running = network->running;
    const struct etcd_settings *etcd = &running->config->network.etcd;
    bool shares = running->config->srp.enabled && etcd->endpoint_count > 0;
    struct sharing_events events = {on_reading, on_heard, on_joined, on_left, on_usurped, network};
    network->sharing = etcd->endpoint_count > 0
                           ? sharing_on_etcd(network->base, etcd, shares ? "" : NODES, events)
                           : sharing_alone();
    if (network->sharing && shares)
        network->ledger =
            ledger_new(network->base, running, network->sharing, &network->facts->epoch);
    if (!network->sharing || (shares && !network->ledger))
        return false;
    log_info("this node is %s", TEXT(&running->config->network.node));
    save(network);
    publish(network);
    report_conflicts(network);
    return true;
}

void network_stop(struct network *network)
{
    if (!network || !network->sharing)
        return;
    network->sharing->close(network->sharing);
    network->sharing = NULL;
    ledger_stop(network->ledger);
    if (network->save_at != MSEC_NEVER)
        save(network);
}

void network_free(struct network *network)
{
    if (!network)
        return;
    ledger_free(network->ledger);
    if (network->on_step)
        event_free(network->on_step);
    json_decref(network->conflicts);
    directory_free(network->directory);
    roster_free(&network->roster);
    free(network->adopted_at);
    free(network->facts);
    free(network);
}
