#include "cluster/cluster.h"

#include <inttypes.h>
#include <openssl/rand.h>
#include <stdio.h>
#include <stdlib.h>

#include "cluster/naming.h"
#include "os/clock.h"
#include "os/system.h"
#include "os/thread.h"
#include "store/node_state_file.h"

#define NODE_KEY_PREFIX    "nodes/"
#define REFRESH_DELAY_USEC 20000 /* so that a burst of changes causes one refresh */
#define NAMING_ROUNDS_MAX  4
#define REBUILD_INTERVAL   SECONDS(1)
#define SAVE_DELAY         SECONDS(5)
#define TEXT(name)         dns_name_format(name, (char[DNS_NAME_TEXT_SIZE]){0})

/* Writes the node state file, if there is a state folder. A failed write is retried later. */
static void save_state(struct cluster *cluster)
{
    const char *folder = cluster->config->state;
    bool saved = !folder || node_state_file_write(folder, cluster->node_state, &cluster->peers);
    counter_add(&cluster->counters.saves_failed, !saved);
    cluster->save_at = saved ? MSEC_NEVER : clock_msec() + SAVE_DELAY;
}

/* Schedules a refresh of the directory, and a save of the node state. */
static void schedule_refresh(struct cluster *cluster)
{
    cluster->save_at = MIN(cluster->save_at, clock_msec() + SAVE_DELAY);
    if (!cluster->must_refresh)
        event_add(cluster->refresh_timer, &(struct timeval){.tv_usec = REFRESH_DELAY_USEC});
    cluster->must_refresh = true;
}

/* Makes `*new` from the text of `config` and the current node state. */
static enum parse_result make_config(struct cluster *cluster, const struct config *config,
                                     struct config **new)
{
    enum parse_result result = config_rebuild(config, cluster->node_state, new);
    if (result == PARSE_OK)
        (*new)->proxy.directory = &cluster->published;
    return result;
}

struct config *cluster_add_names(struct cluster *cluster, struct config *config)
{
    struct config *new = NULL;
    make_config(cluster, config, &new);
    config_free(config);
    return new;
}

/* Switches the daemon to a configuration that matches the node state. Returns false on failure. */
static bool rebuild_config(struct cluster *cluster)
{
    struct dns_name before = cluster->config->network.node;
    struct config *new = NULL;
    /* Retry only after a lack of memory. Any other error would happen again. */
    cluster->must_rebuild = make_config(cluster, cluster->config, &new) == PARSE_NO_MEMORY;
    cluster->rebuild_at = clock_msec() + REBUILD_INTERVAL;
    if (!new) {
        system_trim_heap();
        counter_inc(&cluster->counters.rebuilds_failed);
        return false;
    }
    /* Save first, so that a crash cannot lose a name that is already in use. */
    if (cluster->control)
        save_state(cluster);
    bool done = cluster->apply(cluster->apply_context, new);
    cluster->config = done ? new : cluster->config;
    if (!cluster->control)
        return done;
    cluster->must_rebuild = !done;
    counter_inc(done ? &cluster->counters.rebuilds : &cluster->counters.rebuilds_failed);
    if (done && !dns_name_equal(&before, &cluster->config->network.node)) {
        cluster->names_unique_since = clock_msec();
        log_info("this node is now %s", TEXT(&cluster->config->network.node));
    }
    return done;
}

/* Returns a directory of the peers' records and this node's, or NULL if there is no memory. */
static struct directory *build_directory(struct cluster *cluster)
{
    struct node_draft draft = naming_draft(cluster->config, cluster->node_state, cluster->buffer);
    struct node *own = NULL;
    node_read(cluster->node_state->id, draft.out.base, draft.out.pos, &own);
    struct directory *directory = own ? directory_new(&cluster->peers, own) : NULL;
    cluster->zones_left_out = draft.left_out;
    node_release(own);
    return directory;
}

/*
 * Builds a directory, and renames this node or its links if they lose a conflict in it. A rename
 * changes this node's record, so the directory is then built and checked again, up to
 * NAMING_ROUNDS_MAX times. Returns the last directory, or NULL if there is no memory.
 */
static struct directory *resolve_name_conflicts(struct cluster *cluster)
{
    struct directory *directory = build_directory(cluster);
    for (int round = 0; directory && round < NAMING_ROUNDS_MAX; round++) {
        struct dns_name domain = cluster->node_state->domain;
        struct name_suffix node = cluster->node_state->node;
        if (!naming_choose(cluster->config, directory, cluster->node_state))
            break;
        if (!rebuild_config(cluster)) {
            cluster->node_state->domain = domain;
            cluster->node_state->node = node;
            break;
        }
        directory_free(directory);
        directory = build_directory(cluster);
    }
    return directory;
}

/* Updates the list of conflicts, and logs each new one. Without memory, asks for a refresh. */
static void report_conflicts(struct cluster *cluster)
{
    json_t *conflicts =
        naming_conflicts(cluster->config, cluster->directory, &cluster->conflict_count);
    if (!conflicts ||
        json_array_size(conflicts) < MIN(cluster->conflict_count, NAMING_CONFLICTS_MAX)) {
        json_decref(conflicts);
        cluster->must_refresh = true;
        return;
    }
    size_t index = 0;
    json_t *conflict = NULL;
    json_array_foreach(conflicts, index, conflict) {
        bool is_known = false;
        for (size_t i = 0; i < json_array_size(cluster->conflicts); i++)
            is_known |= json_equal(conflict, json_array_get(cluster->conflicts, i));
        if (!is_known)
            log_warning("conflict: %s", json_string_value(json_object_get(conflict, "text")));
    }
    json_decref(cluster->conflicts);
    cluster->conflicts = conflicts;
}

/* Gives the backend this node's record, or for a new node only its name (see NODE_SETTLE_TIME). */
static void publish_own_record(struct cluster *cluster)
{
    const struct node *own = cluster->directory->own;
    char key[BACKEND_KEY_SIZE];
    snprintf(key, sizeof(key), NODE_KEY_PREFIX "%016" PRIx64, own->id);
    cluster->must_refresh |= !cluster->backend->publish(cluster->backend, key, own->bytes,
                                                        cluster->is_new ? own->name_end : own->len);
}

/*
 * Replaces the directory that other threads read, and publishes this node's record. If a thread has
 * stalled or there is no memory, `must_refresh` stays set and the next tick tries again.
 */
static void refresh_directory(struct cluster *cluster)
{
    struct directory *old = cluster->directory;
    struct directory *directory = threads_stalled(0) ? NULL : resolve_name_conflicts(cluster);
    cluster->must_refresh = !directory;
    if (!directory)
        return;
    cluster->directory = directory;
    cluster->names_unique_since =
        directory->has_name_conflicts ? MSEC_NEVER : MIN(cluster->names_unique_since, clock_msec());
    atomic_store(&cluster->published, directory);
    counter_inc(&cluster->counters.directories);
    publish_own_record(cluster);
    report_conflicts(cluster);
    stream_follow_directory(cluster->stream);
    synchronize_rcu();
    directory_free(old);
}

static void on_refresh_timer(evutil_socket_t fd, short events, void *argument)
{
    (void)fd;
    (void)events;
    refresh_directory(argument);
}

static void on_sync_started(void *context)
{
    struct cluster *cluster = context;
    peer_table_begin_sync(&cluster->peers);
    replication_begin_sync(cluster->replication);
}

/* Puts a node's record in the peer table, and passes any other key to replication. */
static bool on_key_changed(void *context, const struct backend_item *item)
{
    struct cluster *cluster = context;
    if (strncmp(item->key, NODE_KEY_PREFIX, strlen(NODE_KEY_PREFIX)) != 0)
        return replication_key_changed(cluster->replication, item);
    const char *digits = item->key + strlen(NODE_KEY_PREFIX);
    enum peer_update update =
        strlen(digits) == 16 && strspn(digits, "0123456789abcdef") == 16
            ? peer_table_update(&cluster->peers, strtoull(digits, NULL, 16), item->value, item->len)
            : PEER_UNREADABLE;
    counter_add(&cluster->counters.nodes_unreadable, update == PEER_UNREADABLE);
    counter_add(&cluster->counters.nodes_refused, update == PEER_TABLE_FULL);
    if (update == PEER_UNREADABLE)
        log_warning("the key %s is damaged, or from a later version of farlink", item->key);
    if (update == PEER_CHANGED)
        schedule_refresh(cluster);
    return update != PEER_NO_MEMORY;
}

static void on_joined(void *context)
{
    struct cluster *cluster = context;
    cluster->joined_at = cluster->names_unique_since = clock_msec();
    peer_table_end_sync(&cluster->peers,
                        clock_msec() + SECONDS(cluster->config->network.etcd.lease));
    refresh_directory(cluster);
    replication_joined_or_left(cluster->replication);
}

static void on_left(void *context)
{
    struct cluster *cluster = context;
    replication_joined_or_left(cluster->replication);
}

static bool generate_id(struct node_state *node_state)
{
    return RAND_bytes((uint8_t *)&node_state->id, sizeof(node_state->id)) == 1 ||
           log_failure("OpenSSL has no random numbers to give");
}

static void on_own_key_taken(void *context)
{
    struct cluster *cluster = context;
    log_warning(
        "another node has this one's ID, as after a copy of server.state; taking a new one");
    generate_id(cluster->node_state);
    cluster->must_rebuild = true;
    schedule_refresh(cluster);
}

/*
 * For `vlan: auto`: adopts the VLAN if a frame has arrived on it, or gives it up if none has
 * arrived for `network.quiet`. Returns true if it did either.
 */
static bool update_auto_vlan(struct cluster *cluster, size_t port, uint16_t vlan, msec_t now)
{
    const struct config *config = cluster->config;
    uint32_t link = config->ports[port].link_by_vlan[vlan];
    bool has_traffic = dataplane_take_unknown_vlan(cluster->dataplane, port, vlan);
    struct link_key key = config_vlan_key(&config->ports[port], vlan);
    const struct node_link_state *known = node_state_link(cluster->node_state, &key);
    /* An adopted VLAN has no link until a rebuild has succeeded. */
    msec_t heard_at = link == LINK_NONE
                          ? 0
                          : counter_get(&links_at(control_links(cluster->control), link)->heard_at);
    bool changes = known->adopted ? now >= MAX(heard_at, known->adopted_at) + config->network.quiet
                                  : has_traffic;
    struct node_link_state *state =
        changes ? node_state_edit_link(cluster->node_state, &key) : NULL;
    if (!state)
        return false;
    state->adopted = !state->adopted;
    state->adopted_at = now;
    log_info("%s VLAN %u of port %s", state->adopted ? "adopting" : "giving up the silent", vlan,
             key.scope);
    return true;
}

static bool update_auto_vlans(struct cluster *cluster, msec_t now)
{
    const struct config *config = cluster->config;
    bool changed = false;
    for (size_t port = 0; port < config->port_count; port++) {
        const bool *adoptable = config->ports[port].adoptable;
        for (uint16_t vlan = 1; adoptable && vlan <= CONFIG_VLAN_MAX; vlan++)
            changed |= adoptable[vlan] && update_auto_vlan(cluster, port, vlan, now);
    }
    return changed;
}

void cluster_tick(struct cluster *cluster)
{
    msec_t now = clock_msec();
    if (!cluster || threads_stalled(0))
        return;
    unsigned link_changes = link_monitor_report(control_link_monitor(cluster->control),
                                                cluster->config, cluster->node_state);
    cluster->must_rebuild |=
        update_auto_vlans(cluster, now) || link_changes & LINK_MONITOR_NEW_PREFIXES;
    bool rebuilt = cluster->must_rebuild && now >= cluster->rebuild_at && rebuild_config(cluster);
    bool expired = cluster->backend->is_online && peer_table_expire(&cluster->peers, now);
    if (cluster->is_new && cluster->backend->is_online &&
        now >= MIN(cluster->names_unique_since, cluster->joined_at + NODE_SETTLE_WAIT_MAX) +
                   NODE_SETTLE_TIME) {
        cluster->is_new = false;
        publish_own_record(cluster);
    }
    if (link_changes || rebuilt || expired)
        schedule_refresh(cluster);
    if (cluster->must_refresh && !event_pending(cluster->refresh_timer, EV_TIMEOUT, NULL))
        refresh_directory(cluster);
    if (replication_tick(cluster->replication, now) || now >= cluster->save_at)
        save_state(cluster);
}

void cluster_reloaded(struct cluster *cluster, const struct config *config)
{
    if (!cluster)
        return;
    cluster->config = config;
    if (naming_reclaim(cluster->config, cluster->directory, cluster->node_state))
        rebuild_config(cluster);
    refresh_directory(cluster);
}

/*
 * Gives the node a random ID, unless it has a stored one. A node with no state folder cannot store
 * an ID, so it uses a hash of /etc/machine-id and its addresses, which is the same at each start.
 */
static bool assign_id(struct node_state *node_state, const struct config *config)
{
    char text[HOST_NAME_MAX + 128] = "";
    if (config->state)
        return node_state->id != 0 || generate_id(node_state);
    FILE *file = fopen("/etc/machine-id", "re");
    size_t len = file ? fread(text, 1, sizeof(text) - 1, file) : 0;
    if (file)
        fclose(file);
    node_state->id =
        XXH64(config->network.addresses, sizeof(config->network.addresses), XXH64(text, len, 0));
    return true;
}

/*
 * Loads the node state, and makes the first configuration and directory from it. Returns false
 * after logging a failure.
 */
static bool restore_state(struct cluster *cluster)
{
    const struct config *config = cluster->config;
    if (config->state && !node_state_file_read(config, cluster->node_state, &cluster->peers))
        return false;
    cluster->is_new = config->state && cluster->node_state->id == 0;
    if (!assign_id(cluster->node_state, config))
        return false;
    if (config->network.etcd.endpoint_count == 0) {
        peer_table_free(&cluster->peers);
        cluster->node_state->domain.len = 0;
        cluster->node_state->epoch = 0;
    }
    for (uint32_t i = 0; i < cluster->node_state->link_keys.count; i++)
        cluster->node_state->links[i].adopted_at = clock_msec();
    if (!rebuild_config(cluster)) {
        if (cluster->must_rebuild) /* memory ran out, which says nothing about the names */
            return false;
        log_warning("the names that this node had do not fit its file, so it chooses anew");
        cluster->node_state->domain.len = 0;
        cluster->node_state->node.suffix = 1;
        if (!rebuild_config(cluster))
            return false;
    }
    cluster->published = cluster->directory = resolve_name_conflicts(cluster);
    return cluster->directory || log_failure("out of memory");
}

struct cluster *cluster_new(struct event_base *base, const struct config *config,
                            cluster_apply_fn *apply, void *apply_context)
{
    struct cluster *cluster = calloc(1, sizeof(*cluster));
    if (cluster) {
        cluster->config = config;
        cluster->apply = apply;
        cluster->apply_context = apply_context;
        cluster->base = base;
        cluster->refresh_timer = evtimer_new(base, on_refresh_timer, cluster);
        cluster->node_state = calloc(1, sizeof(struct node_state));
    }
    bool made = cluster && cluster->refresh_timer && cluster->node_state;
    if ((made || log_failure("out of memory")) && restore_state(cluster))
        return cluster;
    cluster_free(cluster);
    return NULL;
}

bool cluster_open(struct cluster *cluster, struct dataplane *dataplane, struct control *control,
                  struct stream *stream)
{
    cluster->dataplane = dataplane;
    cluster->control = control;
    cluster->stream = stream;
    const struct etcd_settings *etcd = &cluster->config->network.etcd;
    bool replicates = cluster->config->srp.enabled && etcd->endpoint_count > 0;
    struct backend_events events = {on_sync_started, on_key_changed,   on_joined,
                                    on_left,         on_own_key_taken, cluster};
    cluster->backend =
        etcd->endpoint_count > 0
            ? backend_on_etcd(cluster->base, etcd, replicates ? "" : NODE_KEY_PREFIX, events)
            : backend_standalone();
    if (cluster->backend && replicates)
        cluster->replication =
            replication_new(cluster->base, control, cluster->backend, &cluster->node_state->epoch);
    if (!cluster->backend || (replicates && !cluster->replication))
        return false;
    log_info("this node is %s", TEXT(&cluster->config->network.node));
    save_state(cluster);
    publish_own_record(cluster);
    report_conflicts(cluster);
    return true;
}

void cluster_stop(struct cluster *cluster)
{
    if (!cluster || !cluster->backend)
        return;
    cluster->backend->close(cluster->backend);
    cluster->backend = NULL;
    replication_stop(cluster->replication);
    if (cluster->save_at != MSEC_NEVER)
        save_state(cluster);
}

void cluster_free(struct cluster *cluster)
{
    if (!cluster)
        return;
    replication_free(cluster->replication);
    if (cluster->refresh_timer)
        event_free(cluster->refresh_timer);
    json_decref(cluster->conflicts);
    directory_free(cluster->directory);
    peer_table_free(&cluster->peers);
    if (cluster->node_state)
        node_state_free(cluster->node_state);
    free(cluster->node_state);
    free(cluster);
}
