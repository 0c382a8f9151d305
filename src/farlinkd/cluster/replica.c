#include "cluster/replica.h"

#include "zeroconf/node.h"

void replica_init(struct replica *replica)
{
    *replica = (struct replica){0};
    CDS_INIT_LIST_HEAD(&replica->hosts);
    CDS_INIT_LIST_HEAD(&replica->deferred);
}

static void remove_host(struct replica *replica, struct srp_host *host)
{
    for (size_t i = 0; i < host->count; i++)
        table_remove(&replica->names, &host->names[i]->entry);
    cds_list_del(&host->in_all);
    replica->count--;
    srp_host_free(host);
}

void replica_clear(struct replica *replica)
{
    struct srp_host *host = NULL;
    struct srp_host *next = NULL;
    cds_list_for_each_entry_safe(host, next, &replica->hosts, in_all)
        remove_host(replica, host);
    cds_list_for_each_entry_safe(host, next, &replica->deferred, in_all)
        remove_host(replica, host);
}

void replica_free(struct replica *replica)
{
    replica_clear(replica);
    table_free(&replica->names);
}

/* Returns the next entry for `name` after `after`, or the first if `after` is NULL. */
static struct srp_name *next_with_name(const struct replica *replica, const struct dns_name *name,
                                       const struct srp_name *after)
{
    uint64_t hash = node_hash(name);
    struct table_entry *entry =
        table_next_match(&replica->names, hash, after ? &after->entry : NULL);
    for (; entry; entry = table_next_match(&replica->names, hash, entry)) {
        struct srp_name *found = CONTAINER_OF(entry, struct srp_name, entry);
        if (dns_name_is(name, found->bytes, found->name_len))
            return found;
    }
    return NULL;
}

struct srp_host *replica_find(const struct replica *replica, const struct dns_name *host)
{
    struct srp_name *found = next_with_name(replica, host, NULL);
    return found && found == found->host->names[0] ? found->host : NULL;
}

void replica_put(struct replica *replica, const struct dns_name *name, struct srp_host *host)
{
    struct srp_host *old = replica_find(replica, name);
    if (old)
        remove_host(replica, old);
    if (!host)
        return;
    for (size_t i = 0; i < host->count; i++) {
        struct dns_name each = srp_name_of(host->names[i]);
        table_add(&replica->names, &host->names[i]->entry, node_hash(&each));
    }
    cds_list_add_tail(&host->in_all, &replica->hosts);
    replica->count++;
}

void replica_set_deferred(struct replica *replica, struct srp_host *host, bool is_deferred)
{
    cds_list_del(&host->in_all);
    cds_list_add_tail(&host->in_all, is_deferred ? &replica->deferred : &replica->hosts);
}

size_t replica_find_previous_owners(const struct replica *replica, const struct srp_host *host,
                                    const struct srp_host *previous_owners[SRP_SERVICES_MAX])
{
    struct dns_name own = srp_name_of(host->names[0]);
    size_t count = 0;
    for (size_t i = 1; i < host->count; i++) {
        struct dns_name name = srp_name_of(host->names[i]);
        for (const struct srp_name *held = NULL; (held = next_with_name(replica, &name, held));) {
            size_t at = 0;
            while (at < count && previous_owners[at] != held->host)
                at++;
            if (at == count && count < SRP_SERVICES_MAX && !srp_host_find(held->host, &own))
                previous_owners[count++] = held->host;
        }
    }
    return count;
}

struct srp_host *replica_make_placeholder(const struct dns_name *name)
{
    struct srp_host *host = srp_host_new(&(struct srp_host){.key_len = DNSSEC_KEY_HEAD_LEN}, 1);
    if (host && srp_host_add(host, &(struct srp_name){.key_end = INT64_MAX}, name, NULL, 0))
        return host;
    srp_host_free(host);
    return NULL;
}

enum replica_claim replica_check_claim(const struct replica *replica, const struct srp_host *host,
                                       msec_t now)
{
    enum replica_claim claim = REPLICA_RENEWS;
    for (size_t i = 0; i < host->count; i++) {
        struct dns_name name = srp_name_of(host->names[i]);
        bool is_held = false;
        for (const struct srp_name *held = NULL; (held = next_with_name(replica, &name, held));) {
            if (held->key_end <= (int64_t)now)
                continue;
            if (!srp_same_key(held->host, host))
                return REPLICA_CONFLICTS;
            is_held = true;
        }
        claim = is_held ? claim : REPLICA_ADDS;
    }
    return claim;
}
