#include "cluster/replica.h"

#include "zeroconf/node.h"

bool mirror_init(struct mirror *mirror)
{
    CDS_INIT_LIST_HEAD(&mirror->hosts);
    return table_init(&mirror->names);
}

static void drop(struct mirror *mirror, struct srp_host *host)
{
    for (size_t i = 0; i < host->count; i++)
        table_remove(&mirror->names, &host->names[i]->entry);
    cds_list_del(&host->in_all);
    mirror->count--;
    srp_host_free(host);
}

void mirror_empty(struct mirror *mirror)
{
    struct srp_host *host = NULL;
    struct srp_host *next = NULL;
    cds_list_for_each_entry_safe(host, next, &mirror->hosts, in_all)
        drop(mirror, host);
}

void mirror_free(struct mirror *mirror)
{
    mirror_empty(mirror);
    table_free(&mirror->names, false);
}

/* The one after `after`, or with NULL the first. */
static struct srp_name *next_named(const struct mirror *mirror, const struct dns_name *name,
                                   const struct srp_name *after)
{
    for (struct table_entry *entry = after ? after->entry.next
                                           : table_chain(&mirror->names, node_hash(name));
         entry; entry = entry->next) {
        struct srp_name *found = CONTAINER_OF(entry, struct srp_name, entry);
        if (dns_name_is(name, found->bytes, found->name_len))
            return found;
    }
    return NULL;
}

struct srp_host *mirror_find(const struct mirror *mirror, const struct dns_name *host)
{
    struct srp_name *found = next_named(mirror, host, NULL);
    return found && found == found->host->names[0] ? found->host : NULL;
}

void mirror_put(struct mirror *mirror, const struct dns_name *name, struct srp_host *host)
{
    struct srp_host *old = mirror_find(mirror, name);
    if (old)
        drop(mirror, old);
    if (!host)
        return;
    for (size_t i = 0; i < host->count; i++) {
        struct dns_name each = srp_name_of(host->names[i]);
        host->names[i]->entry.hash = node_hash(&each);
        table_add(&mirror->names, &host->names[i]->entry);
    }
    cds_list_add_tail(&host->in_all, &mirror->hosts);
    mirror->count++;
}

size_t mirror_find_formers(const struct mirror *mirror, const struct srp_host *host,
                           const struct srp_host *formers[SRP_SERVICES_MAX])
{
    struct dns_name own = srp_name_of(host->names[0]);
    size_t count = 0;
    for (size_t i = 1; i < host->count; i++) {
        struct dns_name name = srp_name_of(host->names[i]);
        for (const struct srp_name *held = NULL; (held = next_named(mirror, &name, held));) {
            size_t at = 0;
            while (at < count && formers[at] != held->host)
                at++;
            if (at == count && count < SRP_SERVICES_MAX && !srp_host_find(held->host, &own))
                formers[count++] = held->host;
        }
    }
    return count;
}

struct srp_host *mirror_make_stand_in(const struct dns_name *name)
{
    struct srp_host *host = srp_host_new(&(struct srp_host){.key_len = DNSSEC_KEY_HEAD_LEN}, 1);
    if (host && srp_host_add(host, &(struct srp_name){.key_end = INT64_MAX}, name, NULL, 0))
        return host;
    srp_host_free(host);
    return NULL;
}

enum mirror_claim mirror_judge(const struct mirror *mirror, const struct srp_host *host, msec_t now)
{
    enum mirror_claim claim = MIRROR_RENEWS;
    for (size_t i = 0; i < host->count; i++) {
        struct dns_name name = srp_name_of(host->names[i]);
        bool is_held = false;
        for (const struct srp_name *held = NULL; (held = next_named(mirror, &name, held));) {
            if (held->key_end <= (int64_t)now)
                continue;
            if (!srp_same_key(held->host, host))
                return MIRROR_CLASHES;
            is_held = true;
        }
        claim = is_held ? claim : MIRROR_ADDS;
    }
    return claim;
}
