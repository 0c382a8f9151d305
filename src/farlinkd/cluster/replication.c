/*
 * Each host has its own key in the backend. A commit that gives a name a new owner also writes
 * CLAIMS_KEY, and succeeds only if no node has written that key since the names were checked
 * against the replica. So no name gets two owners, and renewals, which do not write CLAIMS_KEY, do
 * not conflict with each other.
 *
 * EPOCH_KEY holds a random number, which a node writes when it finds the key missing. A node
 * remembers the epoch once it has added all of its hosts to the backend. If the backend lacks one
 * of the node's hosts and has the remembered epoch, another node has removed the host. With any
 * other epoch the backend is new to this node, and the node adds the host.
 *
 * The registrar takes only REGISTRATIONS_BACKLOG_MAX changes from other nodes at a time. A host
 * that it refuses is marked as deferred in the replica, and a removal that it refuses is remembered
 * by name. At each tick, catch_up() offers them to the registrar again. A removal that cannot be
 * remembered is found by comparing all of the registrar's hosts with the replica.
 */
#include "cluster/replication.h"

#include <openssl/rand.h>
#include <stdlib.h>

#include "cluster/transaction.h"
#include "os/clock.h"
#include "os/thread.h"
#include "srp/merge.h"

#define CLAIMS_KEY "srp/claims"
#define EPOCH_KEY  "srp/epoch"

#define WRITE_TIMEOUT      SECONDS(8) /* a write that is not committed by then fails */
#define RETRY_USEC         10000
#define RECONCILE_INTERVAL SECONDS(2)   /* see schedule_reconcile() */
#define SWEEP_INTERVAL     SECONDS(600) /* between deletions of expired hosts */
/* Milliseconds by which a time may change when it is converted to wall-clock time and back. */
#define TIME_TOLERANCE 5

#define DEFERRED_REMOVALS_MAX 8192

struct replication {
    struct doorbell bell;
    struct queue outbox; /* of struct registration_write, from the registrar */
    struct control *control;
    struct registrations *registrations;
    struct cluster_backend *backend;
    struct event *on_bell;
    struct event *on_retry;
    struct replica replica;
    struct replica deferred_removals; /* a placeholder for each removal that was refused */
    /*
     * The latest serial number. The low HOST_REVISION_BITS are the backend's revision. The high
     * bits count the full reads, so that serials keep rising even if etcd restarts empty.
     */
    uint64_t serial;
    int64_t claims_revision; /* of CLAIMS_KEY; 0 if the key is absent */
    int64_t epoch_revision;  /* of EPOCH_KEY; 0 if the key is absent */
    uint64_t epoch;          /* the value of EPOCH_KEY; 0 if the key is absent */
    uint64_t *known_epoch;   /* the last epoch to which all of this node's hosts were added */
    unsigned reconciles_due; /* runs of reconcile_with() that are still to come */
    msec_t reconcile_at;
    msec_t sweep_at;
    bool has_reconciled; /* the backend has this node's hosts once `own_writes` is 0 */
    bool is_committing;
    struct cds_list_head waiting; /* of struct registration_write, not yet in a commit */
    struct cds_list_head batch;   /* the writes of the commit in progress */
    size_t own_writes;            /* unfinished writes from queue_own_write(), which have no job */
    struct transaction transaction;
    struct replication_counters counters;
};

/*
 * Passes a change to the registrar. A `host` of NULL is a removal, and a placeholder is skipped.
 * Returns false if the registrar cannot take the change yet.
 */
static bool try_adopt(struct replication *replication, const struct dns_name *name,
                      const struct srp_host *host)
{
    return replica_is_placeholder(host) ||
           registrations_adopt(replication->registrations, name, host,
                               host ? host->serial : replication->serial);
}

/* Remembers a refused removal for catch_up(), or else leaves it for reconcile_with() to find. */
static void defer_removal(struct replication *replication, const struct dns_name *name)
{
    struct replica *removals = &replication->deferred_removals;
    struct srp_host *placeholder =
        removals->count < DEFERRED_REMOVALS_MAX ? replica_make_placeholder(name) : NULL;
    if (placeholder)
        replica_put(removals, name, placeholder);
    else
        replication->reconciles_due = 2;
}

/* Calls try_adopt() with the replica's `host` or NULL, and defers a change that is refused. */
static void adopt(struct replication *replication, const struct dns_name *name,
                  struct srp_host *host)
{
    if (try_adopt(replication, name, host))
        return;
    counter_inc(&replication->counters.adoptions_deferred);
    if (host)
        replica_set_deferred(&replication->replica, host, true);
    else
        defer_removal(replication, name);
}

/*
 * Gives the registrar the deferred changes, until it refuses one. A removal is dropped if the host
 * has been added again since. Returns true if no deferred change is left.
 */
static bool catch_up(struct replication *replication)
{
    struct srp_host *host = NULL;
    struct srp_host *next = NULL;
    cds_list_for_each_entry_safe(host, next, &replication->deferred_removals.hosts, in_all) {
        struct dns_name name = srp_name_of(host->names[0]);
        if (!replica_find(&replication->replica, &name) && !try_adopt(replication, &name, NULL))
            return false;
        replica_put(&replication->deferred_removals, &name, NULL);
    }
    cds_list_for_each_entry_safe(host, next, &replication->replica.deferred, in_all) {
        struct dns_name name = srp_name_of(host->names[0]);
        if (!try_adopt(replication, &name, host))
            return false;
        replica_set_deferred(&replication->replica, host, false);
    }
    return true;
}

/*
 * Schedules two runs of reconcile_with(). The second finds the hosts that this node was still
 * storing during the first.
 */
static void schedule_reconcile(struct replication *replication)
{
    replication->reconciles_due = 2;
    replication->reconcile_at = 0;
    replication->has_reconciled = false;
}

/*
 * Returns a write to the registrar with its outcome, or frees it if it is one of this module's own.
 * If an own write has lost a name to another key, the registrar gets the cluster's version.
 */
static void finish_write(struct replication *replication, struct registration_write *write,
                         enum srp_outcome outcome)
{
    cds_list_del(&write->row.in_batch);
    if (write->job) {
        write->serial =
            MAX(write->serial, replication->serial >> HOST_REVISION_BITS << HOST_REVISION_BITS);
        registrations_replicated(replication->registrations, write, outcome);
        return;
    }
    if (outcome == SRP_name_taken)
        adopt(replication, &write->row.name, replica_find(&replication->replica, &write->row.name));
    if (outcome == SRP_not_shared)
        schedule_reconcile(replication);
    replication->own_writes--;
    registration_write_free(write);
}

/*
 * Finishes `writes` without the backend. An update that keeps the same names is accepted, so that a
 * device can renew during an outage. Any other write fails.
 */
static void finish_writes_offline(struct replication *replication, struct cds_list_head *writes)
{
    struct registration_write *write = NULL;
    struct registration_write *next = NULL;
    cds_list_for_each_entry_safe(write, next, writes, row.in_batch) {
        bool is_safe = write->job && write->row.bytes && !write->job->changes_names;
        write->serial = replication->serial;
        finish_write(replication, write, is_safe ? SRP_accepted : SRP_not_shared);
    }
}

static void commit_waiting(struct replication *replication);

static void on_commit_done(void *context, enum backend_result result)
{
    struct replication *replication = context;
    struct registration_write *write = NULL;
    struct registration_write *next = NULL;
    replication->is_committing = false;
    if (result != BACKEND_DONE) {
        counter_add(&replication->counters.commits_repeated, result == BACKEND_STALE);
        cds_list_splice(&replication->batch, &replication->waiting);
        CDS_INIT_LIST_HEAD(&replication->batch);
        event_add(replication->on_retry, &(struct timeval){.tv_usec = RETRY_USEC});
        return;
    }
    counter_inc(&replication->counters.commits);
    cds_list_for_each_entry_safe(write, next, &replication->batch, row.in_batch)
        finish_write(replication, write, SRP_accepted);
    commit_waiting(replication);
}

/*
 * Moves waiting writes into the transaction, in order, until one has to wait for the next commit. A
 * write that needs no commit, conflicts or has timed out is finished at once.
 */
static void fill_batch(struct replication *replication, msec_t now)
{
    struct registration_write *write = NULL;
    struct registration_write *next = NULL;
    cds_list_for_each_entry_safe(write, next, &replication->waiting, row.in_batch) {
        enum transaction_result result =
            now >= write->created_at + WRITE_TIMEOUT
                ? TRANSACTION_FAILED
                : transaction_add(&replication->transaction, &replication->replica, write,
                                  *replication->known_epoch != replication->epoch, now);
        if (result == TRANSACTION_DEFERRED)
            return;
        if (result == TRANSACTION_ADDED) {
            cds_list_del(&write->row.in_batch);
            cds_list_add_tail(&write->row.in_batch, &replication->batch);
        } else {
            finish_write(replication, write,
                         result == TRANSACTION_NOT_NEEDED   ? SRP_accepted
                         : result == TRANSACTION_NAME_TAKEN ? SRP_name_taken
                                                            : SRP_not_shared);
        }
    }
}

/*
 * Takes the registrar's new writes, and starts a commit unless one is in progress. If the backend
 * has no epoch, that commit only creates one.
 */
static void commit_waiting(struct replication *replication)
{
    static const uint8_t format[] = {1};
    struct transaction *transaction = &replication->transaction;
    uint8_t epoch[sizeof(uint64_t)];
    for (struct registration_write *write; (write = registration_write_take(&replication->outbox));)
        cds_list_add_tail(&write->row.in_batch, &replication->waiting);
    if (!replication->backend->is_online) {
        finish_writes_offline(replication, &replication->waiting);
        return;
    }
    if (replication->is_committing)
        return;
    if (replication->epoch != 0)
        fill_batch(replication, clock_msec());
    size_t count = transaction->count;
    if (transaction->adds_names)
        transaction->changes[count++] =
            (struct backend_item){CLAIMS_KEY, format, sizeof(format), replication->claims_revision};
    else if (replication->epoch == 0 && RAND_bytes(epoch, sizeof(epoch)) == 1)
        transaction->changes[count++] =
            (struct backend_item){EPOCH_KEY, epoch, sizeof(epoch), replication->epoch_revision};
    replication->is_committing = count > 0;
    if (count > 0)
        replication->backend->commit(replication->backend, transaction->changes, count,
                                     on_commit_done, replication);
    transaction_clear(transaction);
}

static void on_wake(evutil_socket_t fd, short events, void *argument)
{
    (void)fd;
    struct replication *replication = argument;
    doorbell_disarm(&replication->bell, events & EV_READ);
    doorbell_arm(&replication->bell);
    commit_waiting(replication);
}

/* Queues a write that no SRP Update waits for. A `host` of NULL is a removal. */
static void queue_own_write(struct replication *replication, const struct dns_name *name,
                            const struct srp_host *host)
{
    struct dns_name folded;
    dns_name_fold(&folded, name);
    struct registration_write *write = registration_write_new(&folded, host, NULL);
    if (!write)
        return;
    cds_list_add_tail(&write->row.in_batch, &replication->waiting);
    replication->own_writes++;
}

/*
 * Brings the backend and the registrar's hosts, `local`, into agreement after a join or a new
 * epoch. If both have a host, the version that was received later wins.
 */
static void reconcile_with(struct replication *replication, const struct replica *local, msec_t now)
{
    struct srp_host *host = NULL;
    struct srp_host *next = NULL;
    cds_list_for_each_entry(host, &local->hosts, in_all) {
        struct dns_name name = srp_name_of(host->names[0]);
        const struct srp_host *shared = replica_find(&replication->replica, &name);
        if (replica_is_placeholder(shared))
            continue;
        if (!shared && *replication->known_epoch == replication->epoch)
            adopt(replication, &name, NULL);
        else if (!shared ||
                 host->names[0]->received_at > shared->names[0]->received_at + TIME_TOLERANCE)
            queue_own_write(replication, &name, host);
    }
    cds_list_for_each_entry_safe(host, next, &replication->replica.hosts, in_all) {
        struct dns_name name = srp_name_of(host->names[0]);
        const struct srp_host *own = replica_find(local, &name);
        if (own ? !srp_same_key(own, host) ||
                      (own->names[0]->received_at <= host->names[0]->received_at + TIME_TOLERANCE &&
                       !srp_is_same(own, host, TIME_TOLERANCE))
                : host->names[0]->key_end > (int64_t)now)
            adopt(replication, &name, host);
    }
}

/*
 * Calls reconcile_with() with a copy of the registrar's hosts. Returns false if there is no memory,
 * or if the copy would lack a change that is still on its way to the registrar.
 */
static bool reconcile(struct replication *replication, msec_t now)
{
    if (registrations_are_adopting(replication->registrations))
        return false;
    struct replica local;
    replica_init(&local);
    struct srp_host **copies = control_copy_registrations(replication->control);
    for (struct srp_host **host = copies; host && *host; host++) {
        struct dns_name name = srp_name_of((*host)->names[0]);
        replica_put(&local, &name, *host);
    }
    if (copies)
        reconcile_with(replication, &local, now);
    replica_free(&local);
    free(copies);
    return copies != NULL;
}

/* Queues the removal from the backend of each host whose key lease has ended. */
static void sweep_expired(struct replication *replication, msec_t now)
{
    const struct srp_host *host = NULL;
    cds_list_for_each_entry(host, &replication->replica.hosts, in_all) {
        struct dns_name name = srp_name_of(host->names[0]);
        if (host->names[0]->key_end <= (int64_t)now)
            queue_own_write(replication, &name, NULL);
    }
}

bool replication_tick(struct replication *replication, msec_t now)
{
    if (!replication || !replication->backend->is_online || replication->epoch == 0 ||
        replication->own_writes > 0)
        return false;
    bool has_caught_up = catch_up(replication);
    if (has_caught_up && replication->reconciles_due > 0 && now >= replication->reconcile_at &&
        reconcile(replication, now)) {
        replication->reconciles_due--;
        replication->has_reconciled = true;
        replication->reconcile_at = now + RECONCILE_INTERVAL;
    } else if (has_caught_up && now >= replication->sweep_at) {
        replication->sweep_at = now + SWEEP_INTERVAL;
        sweep_expired(replication, now);
    }
    commit_waiting(replication);
    bool epoch_changed = replication->has_reconciled && replication->own_writes == 0 &&
                         *replication->known_epoch != replication->epoch;
    *replication->known_epoch = epoch_changed ? replication->epoch : *replication->known_epoch;
    return epoch_changed;
}

void replication_begin_sync(struct replication *replication)
{
    if (!replication)
        return;
    replica_clear(&replication->replica);
    replica_clear(&replication->deferred_removals);
    counter_set(&replication->counters.shared_hosts, 0);
    replication->serial = ((replication->serial >> HOST_REVISION_BITS) + 1) << HOST_REVISION_BITS;
    replication->claims_revision = replication->epoch_revision = 0;
    replication->epoch = 0;
}

void replication_joined_or_left(struct replication *replication)
{
    if (!replication)
        return;
    schedule_reconcile(replication);
    commit_waiting(replication);
}

/*
 * Applies a change of one of the host entries in the backend to the replica and, while the backend
 * is online, to the registrar. Returns false if there is no memory.
 */
static bool host_changed(struct replication *replication, const struct backend_item *item,
                         uint64_t serial)
{
    struct dns_name name;
    struct registration_write *write = NULL;
    if (dns_name_parse(item->key + strlen(HOST_KEY_PREFIX), &name)) {
        counter_inc(&replication->counters.hosts_unreadable);
        return true;
    }
    struct srp_host *host = NULL;
    if (item->value &&
        srp_host_decode(item->value, item->len, clock_epoch_offset(), &host) == PARSE_NO_MEMORY)
        return false;
    if (item->value && (!host || srp_host_find(host, &name) != host->names[0])) {
        counter_inc(&replication->counters.hosts_unreadable);
        srp_host_free(host);
        host = replica_make_placeholder(&name);
        if (!host)
            return false;
    }
    if (host)
        host->serial = serial;
    replica_put(&replication->replica, &name, host);
    counter_set(&replication->counters.shared_hosts, replication->replica.count);
    /*
     * If the change is this node's own update, its write gets the same serial, so the registrar has
     * nothing to adopt. An update that was merged with another node's version differs from the
     * change, and the registrar adopts the merged host.
     */
    cds_list_for_each_entry(write, &replication->batch, row.in_batch) {
        if (host && write->job && write->job->next &&
            srp_is_same(write->job->next, host, TIME_TOLERANCE))
            write->serial = serial;
    }
    if (replication->backend->is_online)
        adopt(replication, &name, host);
    return true;
}

bool replication_key_changed(struct replication *replication, const struct backend_item *item)
{
    if (!replication)
        return true;
    uint64_t serial =
        replication->serial >> HOST_REVISION_BITS << HOST_REVISION_BITS | (uint64_t)item->revision;
    struct reader in = reader_of(item->value, item->value ? item->len : 0);
    replication->serial = MAX(replication->serial, serial);
    if (strncmp(item->key, HOST_KEY_PREFIX, strlen(HOST_KEY_PREFIX)) == 0)
        return host_changed(replication, item, serial);
    if (strcmp(item->key, CLAIMS_KEY) == 0) {
        replication->claims_revision = item->value ? item->revision : 0;
    } else if (strcmp(item->key, EPOCH_KEY) == 0) {
        replication->epoch_revision = item->value ? item->revision : 0;
        replication->epoch = read_u64(&in);
        schedule_reconcile(replication);
        event_add(replication->on_retry, &(struct timeval){0});
    }
    return true;
}

struct replication *replication_new(struct event_base *base, struct control *control,
                                    struct cluster_backend *backend, uint64_t *epoch)
{
    struct replication *replication = thread_private_alloc(sizeof(*replication));
    if (replication) {
        replication->control = control;
        replication->registrations = control_registrations(control);
        replication->backend = backend;
        replication->known_epoch = epoch;
        queue_init(&replication->outbox, &replication->bell);
        CDS_INIT_LIST_HEAD(&replication->waiting);
        CDS_INIT_LIST_HEAD(&replication->batch);
        replica_init(&replication->replica);
        replica_init(&replication->deferred_removals);
        if (doorbell_open(&replication->bell))
            replication->on_bell =
                event_new(base, replication->bell.fd, EV_READ | EV_PERSIST, on_wake, replication);
        replication->on_retry = evtimer_new(base, on_wake, replication);
    }
    if (replication && replication->on_bell && replication->on_retry &&
        event_add(replication->on_bell, NULL) == 0) {
        registrations_replicate_through(replication->registrations, &replication->outbox);
        return replication;
    }
    replication_free(replication);
    log_error("out of memory");
    return NULL;
}

void replication_stop(struct replication *replication)
{
    if (!replication)
        return;
    queue_close(&replication->outbox);
    for (struct registration_write *write; (write = registration_write_take(&replication->outbox));)
        cds_list_add_tail(&write->row.in_batch, &replication->waiting);
    finish_writes_offline(replication, &replication->batch);
    finish_writes_offline(replication, &replication->waiting);
}

void replication_free(struct replication *replication)
{
    if (!replication)
        return;
    if (replication->on_bell)
        event_free(replication->on_bell);
    if (replication->on_retry)
        event_free(replication->on_retry);
    replica_free(&replication->replica);
    replica_free(&replication->deferred_removals);
    doorbell_close(&replication->bell);
    free(replication);
}

bool replication_is_behind(struct replication *replication)
{
    return replication && (!cds_list_empty(&replication->replica.deferred) ||
                           replication->deferred_removals.count > 0);
}

const struct replication_counters *replication_counters(const struct replication *replication)
{
    static const struct replication_counters none;
    return replication ? &replication->counters : &none;
}
