#include "srp/registry.h"

#include "base/hash.h"
#include "base/log.h"

#define RETRY SECONDS(1) /* without memory */

static uint64_t hash_of(const struct dns_name *name)
{
    struct dns_name folded;
    dns_name_fold(&folded, name);
    return hash_bytes(folded.wire, folded.len);
}

struct srp_name *registry_find(const struct registrar *registrar, const struct dns_name *name)
{
    uint64_t hash = hash_of(name);
    TABLE_FOR_EACH_MATCH(struct srp_name, found, entry, &registrar->names, hash) {
        if (dns_name_is(name, found->bytes, found->name_len))
            return found;
    }
    return NULL;
}

void registry_enter(struct registrar *registrar, struct srp_name *name)
{
    struct dns_name whole = srp_name_of(name);
    table_add(&registrar->names, &name->entry, hash_of(&whole));
}

void registry_load(struct registrar *registrar, const struct srp_host *host, int sign)
{
    if (!host)
        return;
    uint64_t source = ip_client_hash(&host->source);
    (sign > 0 ? quota_take : quota_release)(&registrar->host_usage, source, 1);
    (sign > 0 ? quota_take : quota_release)(&registrar->record_usage, source,
                                            srp_record_count(host));
}

struct srp_host *registry_host(const struct registrar *registrar, const struct srp_host *like)
{
    struct dns_name name = srp_name_of(like->names[0]);
    const struct srp_name *found = registry_find(registrar, &name);
    return found && found->host->registrar ? found->host : NULL;
}

static void count_host(struct registrar *registrar, const struct srp_host *host, int sign)
{
    registry_load(registrar, host, sign);
    counter_add(&registrar->counters.hosts, (uint64_t)sign);
    for (size_t i = 1; i < host->count; i++)
        counter_add(&registrar->counters.services,
                    host->names[i]->records_len > 0 ? (uint64_t)sign : 0);
}

static msec_t next_end(const struct srp_host *host)
{
    int64_t end = INT64_MAX;
    for (size_t i = 0; i < host->count; i++) {
        const struct srp_name *name = host->names[i];
        end = MIN(end, name->records_len > 0 ? name->lease_end : name->key_end);
    }
    return (msec_t)MAX(end, 0);
}

void registry_wake(struct srp_host *host, msec_t now)
{
    timer_arm_by(host->registrar->timers, &host->timer, now);
}

static timer_fn on_review;

/* A name that `new` has and another host had is left to that host's review, which finds it gone. */
static void take_over(struct registrar *registrar, const struct srp_host *old, struct srp_host *new,
                      msec_t now)
{
    for (size_t i = 0; i < new->count; i++) {
        struct dns_name name = srp_name_of(new->names[i]);
        struct srp_name *held = registry_find(registrar, &name);
        bool is_tentative = held == new->names[i];
        advertise_replace(registrar, is_tentative ? NULL : held, new->names[i], now);
        if (is_tentative)
            continue;
        if (held)
            table_remove(&registrar->names, &held->entry);
        if (held && held->host != old)
            registry_wake(held->host, now);
        registry_enter(registrar, new->names[i]);
    }
    new->registrar = registrar;
    new->busy = NULL;
    cds_list_add_tail(&new->in_all, &registrar->hosts);
    timer_init(&new->timer, on_review);
    timer_arm(registrar->timers, &new->timer, next_end(new));
    count_host(registrar, new, 1);
}

static bool is_entered(const struct registrar *registrar, const struct srp_name *name)
{
    struct dns_name whole = srp_name_of(name);
    return registry_find(registrar, &whole) == name;
}

void registry_replace(struct registrar *registrar, struct srp_host *old, struct srp_host *new,
                      msec_t now)
{
    if (new)
        take_over(registrar, old, new, now);
    if (!old)
        return;
    for (size_t i = old->count; i-- > 0;) {
        struct srp_name *name = old->names[i];
        if (!is_entered(registrar, name))
            continue;
        advertise_replace(registrar, name, NULL, now);
        table_remove(&registrar->names, &name->entry);
    }
    count_host(registrar, old, -1);
    timer_cancel(registrar->timers, &old->timer);
    cds_list_del(&old->in_all);
    srp_host_free(old);
}

enum fate { STAYS, KEEPS_KEY, GOES };

static enum fate fate_of(struct registrar *registrar, const struct srp_name *name, msec_t now)
{
    struct registrar_counters *counters = &registrar->counters;
    if (!is_entered(registrar, name))
        return GOES;
    enum mdns_claim_state state = advertise_state(registrar, name);
    if (state == MDNS_CLAIM_LOST) {
        struct dns_name whole = srp_name_of(name);
        log_warning("the registration of %s is removed, since a device on a link has that name",
                    dns_name_format(&whole, (char[DNS_NAME_TEXT_SIZE]){0}));
    }
    if (state == MDNS_CLAIM_LOST || (state == MDNS_CLAIM_STALE && !registrar->is_shared)) {
        counter_inc(state == MDNS_CLAIM_LOST ? &counters->lost : &counters->yielded);
        return GOES;
    }
    if ((int64_t)now < (name->records_len > 0 ? name->lease_end : name->key_end))
        return STAYS;
    counter_inc(&counters->expired);
    return (int64_t)now < name->key_end ? KEEPS_KEY : GOES;
}

/* The end of a lease needs no write, since the stored form has its time. */
static void on_review(struct timer *timer, msec_t now)
{
    struct srp_host *old = CONTAINER_OF(timer, struct srp_host, timer);
    struct registrar *registrar = old->registrar;
    enum fate worst = STAYS;
    if (old->busy)
        return;
    struct srp_host *new = srp_host_new(old, old->count);
    bool whole = new != NULL;
    for (size_t i = 0; whole && i < old->count && (i == 0 || new->count > 0); i++) {
        enum fate fate = fate_of(registrar, old->names[i], now);
        worst = MAX(worst, fate);
        whole = fate == GOES || srp_host_add_copy(new, old->names[i], fate == STAYS);
    }
    if (!whole || worst == STAYS || new->count == 0) {
        srp_host_free(new);
        new = NULL;
    }
    if (!whole || worst == STAYS) {
        timer_arm(registrar->timers, timer, whole ? next_end(old) : now + RETRY);
        return;
    }
    struct dns_name name = srp_name_of(old->names[0]);
    dns_name_fold(&name, &name);
    if (worst == GOES)
        registrar->io.store(registrar->io.context, &name, new, NULL);
    registry_replace(registrar, old, new, now);
}

/* If the clock has been set back, a name still gets no more than its whole lease. */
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
    registry_replace(registrar, registry_host(registrar, host), host, now);
}

const struct srp_host *registrar_next(const struct registrar *registrar,
                                      const struct srp_host *host)
{
    const struct cds_list_head *next = host ? host->in_all.next : registrar->hosts.next;
    return next == &registrar->hosts ? NULL : CONTAINER_OF(next, struct srp_host, in_all);
}
