#include "srp/registry.h"

#include <stdlib.h>

#define PATIENCE         SECONDS(15) /* a link that has just come up takes half of it to get an address */
#define ONE_HOST_RECORDS 2500        /* more than any host can have */

static void begin(struct srp_job *job, msec_t now);

static struct dns_name subject_of(const struct srp_job *job)
{
    return job->update.host ? srp_name_of(job->update.host->names[0]) : job->doomed;
}

static struct srp_host *host_in_force(const struct srp_job *job)
{
    struct dns_name name = subject_of(job);
    const struct srp_name *found = registry_find(job->registrar, &name);
    return found && found->host->registrar && found->host->names[0] == found ? found->host : NULL;
}

/* Marks, or with NULL frees, each host in force that has one of the job's names. */
static void occupy(struct srp_job *job, struct srp_job *busy, msec_t now)
{
    const struct srp_host *wish = job->update.host;
    for (size_t i = 0; i < (wish ? wish->count : 1); i++) {
        struct dns_name name = wish ? srp_name_of(wish->names[i]) : job->doomed;
        const struct srp_name *held = registry_find(job->registrar, &name);
        if (!held || !held->host->registrar || (held->host->busy && held->host->busy != job))
            continue;
        held->host->busy = busy;
        if (!busy)
            registry_wake(held->host, now);
    }
}

/* The first follower takes the others along, so each waits in its order and is looked at once. */
static void finish(struct srp_job *job, enum srp_outcome outcome)
{
    struct registrar *registrar = job->registrar;
    if (!cds_list_empty(&job->followers)) {
        struct srp_job *first = CONTAINER_OF(job->followers.next, struct srp_job, in_queue);
        cds_list_del(&first->in_queue);
        cds_list_splice(&job->followers, first->followers.prev);
        cds_list_add_tail(&first->in_queue, &registrar->due);
    }
    timer_cancel(registrar->timers, &job->timer);
    cds_list_del(&job->in_queue);
    quota_release(&registrar->job_usage, job->source_hash, 1);
    counter_sub(&registrar->counters.pending, 1);
    job->done(job, outcome);
}

/* Whatever may finish a job ends with this. */
static void take_turns(struct registrar *registrar, msec_t now)
{
    while (!cds_list_empty(&registrar->due)) {
        struct srp_job *job = CONTAINER_OF(registrar->due.next, struct srp_job, in_queue);
        cds_list_del_init(&job->in_queue);
        begin(job, now);
    }
}

/* While a job is under way, its host counts as it will be. */
static void load(const struct srp_job *job, int sign)
{
    registry_load(job->registrar, job->next, sign);
    registry_load(job->registrar, job->next ? host_in_force(job) : NULL, -sign);
}

static bool is_tentative(const struct srp_job *job, size_t index)
{
    struct dns_name name = srp_name_of(job->next->names[index]);
    return registry_find(job->registrar, &name) == job->next->names[index];
}

static void give_up(struct srp_job *job, enum srp_outcome outcome, msec_t now)
{
    struct registrar *registrar = job->registrar;
    for (size_t i = 0; job->next && i < job->next->count; i++) {
        if (is_tentative(job, i)) {
            advertise_cancel(registrar, job->next->names[i], now);
            table_remove(&registrar->names, &job->next->names[i]->entry);
        }
    }
    load(job, -1);
    srp_host_free(job->next);
    job->next = NULL;
    occupy(job, NULL, now);
    finish(job, outcome);
}

static bool is_renewal(const struct srp_host *old, const struct srp_host *new)
{
    bool same = old && new && old->count == new->count;
    for (size_t i = 0; same && i < new->count; i++) {
        struct dns_name name = srp_name_of(new->names[i]);
        const struct srp_name *before = srp_host_find(old, &name);
        same = before && same_bytes(before->bytes + name.len, before->records_len,
                                    new->names[i]->bytes + name.len, new->names[i]->records_len);
    }
    return same;
}

static void apply(struct srp_job *job, msec_t now)
{
    struct registrar *registrar = job->registrar;
    struct srp_host *old = host_in_force(job);
    counter_add(&registrar->counters.renewals, is_renewal(old, job->next));
    occupy(job, NULL, now);
    load(job, -1);
    registry_replace(registrar, old, job->next, now);
    if (job->next)
        registry_wake(job->next, now); /* a claim may have been lost meanwhile */
    finish(job, SRP_accepted);
}

void registrar_stored(struct srp_job *job, enum srp_outcome outcome, uint64_t serial, msec_t now)
{
    struct registrar *registrar = job->registrar;
    if (job->next)
        job->next->serial = serial;
    if (outcome == SRP_accepted)
        apply(job, now);
    else
        give_up(job, outcome, now);
    take_turns(registrar, now);
}

/* The claims of the names that were there already count too, if they have just been lost. */
static void go_on(struct srp_job *job, msec_t now)
{
    struct registrar *registrar = job->registrar;
    bool is_probing = false;
    for (size_t i = 0; job->next && i < job->next->count; i++) {
        struct dns_name name = srp_name_of(job->next->names[i]);
        enum mdns_claim_state state = advertise_state(registrar, job->next->names[i]);
        bool is_renewed =
            state == MDNS_CLAIM_STALE && registrar->is_shared && !is_tentative(job, i);
        if (state >= MDNS_CLAIM_LOST && !is_renewed && srp_host_find(job->update.host, &name)) {
            give_up(job, state == MDNS_CLAIM_LOST ? SRP_name_in_use : SRP_superseded, now);
            return;
        }
        is_probing |= state == MDNS_CLAIM_PROBING && is_tentative(job, i);
    }
    if (is_probing && now < job->deadline) {
        timer_arm(registrar->timers, &job->timer, job->deadline);
        return;
    }
    struct dns_name name = subject_of(job);
    dns_name_fold(&name, &name);
    cds_list_del_init(&job->in_queue);
    if (is_probing || !registrar->io.store(registrar->io.context, &name, job->next, job))
        give_up(job, is_probing ? SRP_not_probed : SRP_not_stored, now);
}

static void on_progress(struct timer *timer, msec_t now)
{
    struct srp_job *job = CONTAINER_OF(timer, struct srp_job, timer);
    struct registrar *registrar = job->registrar;
    go_on(job, now);
    take_turns(registrar, now);
}

static void on_claim(void *context, const struct dns_name *name, msec_t now)
{
    struct registrar *registrar = context;
    const struct srp_name *held = registry_find(registrar, name);
    struct srp_job *job = held ? held->host->busy : NULL;
    if (job && !cds_list_empty(&job->in_queue))
        timer_arm(registrar->timers, &job->timer, now);
    else if (held && !job)
        registry_wake(held->host, now);
}

static bool carry_over(struct registrar *registrar, struct srp_host *new,
                       const struct srp_name *service, const struct srp_host *wish)
{
    struct dns_name name = srp_name_of(service);
    return srp_host_find(wish, &name) || registry_find(registrar, &name) != service ||
           srp_host_keep_service(new, service);
}

/* A removed name that another host of the same key has is first taken from it, and then ends. */
static bool just_goes(const struct registrar *registrar, const struct srp_name *name,
                      const struct srp_host *old)
{
    struct dns_name whole = srp_name_of(name);
    const struct srp_name *held = registry_find(registrar, &whole);
    return name->key_end == name->received_at && (!held || held->host == old);
}

static enum srp_outcome merge(struct srp_job *job, const struct srp_host *old)
{
    const struct srp_host *wish = job->update.host;
    if (!wish || job->update.key_lease == 0)
        return SRP_accepted;
    struct srp_host *new = srp_host_new(wish, wish->count + (old ? old->count : 0));
    bool whole = new != NULL;
    for (size_t i = 0; i < wish->count; i++) {
        struct dns_name name = srp_name_of(wish->names[i]);
        job->moves_names |=
            wish->names[i]->key_end == wish->names[i]->received_at || !srp_host_find(old, &name);
    }
    for (size_t i = 0; whole && i < wish->count; i++)
        whole = just_goes(job->registrar, wish->names[i], old) ||
                srp_host_add_copy(new, wish->names[i], true);
    for (size_t i = 1; whole && old && i < old->count; i++)
        whole =
            old->names[i]->records_len == 0 || carry_over(job->registrar, new, old->names[i], wish);
    /* Names with no records give way to services. */
    for (size_t i = 1; whole && old && i < old->count && new->count <= SRP_SERVICES_MAX; i++)
        whole =
            old->names[i]->records_len > 0 || carry_over(job->registrar, new, old->names[i], wish);
    if (!whole) {
        srp_host_free(new);
        return SRP_overloaded;
    }
    new->busy = job;
    job->next = new;
    load(job, 1);
    return new->count <= 1 + SRP_SERVICES_MAX ? SRP_accepted : SRP_too_large;
}

/* What is there may always be renewed. The loads include the job's own. */
static bool is_within_quotas(const struct registrar *registrar, const struct srp_host *old,
                             const struct srp_host *new)
{
    uint64_t source = ip_client_hash(&new->source);
    const struct srp_quotas *quotas = &registrar->quotas;
    size_t share = MAX(quotas->hosts_per_source * SRP_RECORDS_EACH, ONE_HOST_RECORDS);
    if (!old && (registrar->host_usage.total > quotas->hosts ||
                 quota_held(&registrar->host_usage, source) > quotas->hosts_per_source))
        return false;
    return (old && srp_record_count(new) <= srp_record_count(old)) ||
           (registrar->record_usage.total <= SRP_RECORDS_MAX &&
            quota_held(&registrar->record_usage, source) <= share);
}

static enum srp_outcome reserve(struct srp_job *job, msec_t now)
{
    struct registrar *registrar = job->registrar;
    const struct srp_host *old = host_in_force(job);
    enum srp_outcome outcome = merge(job, old);
    if (outcome != SRP_accepted || !job->next)
        return outcome;
    if (!is_within_quotas(registrar, old, job->next))
        return SRP_over_quota;
    for (size_t i = 0; i < job->next->count; i++) {
        struct dns_name name = srp_name_of(job->next->names[i]);
        if (registry_find(registrar, &name))
            continue;
        if (advertise_is_barred(registrar, &name))
            return SRP_name_in_use;
        if (!advertise_probe(registrar, job->next->names[i], now))
            return SRP_overloaded;
        registry_enter(registrar, job->next->names[i]);
    }
    return SRP_accepted;
}

/* First come, first served (RFC 9665 3.3.3). `*ahead` is a job that this one must wait for. */
static bool are_free(const struct srp_job *job, struct srp_job **ahead)
{
    const struct srp_host *wish = job->update.host;
    for (size_t i = 0; i < (wish ? wish->count : 1); i++) {
        struct dns_name name = wish ? srp_name_of(wish->names[i]) : job->doomed;
        const struct srp_name *held = registry_find(job->registrar, &name);
        if (held && held->host->busy)
            *ahead = held->host->busy;
        else if (held && wish && job->serial == 0 && !srp_same_key(held->host, wish))
            return false;
    }
    return true;
}

static void adopt(struct srp_job *job, msec_t now)
{
    struct registrar *registrar = job->registrar;
    struct srp_host *old = host_in_force(job);
    struct srp_host *new = job->update.host;
    struct dns_name name = subject_of(job);
    if (old ? old->serial < job->serial : new && !advertise_is_barred(registrar, &name)) {
        dns_name_fold(&name, &name);
        registrar->io.store(registrar->io.context, &name, new, NULL);
        counter_inc(&registrar->counters.adopted);
        job->update.host = NULL;
        if (new) {
            new->serial = job->serial;
            registrar_restore(registrar, new, now);
        } else {
            registry_replace(registrar, old, NULL, now);
        }
    }
    finish(job, SRP_accepted);
}

static void begin(struct srp_job *job, msec_t now)
{
    struct registrar *registrar = job->registrar;
    struct srp_job *ahead = NULL;
    if (registrar->closed || now >= job->deadline) {
        finish(job, SRP_overloaded);
    } else if (!are_free(job, &ahead)) {
        finish(job, SRP_name_taken);
    } else if (ahead) {
        cds_list_add_tail(&job->in_queue, &ahead->followers);
    } else if (job->serial != 0) {
        adopt(job, now);
    } else if (!job->update.host && !host_in_force(job)) {
        finish(job, SRP_not_our_zone);
    } else {
        occupy(job, job, now);
        enum srp_outcome outcome = reserve(job, now);
        cds_list_add_tail(&job->in_queue, &registrar->probing);
        if (outcome == SRP_accepted)
            go_on(job, now);
        else
            give_up(job, outcome, now);
    }
}

void registrar_submit(struct registrar *registrar, struct srp_job *job, msec_t now)
{
    job->registrar = registrar;
    job->next = NULL;
    job->moves_names = false;
    job->deadline = job->serial != 0 ? MSEC_NEVER : now + PATIENCE;
    job->source_hash = job->update.host ? ip_client_hash(&job->update.host->source) : 0;
    if (job->serial == 0 && !quota_admits(&registrar->job_usage, job->source_hash, SRP_JOBS_MAX)) {
        job->done(job, SRP_overloaded);
        return;
    }
    quota_take(&registrar->job_usage, job->source_hash, 1);
    counter_inc(&registrar->counters.pending);
    CDS_INIT_LIST_HEAD(&job->in_queue);
    CDS_INIT_LIST_HEAD(&job->followers);
    timer_init(&job->timer, on_progress);
    begin(job, now);
}

bool registrar_lend_key(const struct registrar *registrar, struct srp_host *host)
{
    const struct srp_host *known = registry_host(registrar, host);
    if (known) {
        host->key_len = known->key_len;
        memcpy(host->key, known->key, known->key_len);
    }
    return known != NULL;
}

void registrar_close(struct registrar *registrar, msec_t now)
{
    registrar->closed = true;
    while (!cds_list_empty(&registrar->probing))
        give_up(CONTAINER_OF(registrar->probing.next, struct srp_job, in_queue), SRP_overloaded,
                now);
    take_turns(registrar, now);
}

struct registrar *registrar_new(struct timers *timers, struct mdns_cache *cache,
                                struct mdns_responder *responder, const struct srp_reach *reach,
                                struct registrar_io io)
{
    struct registrar *registrar = calloc(1, sizeof(*registrar));
    if (!registrar)
        return NULL;
    registrar->timers = timers;
    registrar->cache = cache;
    registrar->responder = responder;
    registrar->reach = *reach;
    registrar->io = io;
    CDS_INIT_LIST_HEAD(&registrar->hosts);
    CDS_INIT_LIST_HEAD(&registrar->probing);
    CDS_INIT_LIST_HEAD(&registrar->due);
    for (uint32_t i = 0; i < MAX(reach->link_count, 1); i++)
        mdns_cache_link(cache, srp_store_of(reach, i))->is_local_store = true;
    return registrar;
}

void registrar_configure(struct registrar *registrar, struct srp_quotas quotas,
                         struct tsr_format format)
{
    registrar->quotas = quotas;
    mdns_claims_configure(registrar->responder, format, on_claim, registrar);
}

void registrar_share(struct registrar *registrar)
{
    registrar->is_shared = true;
}

void registrar_free(struct registrar *registrar)
{
    struct srp_host *host = NULL;
    struct srp_host *next = NULL;
    if (!registrar)
        return;
    mdns_claims_configure(registrar->responder, TSR_FORMAT_APPLE, NULL, NULL);
    cds_list_for_each_entry_safe(host, next, &registrar->hosts, in_all) {
        timer_cancel(registrar->timers, &host->timer);
        srp_host_free(host);
    }
    table_free(&registrar->names);
    free(registrar);
}

const struct registrar_counters *registrar_counters(const struct registrar *registrar)
{
    return &registrar->counters;
}
