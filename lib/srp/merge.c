#include "srp/merge.h"

#include <stdlib.h>

static const struct srp_name *find_same_name(const struct srp_host *host,
                                             const struct srp_name *name)
{
    struct dns_name ok = srp_name_of(name);
    return srp_host_find(host, &ok);
}

static const struct srp_name *later(const struct srp_name *own, const struct srp_name *other)
{
    return own && own->received_at >= other->received_at ? own : other;
}

struct srp_host *srp_merge(const struct srp_host *own, const struct srp_host *shared,
                           const struct srp_host *update, bool own_is_new, msec_t now)
{
    const struct srp_name *host_name =
        update ? own->names[0] : later(own->names[0], shared->names[0]);
    struct srp_host *merged = srp_host_new(host_name->host, own->count + shared->count);
    bool ok = merged && srp_host_add_copy(merged, host_name, true);
    for (size_t i = 1; ok && i < own->count; i++) {
        if (find_same_name(update, own->names[i]))
            ok = srp_host_add_copy(merged, own->names[i], true);
        else if (own_is_new && !find_same_name(shared, own->names[i]))
            ok = srp_host_keep_service(merged, own->names[i]);
    }
    for (int has_records = 1; has_records >= 0; has_records--) {
        for (size_t i = 1; ok && i < shared->count && merged->count <= SRP_SERVICES_MAX; i++) {
            const struct srp_name *service =
                later(find_same_name(own, shared->names[i]), shared->names[i]);
            if (!find_same_name(update, service) && service->key_end > (int64_t)now &&
                (service->records_len > 0 && service->lease_end > (int64_t)now) == has_records)
                ok = srp_host_keep_service(merged, service);
        }
    }
    if (ok)
        return merged;
    srp_host_free(merged);
    return NULL;
}

struct srp_host *srp_host_without(const struct srp_host *host, const struct srp_host *new_owner)
{
    struct srp_host *rest = srp_host_new(host, host->count);
    bool ok = rest != NULL;
    for (size_t i = 0; ok && i < host->count; i++)
        ok = (i > 0 && find_same_name(new_owner, host->names[i])) ||
             srp_host_add_copy(rest, host->names[i], true);
    if (ok)
        return rest;
    srp_host_free(rest);
    return NULL;
}

bool srp_is_same(const struct srp_host *a, const struct srp_host *b, int64_t tolerance)
{
    bool same = a->count == b->count;
    for (size_t i = 0; same && i < a->count; i++) {
        const struct srp_name *own = a->names[i];
        const struct srp_name *other = find_same_name(b, own);
        same = other && llabs(own->received_at - other->received_at) <= tolerance &&
               same_bytes(own->bytes, own->name_len + (size_t)own->records_len, other->bytes,
                          other->name_len + (size_t)other->records_len);
    }
    return same;
}
