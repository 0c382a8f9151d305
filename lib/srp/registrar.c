/*
 * Takes each SRP job through its steps: begin() checks who owns its names, reserve() builds the new
 * host and starts the probes, store_when_probed() has the host stored, and apply() activates it.
 * abort_job() undoes a job that fails.
 */
#include "srp/internal.h"

#include <stdlib.h>

/* A link that has just come up needs half of this time to get an address. */
#define JOB_TIMEOUT      SECONDS(15)
#define ONE_HOST_RECORDS 2500 /* more records than one host can have */

static void begin(struct srp_job *job, msec_t now);

static struct dns_name host_name_of(const struct srp_job *job)
{
    return job->update.host ? srp_name_of(job->update.host->names[0]) : job->host_to_remove;
}

static struct srp_host *active_host(const struct srp_job *job)
{
    struct dns_name name = host_name_of(job);
    const struct srp_name *found = host_table_find_name(job->registrar, &name);
    return found && found->host->registrar && found->host->names[0] == found ? found->host : NULL;
}

/*
 * Locks each active host that has one of the job's names, or unlocks them if `locked_by` is NULL.
 */
static void set_locks(struct srp_job *job, struct srp_job *locked_by, msec_t now)
{
    const struct srp_host *requested = job->update.host;
    for (size_t i = 0; i < (requested ? requested->count : 1); i++) {
        struct dns_name name = requested ? srp_name_of(requested->names[i]) : job->host_to_remove;
        const struct srp_name *existing = host_table_find_name(job->registrar, &name);
        if (!existing || !existing->host->registrar ||
            (existing->host->locked_by && existing->host->locked_by != job))
            continue;
        existing->host->locked_by = locked_by;
        if (!locked_by)
            host_table_schedule_check(existing->host, now);
    }
}

/*
 * Reports the outcome. The first waiting job becomes ready, and the other waiting jobs then wait
 * for it. That keeps their order, and avoids retrying all of them each time a job finishes.
 */
static void finish(struct srp_job *job, enum srp_outcome outcome)
{
    struct registrar *registrar = job->registrar;
    if (!cds_list_empty(&job->waiters)) {
        struct srp_job *first = CONTAINER_OF(job->waiters.next, struct srp_job, in_queue);
        cds_list_del(&first->in_queue);
        cds_list_splice(&job->waiters, first->waiters.prev);
        cds_list_add_tail(&first->in_queue, &registrar->ready);
    }
    timer_cancel(registrar->timers, &job->timer);
    cds_list_del(&job->in_queue);
    quota_release(&registrar->job_usage, job->source_hash, 1);
    counter_sub(&registrar->counters.pending, 1);
    job->done(job, outcome);
}

/*
 * Starts the jobs that have become ready. Every entry point that can finish a job calls this last.
 */
static void run_ready_jobs(struct registrar *registrar, msec_t now)
{
    while (!cds_list_empty(&registrar->ready)) {
        struct srp_job *job = CONTAINER_OF(registrar->ready.next, struct srp_job, in_queue);
        cds_list_del_init(&job->in_queue);
        begin(job, now);
    }
}

/*
 * Makes the quotas count the job's new host in place of the active one. A `sign` of -1 undoes that.
 */
static void charge(const struct srp_job *job, int sign)
{
    host_table_charge(job->registrar, job->next, sign);
    host_table_charge(job->registrar, job->next ? active_host(job) : NULL, -sign);
}

/* Whether this job added the name to the table, which means that no active host has the name. */
static bool is_tentative(const struct srp_job *job, size_t index)
{
    struct dns_name name = srp_name_of(job->next->names[index]);
    return host_table_find_name(job->registrar, &name) == job->next->names[index];
}

static void abort_job(struct srp_job *job, enum srp_outcome outcome, msec_t now)
{
    struct registrar *registrar = job->registrar;
    for (size_t i = 0; job->next && i < job->next->count; i++) {
        if (is_tentative(job, i)) {
            advertise_cancel(registrar, job->next->names[i], now);
            table_remove(&registrar->names, &job->next->names[i]->entry);
        }
    }
    charge(job, -1);
    srp_host_free(job->next);
    job->next = NULL;
    set_locks(job, NULL, now);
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
    struct srp_host *old = active_host(job);
    counter_add(&registrar->counters.renewals, is_renewal(old, job->next));
    set_locks(job, NULL, now);
    charge(job, -1);
    host_table_replace(registrar, old, job->next, now);
    if (job->next)
        host_table_schedule_check(job->next, now); /* a claim may have been lost during the write */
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
        abort_job(job, outcome, now);
    run_ready_jobs(registrar, now);
}

/*
 * Stores the host once its new names have been probed, or aborts the job on a conflict or a
 * timeout. A conflict also counts if it has just cost the host an existing name that the update
 * mentions.
 */
static void store_when_probed(struct srp_job *job, msec_t now)
{
    struct registrar *registrar = job->registrar;
    bool is_probing = false;
    for (size_t i = 0; job->next && i < job->next->count; i++) {
        struct dns_name name = srp_name_of(job->next->names[i]);
        enum mdns_claim_state state = advertise_state(registrar, job->next->names[i]);
        bool is_renewed =
            state == MDNS_CLAIM_STALE && registrar->is_replicated && !is_tentative(job, i);
        if (state >= MDNS_CLAIM_LOST && !is_renewed && srp_host_find(job->update.host, &name)) {
            abort_job(job, state == MDNS_CLAIM_LOST ? SRP_name_in_use : SRP_superseded, now);
            return;
        }
        is_probing |= state == MDNS_CLAIM_PROBING && is_tentative(job, i);
    }
    if (is_probing && now < job->deadline) {
        timer_arm(registrar->timers, &job->timer, job->deadline);
        return;
    }
    struct dns_name name = host_name_of(job);
    dns_name_fold(&name, &name);
    cds_list_del_init(&job->in_queue);
    if (is_probing || !registrar->io.store(registrar->io.context, &name, job->next, job))
        abort_job(job, is_probing ? SRP_not_probed : SRP_not_stored, now);
}

static void on_job_timer(struct timer *timer, msec_t now)
{
    struct srp_job *job = CONTAINER_OF(timer, struct srp_job, timer);
    struct registrar *registrar = job->registrar;
    store_when_probed(job, now);
    run_ready_jobs(registrar, now);
}

static void on_claim(void *context, const struct dns_name *name, msec_t now)
{
    struct registrar *registrar = context;
    const struct srp_name *existing = host_table_find_name(registrar, name);
    struct srp_job *job = existing ? existing->host->locked_by : NULL;
    if (job && !cds_list_empty(&job->in_queue))
        timer_arm(registrar->timers, &job->timer, now);
    else if (existing && !job)
        host_table_schedule_check(existing->host, now);
}

/*
 * Copies a service of the old host to `new`, unless the update mentions it or another host has
 * taken it. Returns false if there is no memory.
 */
static bool carry_over(struct registrar *registrar, struct srp_host *new,
                       const struct srp_name *service, const struct srp_host *requested)
{
    struct dns_name name = srp_name_of(service);
    return srp_host_find(requested, &name) || host_table_find_name(registrar, &name) != service ||
           srp_host_keep_service(new, service);
}

/*
 * Whether a name that the update releases can be left out of the new host. If another host with the
 * same key has the name, the new host must first take it over; the name then expires at once.
 */
static bool can_omit(const struct registrar *registrar, const struct srp_name *name,
                     const struct srp_host *old)
{
    struct dns_name whole = srp_name_of(name);
    const struct srp_name *existing = host_table_find_name(registrar, &whole);
    return name->key_end == name->received_at && (!existing || existing->host == old);
}

/*
 * Builds `job->next` from the update and from the services of `old` that the update does not
 * mention.
 */
static enum srp_outcome merge(struct srp_job *job, const struct srp_host *old)
{
    const struct srp_host *requested = job->update.host;
    if (!requested || job->update.key_lease == 0)
        return SRP_accepted;
    struct srp_host *new = srp_host_new(requested, requested->count + (old ? old->count : 0));
    bool ok = new != NULL;
    for (size_t i = 0; i < requested->count; i++) {
        struct dns_name name = srp_name_of(requested->names[i]);
        job->changes_names |= requested->names[i]->key_end == requested->names[i]->received_at ||
                              !srp_host_find(old, &name);
    }
    for (size_t i = 0; ok && i < requested->count; i++)
        ok = can_omit(job->registrar, requested->names[i], old) ||
             srp_host_add_copy(new, requested->names[i], true);
    for (size_t i = 1; ok && old && i < old->count; i++)
        ok = old->names[i]->records_len == 0 ||
             carry_over(job->registrar, new, old->names[i], requested);
    /* Names that have only a key lease are kept only as far as SRP_SERVICES_MAX allows. */
    for (size_t i = 1; ok && old && i < old->count && new->count <= SRP_SERVICES_MAX; i++)
        ok = old->names[i]->records_len > 0 ||
             carry_over(job->registrar, new, old->names[i], requested);
    if (!ok) {
        srp_host_free(new);
        return SRP_overloaded;
    }
    new->locked_by = job;
    job->next = new;
    charge(job, 1);
    return new->count <= 1 + SRP_SERVICES_MAX ? SRP_accepted : SRP_too_large;
}

/*
 * An existing host may always be renewed if it does not grow. The usage already includes this job.
 */
static bool is_within_quotas(const struct registrar *registrar, const struct srp_host *old,
                             const struct srp_host *new)
{
    uint64_t source = ip_client_hash(&new->source);
    const struct srp_quotas *quotas = &registrar->quotas;
    size_t source_records_max =
        MAX(quotas->hosts_per_source * SRP_RECORDS_PER_HOST, ONE_HOST_RECORDS);
    if (!old && (registrar->host_usage.total > quotas->hosts ||
                 quota_held(&registrar->host_usage, source) > quotas->hosts_per_source))
        return false;
    return (old && srp_record_count(new) <= srp_record_count(old)) ||
           (registrar->record_usage.total <= SRP_RECORDS_MAX &&
            quota_held(&registrar->record_usage, source) <= source_records_max);
}

/*
 * Builds the new host, checks the quotas, and adds its new names to the table and probes for them.
 */
static enum srp_outcome reserve(struct srp_job *job, msec_t now)
{
    struct registrar *registrar = job->registrar;
    const struct srp_host *old = active_host(job);
    enum srp_outcome outcome = merge(job, old);
    if (outcome != SRP_accepted || !job->next)
        return outcome;
    if (!is_within_quotas(registrar, old, job->next))
        return SRP_over_quota;
    for (size_t i = 0; i < job->next->count; i++) {
        struct dns_name name = srp_name_of(job->next->names[i]);
        if (host_table_find_name(registrar, &name))
            continue;
        if (advertise_is_own_name(registrar, &name))
            return SRP_name_in_use;
        if (!advertise_probe(registrar, job->next->names[i], now))
            return SRP_overloaded;
        host_table_add_name(registrar, job->next->names[i]);
    }
    return SRP_accepted;
}

/*
 * Returns false if another key owns one of the job's names (first come, first served: RFC 9665
 * 3.3.3). If another job has locked one of the names, sets `*blocker` to that job.
 */
static bool names_are_available(const struct srp_job *job, struct srp_job **blocker)
{
    const struct srp_host *requested = job->update.host;
    for (size_t i = 0; i < (requested ? requested->count : 1); i++) {
        struct dns_name name = requested ? srp_name_of(requested->names[i]) : job->host_to_remove;
        const struct srp_name *existing = host_table_find_name(job->registrar, &name);
        if (existing && existing->host->locked_by)
            *blocker = existing->host->locked_by;
        else if (existing && requested && job->serial == 0 &&
                 !srp_same_key(existing->host, requested))
            return false;
    }
    return true;
}

/* Applies an update that another node has accepted, unless the active version is as new. */
static void adopt(struct srp_job *job, msec_t now)
{
    struct registrar *registrar = job->registrar;
    struct srp_host *old = active_host(job);
    struct srp_host *new = job->update.host;
    struct dns_name name = host_name_of(job);
    if (old ? old->serial < job->serial : new && !advertise_is_own_name(registrar, &name)) {
        dns_name_fold(&name, &name);
        registrar->io.store(registrar->io.context, &name, new, NULL);
        counter_inc(&registrar->counters.adopted);
        job->update.host = NULL;
        if (new) {
            new->serial = job->serial;
            registrar_restore(registrar, new, now);
        } else {
            host_table_replace(registrar, old, NULL, now);
        }
    }
    finish(job, SRP_accepted);
}

static void begin(struct srp_job *job, msec_t now)
{
    struct registrar *registrar = job->registrar;
    struct srp_job *blocker = NULL;
    if (registrar->closed || now >= job->deadline) {
        finish(job, SRP_overloaded);
    } else if (!names_are_available(job, &blocker)) {
        finish(job, SRP_name_taken);
    } else if (blocker) {
        cds_list_add_tail(&job->in_queue, &blocker->waiters);
    } else if (job->serial != 0) {
        adopt(job, now);
    } else if (!job->update.host && !active_host(job)) {
        finish(job, SRP_not_our_zone);
    } else {
        set_locks(job, job, now);
        enum srp_outcome outcome = reserve(job, now);
        cds_list_add_tail(&job->in_queue, &registrar->probing);
        if (outcome == SRP_accepted)
            store_when_probed(job, now);
        else
            abort_job(job, outcome, now);
    }
}

void registrar_submit(struct registrar *registrar, struct srp_job *job, msec_t now)
{
    job->registrar = registrar;
    job->next = NULL;
    job->changes_names = false;
    job->deadline = job->serial != 0 ? MSEC_NEVER : now + JOB_TIMEOUT;
    job->source_hash = job->update.host ? ip_client_hash(&job->update.host->source) : 0;
    if (job->serial == 0 && !quota_admits(&registrar->job_usage, job->source_hash, SRP_JOBS_MAX)) {
        job->done(job, SRP_overloaded);
        return;
    }
    quota_take(&registrar->job_usage, job->source_hash, 1);
    counter_inc(&registrar->counters.pending);
    CDS_INIT_LIST_HEAD(&job->in_queue);
    CDS_INIT_LIST_HEAD(&job->waiters);
    timer_init(&job->timer, on_job_timer);
    begin(job, now);
}

bool registrar_copy_key(const struct registrar *registrar, struct srp_host *host)
{
    const struct srp_host *known = host_table_find_host(registrar, host);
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
        abort_job(CONTAINER_OF(registrar->probing.next, struct srp_job, in_queue), SRP_overloaded,
                  now);
    run_ready_jobs(registrar, now);
}

struct registrar *registrar_new(struct timers *timers, struct mdns_cache *cache,
                                struct mdns_responder *responder,
                                const struct srp_advertised_links *reach, struct registrar_io io)
{
    struct registrar *registrar = calloc(1, sizeof(*registrar));
    if (!registrar)
        return NULL;
    registrar->timers = timers;
    registrar->cache = cache;
    mdns_publisher_init(&registrar->publisher, responder, on_claim, registrar);
    registrar->reach = *reach;
    registrar->io = io;
    CDS_INIT_LIST_HEAD(&registrar->hosts);
    registrar->walk = &registrar->hosts;
    CDS_INIT_LIST_HEAD(&registrar->probing);
    CDS_INIT_LIST_HEAD(&registrar->ready);
    for (uint32_t i = 0; i < MAX(reach->link_count, 1); i++)
        mdns_cache_link(cache, srp_store_of(reach, i))->is_local_store = true;
    return registrar;
}

void registrar_configure(struct registrar *registrar, struct srp_quotas quotas,
                         struct tsr_format format)
{
    registrar->quotas = quotas;
    mdns_responder_set_tsr_format(registrar->publisher.responder, format);
}

void registrar_set_replicated(struct registrar *registrar)
{
    registrar->is_replicated = true;
}

void registrar_free(struct registrar *registrar)
{
    struct srp_host *host = NULL;
    struct srp_host *next = NULL;
    if (!registrar)
        return;
    mdns_withdraw_all(&registrar->publisher, false, 0); /* with no goodbyes, so no time is needed */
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
