/*
 * Each host has a key of its own. A commit that gives anyone a name also writes the key CLAIMS, and
 * holds only if nobody has written that since the mirror was judged; so no name gets two owners,
 * and renewals do not get in each other's way.
 *
 * The key EPOCH tells a state that has known our hosts, and may have removed some since, from one
 * that is new and must be given them.
 */
#include "cluster/replication.h"

#include <openssl/rand.h>
#include <stdlib.h>

#include "cluster/transaction.h"
#include "os/clock.h"
#include "srp/merge.h"

#define CLAIMS "srp/claims"
#define EPOCH  "srp/epoch"

#define PATIENCE    SECONDS(8)
#define RETRY_USEC  10000
#define SECOND_LOOK SECONDS(2) /* for what was being stored here during the first */
#define SWEEP_GAP   SECONDS(600)
#define SAME_TIME   5 /* milliseconds, by which a time may move on its way through the calendar */

struct ledger {
    struct doorbell bell;
    struct running *running;
    struct registrations *registrations;
    struct sharing *sharing;
    struct event *on_bell;
    struct event *on_retry;
    struct mirror mirror;
    uint64_t serial;  /* the number of the reading, and then the last revision heard */
    int64_t claims;   /* that key's revision */
    int64_t epoch_at; /* likewise */
    uint64_t epoch;
    uint64_t *known_epoch;
    unsigned looks; /* comparisons with the registrar that are still due */
    msec_t look_at;
    msec_t sweep_at;
    bool has_given_all; /* once our own writes are done */
    bool is_committing;
    struct cds_list_head waiting; /* registration_write; those with no job are our own */
    struct cds_list_head batch;
    size_t own_writes;
    struct entries entries;
    struct ledger_counters counters;
};

static void adopt(struct ledger *ledger, const struct dns_name *name, const struct srp_host *host)
{
    if (!mirror_is_stand_in(host))
        registrations_adopt(ledger->registrations, ledger->running->config, name, host,
                            host ? host->serial : ledger->serial);
}

static void look_again(struct ledger *ledger)
{
    ledger->looks = 2;
    ledger->look_at = 0;
    ledger->has_given_all = false;
}

static void conclude(struct ledger *ledger, struct registration_write *write,
                     enum srp_outcome outcome)
{
    cds_list_del(&write->row.in_batch);
    if (write->job) {
        write->serial =
            MAX(write->serial, ledger->serial >> ENTRY_REVISION_BITS << ENTRY_REVISION_BITS);
        registrations_shared(ledger->registrations, write, outcome);
        return;
    }
    if (outcome == SRP_name_taken)
        adopt(ledger, &write->row.name, mirror_find(&ledger->mirror, &write->row.name));
    if (outcome == SRP_not_shared)
        look_again(ledger);
    ledger->own_writes--;
    registration_write_free(write);
}

/* With the others out of reach, a device keeps what it has, but nothing is claimed or given up. */
static void conclude_alone(struct ledger *ledger, struct cds_list_head *writes)
{
    struct registration_write *write = NULL;
    struct registration_write *next = NULL;
    cds_list_for_each_entry_safe(write, next, writes, row.in_batch) {
        bool is_safe = write->job && write->row.bytes && !write->job->moves_names;
        write->serial = ledger->serial;
        conclude(ledger, write, is_safe ? SRP_accepted : SRP_not_shared);
    }
}

static void pump(struct ledger *ledger);

static void on_done(void *context, enum sharing_result result)
{
    struct ledger *ledger = context;
    struct registration_write *write = NULL;
    struct registration_write *next = NULL;
    ledger->is_committing = false;
    if (result != SHARING_DONE) {
        counter_add(&ledger->counters.commits_repeated, result == SHARING_STALE);
        cds_list_splice(&ledger->batch, &ledger->waiting);
        CDS_INIT_LIST_HEAD(&ledger->batch);
        event_add(ledger->on_retry, &(struct timeval){.tv_usec = RETRY_USEC});
        return;
    }
    counter_inc(&ledger->counters.commits);
    cds_list_for_each_entry_safe(write, next, &ledger->batch, row.in_batch)
        conclude(ledger, write, SRP_accepted);
    pump(ledger);
}

static void fill_batch(struct ledger *ledger, msec_t now)
{
    struct registration_write *write = NULL;
    struct registration_write *next = NULL;
    cds_list_for_each_entry_safe(write, next, &ledger->waiting, row.in_batch) {
        enum entry_verdict verdict = now >= write->posted_at + PATIENCE
                                         ? ENTRY_FAILED
                                         : entries_add(&ledger->entries, &ledger->mirror, write,
                                                       *ledger->known_epoch != ledger->epoch, now);
        if (verdict == ENTRY_LATER)
            return;
        if (verdict == ENTRY_ADDED) {
            cds_list_del(&write->row.in_batch);
            cds_list_add_tail(&write->row.in_batch, &ledger->batch);
        } else {
            conclude(ledger, write,
                     verdict == ENTRY_NEEDLESS ? SRP_accepted
                     : verdict == ENTRY_TAKEN  ? SRP_name_taken
                                               : SRP_not_shared);
        }
    }
}

static void pump(struct ledger *ledger)
{
    static const uint8_t format[] = {1};
    struct entries *entries = &ledger->entries;
    uint8_t epoch[sizeof(uint64_t)];
    for (struct registration_write *write;
         (write = registrations_take_unshared(ledger->registrations));)
        cds_list_add_tail(&write->row.in_batch, &ledger->waiting);
    if (!ledger->sharing->is_online) {
        conclude_alone(ledger, &ledger->waiting);
        return;
    }
    if (ledger->is_committing)
        return;
    if (ledger->epoch != 0)
        fill_batch(ledger, clock_msec());
    size_t count = entries->count;
    if (entries->adds_names)
        entries->changes[count++] =
            (struct sharing_item){CLAIMS, format, sizeof(format), ledger->claims};
    else if (ledger->epoch == 0 && RAND_bytes(epoch, sizeof(epoch)) == 1)
        entries->changes[count++] =
            (struct sharing_item){EPOCH, epoch, sizeof(epoch), ledger->epoch_at};
    ledger->is_committing = count > 0;
    if (count > 0)
        ledger->sharing->commit(ledger->sharing, entries->changes, count, on_done, ledger);
    entries_empty(entries);
}

static void on_wake(evutil_socket_t fd, short events, void *argument)
{
    (void)fd;
    struct ledger *ledger = argument;
    doorbell_disarm(&ledger->bell, events & EV_READ);
    doorbell_arm(&ledger->bell);
    pump(ledger);
}

static void write_own(struct ledger *ledger, const struct dns_name *name,
                      const struct srp_host *host)
{
    struct dns_name folded;
    dns_name_fold(&folded, name);
    struct registration_write *write = registration_write_new(&folded, host, NULL);
    if (!write)
        return;
    cds_list_add_tail(&write->row.in_batch, &ledger->waiting);
    ledger->own_writes++;
}

/* Of a host that both have, the later version wins. */
static void compare_with(struct ledger *ledger, const struct mirror *local, msec_t now)
{
    const struct srp_host *host = NULL;
    cds_list_for_each_entry(host, &local->hosts, in_all) {
        struct dns_name name = srp_name_of(host->names[0]);
        const struct srp_host *held = mirror_find(&ledger->mirror, &name);
        if (mirror_is_stand_in(held))
            continue;
        if (!held && *ledger->known_epoch == ledger->epoch)
            adopt(ledger, &name, NULL);
        else if (!held || host->names[0]->received_at > held->names[0]->received_at + SAME_TIME)
            write_own(ledger, &name, host);
    }
    cds_list_for_each_entry(host, &ledger->mirror.hosts, in_all) {
        struct dns_name name = srp_name_of(host->names[0]);
        const struct srp_host *own = mirror_find(local, &name);
        if (own ? !srp_same_key(own, host) ||
                      (own->names[0]->received_at <= host->names[0]->received_at + SAME_TIME &&
                       !srp_is_same(own, host, SAME_TIME))
                : host->names[0]->key_end > (int64_t)now)
            adopt(ledger, &name, host);
    }
}

static bool look(struct ledger *ledger, msec_t now)
{
    struct mirror local = {0};
    struct srp_host **copies =
        mirror_init(&local) ? control_copy_registrations(ledger->running->control) : NULL;
    for (struct srp_host **host = copies; host && *host; host++) {
        struct dns_name name = srp_name_of((*host)->names[0]);
        mirror_put(&local, &name, *host);
    }
    if (copies)
        compare_with(ledger, &local, now);
    mirror_free(&local);
    free(copies);
    return copies != NULL;
}

static void sweep(struct ledger *ledger, msec_t now)
{
    const struct srp_host *host = NULL;
    cds_list_for_each_entry(host, &ledger->mirror.hosts, in_all) {
        struct dns_name name = srp_name_of(host->names[0]);
        if (host->names[0]->key_end <= (int64_t)now)
            write_own(ledger, &name, NULL);
    }
}

bool ledger_tick(struct ledger *ledger, msec_t now)
{
    if (!ledger || !ledger->sharing->is_online || ledger->epoch == 0 || ledger->own_writes > 0)
        return false;
    if (ledger->looks > 0 && now >= ledger->look_at && look(ledger, now)) {
        ledger->looks--;
        ledger->has_given_all = true;
        ledger->look_at = now + SECOND_LOOK;
    } else if (now >= ledger->sweep_at) {
        ledger->sweep_at = now + SWEEP_GAP;
        sweep(ledger, now);
    }
    pump(ledger);
    bool is_news =
        ledger->has_given_all && ledger->own_writes == 0 && *ledger->known_epoch != ledger->epoch;
    *ledger->known_epoch = is_news ? ledger->epoch : *ledger->known_epoch;
    return is_news;
}

void ledger_reading(struct ledger *ledger)
{
    if (!ledger)
        return;
    mirror_empty(&ledger->mirror);
    counter_set(&ledger->counters.shared_hosts, 0);
    ledger->serial = ((ledger->serial >> ENTRY_REVISION_BITS) + 1) << ENTRY_REVISION_BITS;
    ledger->claims = ledger->epoch_at = 0;
    ledger->epoch = 0;
}

void ledger_joined_or_left(struct ledger *ledger)
{
    if (!ledger)
        return;
    look_again(ledger);
    pump(ledger);
}

static void hear_host(struct ledger *ledger, const struct sharing_item *item, uint64_t serial)
{
    struct dns_name name;
    struct registration_write *write = NULL;
    if (dns_name_parse(item->key + strlen(ENTRY_PREFIX), &name)) {
        counter_inc(&ledger->counters.hosts_unreadable);
        return;
    }
    struct srp_host *host =
        item->value ? srp_host_decode(item->value, item->len, clock_calendar_shift()) : NULL;
    if (item->value && (!host || srp_host_find(host, &name) != host->names[0])) {
        counter_inc(&ledger->counters.hosts_unreadable);
        srp_host_free(host);
        host = mirror_make_stand_in(&name);
        if (!host)
            return;
    }
    if (host)
        host->serial = serial;
    mirror_put(&ledger->mirror, &name, host);
    counter_set(&ledger->counters.shared_hosts, ledger->mirror.count);
    /* An update of ours needs no adopting, unless it was merged with another node's. */
    cds_list_for_each_entry(write, &ledger->batch, row.in_batch) {
        if (host && write->job && write->job->next &&
            srp_is_same(write->job->next, host, SAME_TIME))
            write->serial = serial;
    }
    if (ledger->sharing->is_online)
        adopt(ledger, &name, host);
}

void ledger_hear(struct ledger *ledger, const struct sharing_item *item)
{
    if (!ledger)
        return;
    uint64_t serial =
        ledger->serial >> ENTRY_REVISION_BITS << ENTRY_REVISION_BITS | (uint64_t)item->revision;
    struct reader in = reader_of(item->value, item->value ? item->len : 0);
    ledger->serial = MAX(ledger->serial, serial);
    if (strncmp(item->key, ENTRY_PREFIX, strlen(ENTRY_PREFIX)) == 0) {
        hear_host(ledger, item, serial);
    } else if (strcmp(item->key, CLAIMS) == 0) {
        ledger->claims = item->value ? item->revision : 0;
    } else if (strcmp(item->key, EPOCH) == 0) {
        ledger->epoch_at = item->value ? item->revision : 0;
        ledger->epoch = read_u64(&in);
        look_again(ledger);
        event_add(ledger->on_retry, &(struct timeval){0});
    }
}

struct ledger *ledger_new(struct event_base *base, struct running *running, struct sharing *sharing,
                          uint64_t *epoch)
{
    struct ledger *ledger = thread_private_alloc(sizeof(*ledger));
    if (ledger) {
        ledger->running = running;
        ledger->registrations = running->control->registrations;
        ledger->sharing = sharing;
        ledger->known_epoch = epoch;
        CDS_INIT_LIST_HEAD(&ledger->waiting);
        CDS_INIT_LIST_HEAD(&ledger->batch);
        if (mirror_init(&ledger->mirror) && doorbell_open(&ledger->bell))
            ledger->on_bell =
                event_new(base, ledger->bell.fd, EV_READ | EV_PERSIST, on_wake, ledger);
        ledger->on_retry = evtimer_new(base, on_wake, ledger);
    }
    if (ledger && ledger->on_bell && ledger->on_retry && event_add(ledger->on_bell, NULL) == 0) {
        registrations_share(ledger->registrations, &ledger->bell);
        return ledger;
    }
    ledger_free(ledger);
    log_error("out of memory");
    return NULL;
}

void ledger_stop(struct ledger *ledger)
{
    if (!ledger)
        return;
    registrations_end_sharing(ledger->registrations);
    for (struct registration_write *write;
         (write = registrations_take_unshared(ledger->registrations));)
        cds_list_add_tail(&write->row.in_batch, &ledger->waiting);
    conclude_alone(ledger, &ledger->batch);
    conclude_alone(ledger, &ledger->waiting);
}

void ledger_free(struct ledger *ledger)
{
    if (!ledger)
        return;
    if (ledger->on_bell)
        event_free(ledger->on_bell);
    if (ledger->on_retry)
        event_free(ledger->on_retry);
    mirror_free(&ledger->mirror);
    doorbell_close(&ledger->bell);
    free(ledger);
}

const struct ledger_counters *ledger_counters(const struct ledger *ledger)
{
    static const struct ledger_counters none;
    return ledger ? &ledger->counters : &none;
}
