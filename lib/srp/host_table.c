/*
 * The table of active SRP hosts and their names. Replaces hosts, and removes names whose lease has
 * ended or that were lost in an mDNS conflict. Runs on the control thread.
 */
#include "srp/internal.h"

#include "base/hash.h"
#include "base/log.h"

#define RETRY_PERIOD SECONDS(1) /* after an allocation has failed */

static uint64_t hash_of(const struct dns_name *name)
{
    struct dns_name folded;
    dns_name_fold(&folded, name);
    return hash_bytes(folded.wire, folded.len);
}

struct srp_name *host_table_find_name(const struct registrar *registrar,
                                      const struct dns_name *name)
{
    uint64_t hash = hash_of(name);
    TABLE_FOR_EACH_MATCH(struct srp_name, found, entry, &registrar->names, hash) {
        if (dns_name_is(name, found->bytes, found->name_len))
            return found;
    }
    return NULL;
}

void host_table_add_name(struct registrar *registrar, struct srp_name *name)
{
    struct dns_name whole = srp_name_of(name);
    table_add(&registrar->names, &name->entry, hash_of(&whole));
}

void host_table_charge(struct registrar *registrar, const struct srp_host *host, int sign)
{
    if (!host)
        return;
    uint64_t source = ip_client_hash(&host->source);
    (sign > 0 ? quota_take : quota_release)(&registrar->host_usage, source, 1);
    (sign > 0 ? quota_take : quota_release)(&registrar->record_usage, source,
                                            srp_record_count(host));
}

struct srp_host *host_table_find_host(const struct registrar *registrar,
                                      const struct srp_host *like)
{
    struct dns_name name = srp_name_of(like->names[0]);
    const struct srp_name *found = host_table_find_name(registrar, &name);
    return found && found->host->registrar ? found->host : NULL;
}

static void count_host(struct registrar *registrar, const struct srp_host *host, int sign)
{
    host_table_charge(registrar, host, sign);
    counter_add(&registrar->counters.hosts, (uint64_t)sign);
    for (size_t i = 1; i < host->count; i++)
        counter_add(&registrar->counters.services,
                    host->names[i]->records_len > 0 ? (uint64_t)sign : 0);
}

/* Returns when the next lease or key lease of the host ends. */
static msec_t next_expiry(const struct srp_host *host)
{
    int64_t end = INT64_MAX;
    for (size_t i = 0; i < host->count; i++) {
        const struct srp_name *name = host->names[i];
        end = MIN(end, name->records_len > 0 ? name->lease_end : name->key_end);
    }
    return (msec_t)MAX(end, 0);
}

void host_table_schedule_check(struct srp_host *host, msec_t now)
{
    timer_arm_by(host->registrar->timers, &host->timer, now);
}

static timer_fn on_host_timer;

/*
 * Advertises the names of `new` and adds it to the table. If a name belonged to a host other than
 * `old`, that host is scheduled for a check, which drops the name from it.
 */
static void activate(struct registrar *registrar, const struct srp_host *old, struct srp_host *new,
                     msec_t now)
{
    for (size_t i = 0; i < new->count; i++) {
        struct dns_name name = srp_name_of(new->names[i]);
        struct srp_name *existing = host_table_find_name(registrar, &name);
        bool is_tentative = existing == new->names[i];
        advertise_replace(registrar, is_tentative ? NULL : existing, new->names[i], now);
        if (is_tentative)
            continue;
        if (existing)
            table_remove(&registrar->names, &existing->entry);
        if (existing && existing->host != old)
            host_table_schedule_check(existing->host, now);
        host_table_add_name(registrar, new->names[i]);
    }
    new->registrar = registrar;
    new->locked_by = NULL;
    cds_list_add_tail(&new->in_all, &registrar->hosts);
    timer_init(&new->timer, on_host_timer);
    timer_arm(registrar->timers, &new->timer, next_expiry(new));
    count_host(registrar, new, 1);
}

static bool is_in_table(const struct registrar *registrar, const struct srp_name *name)
{
    struct dns_name whole = srp_name_of(name);
    return host_table_find_name(registrar, &whole) == name;
}

void host_table_replace(struct registrar *registrar, struct srp_host *old, struct srp_host *new,
                        msec_t now)
{
    if (new)
        activate(registrar, old, new, now);
    if (!old)
        return;
    for (size_t i = old->count; i-- > 0;) {
        struct srp_name *name = old->names[i];
        if (!is_in_table(registrar, name))
            continue;
        advertise_replace(registrar, name, NULL, now);
        table_remove(&registrar->names, &name->entry);
    }
    count_host(registrar, old, -1);
    timer_cancel(registrar->timers, &old->timer);
    /* The new version takes the place of the old one, so that a walk finds exactly one of them. */
    if (new)
        cds_list_move(&new->in_all, &old->in_all);
    if (registrar->walk == &old->in_all)
        registrar->walk = old->in_all.next;
    cds_list_del(&old->in_all);
    srp_host_free(old);
}

enum name_verdict { KEEP_ALL, KEEP_KEY, REMOVE };

/* Decides what to keep of a name, and counts and logs the reason for any loss. */
static enum name_verdict check_name(struct registrar *registrar, const struct srp_name *name,
                                    msec_t now)
{
    struct registrar_counters *counters = &registrar->counters;
    if (!is_in_table(registrar, name))
        return REMOVE;
    enum mdns_claim_state state = advertise_state(registrar, name);
    if (state == MDNS_CLAIM_LOST) {
        struct dns_name whole = srp_name_of(name);
        log_warning("the registration of %s is removed, since a device on a link has that name",
                    dns_name_format(&whole, (char[DNS_NAME_TEXT_SIZE]){0}));
    }
    if (state == MDNS_CLAIM_LOST || (state == MDNS_CLAIM_STALE && !registrar->is_replicated)) {
        counter_inc(state == MDNS_CLAIM_LOST ? &counters->lost : &counters->yielded);
        return REMOVE;
    }
    if ((int64_t)now < (name->records_len > 0 ? name->lease_end : name->key_end))
        return KEEP_ALL;
    counter_inc(&counters->expired);
    return (int64_t)now < name->key_end ? KEEP_KEY : REMOVE;
}

/*
 * Replaces the host with a copy that lacks its expired and lost names. Losing the host name removes
 * the whole host. Only the removal of a name is written to storage: the stored host already says
 * when its records expire.
 */
static void on_host_timer(struct timer *timer, msec_t now)
{
    struct srp_host *old = CONTAINER_OF(timer, struct srp_host, timer);
    struct registrar *registrar = old->registrar;
    enum name_verdict worst = KEEP_ALL;
    if (old->locked_by)
        return;
    struct srp_host *new = srp_host_new(old, old->count);
    bool ok = new != NULL;
    for (size_t i = 0; ok && i < old->count && (i == 0 || new->count > 0); i++) {
        enum name_verdict verdict = check_name(registrar, old->names[i], now);
        worst = MAX(worst, verdict);
        ok = verdict == REMOVE || srp_host_add_copy(new, old->names[i], verdict == KEEP_ALL);
    }
    if (!ok || worst == KEEP_ALL || new->count == 0) {
        srp_host_free(new);
        new = NULL;
    }
    if (!ok || worst == KEEP_ALL) {
        timer_arm(registrar->timers, timer, ok ? next_expiry(old) : now + RETRY_PERIOD);
        return;
    }
    struct dns_name name = srp_name_of(old->names[0]);
    dns_name_fold(&name, &name);
    if (worst == REMOVE)
        registrar->io.store(registrar->io.context, &name, new, NULL);
    host_table_replace(registrar, old, new, now);
}

/* If the clock has been set back, the times are shifted so that no name outlasts its full lease. */
void registrar_restore(struct registrar *registrar, struct srp_host *host, msec_t now)
{
    for (size_t i = 0; i < host->count; i++) {
        struct srp_name *name = host->names[i];
        int64_t ahead = MAX(name->received_at - (int64_t)now, 0);
        name->received_at -= ahead;
        name->lease_end -= ahead;
        name->key_end -= ahead;
        if (name->lease_end <= (int64_t)now)
            name->records_len = 0;
    }
    host_table_replace(registrar, host_table_find_host(registrar, host), host, now);
}

void registrar_start_walk(struct registrar *registrar)
{
    registrar->walk = registrar->hosts.next;
}

const struct srp_host *registrar_next(struct registrar *registrar)
{
    if (registrar->walk == &registrar->hosts)
        return NULL;
    const struct srp_host *host = CONTAINER_OF(registrar->walk, struct srp_host, in_all);
    registrar->walk = registrar->walk->next;
    return host;
}
