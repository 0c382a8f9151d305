#include "srp/merge.h"

#include <stdlib.h>

static const struct srp_name *same_in(const struct srp_host *host, const struct srp_name *name)
{
    struct dns_name whole = srp_name_of(name);
    return srp_host_find(host, &whole);
}

static const struct srp_name *later(const struct srp_name *own, const struct srp_name *other)
{
    return own && own->received_at >= other->received_at ? own : other;
}

struct srp_host *srp_merge(const struct srp_host *own, const struct srp_host *shared,
                           const struct srp_host *wish, bool own_is_new, msec_t now)
{
    const struct srp_name *head = wish ? own->names[0] : later(own->names[0], shared->names[0]);
    struct srp_host *merged = srp_host_new(head->host, own->count + shared->count);
    bool whole = merged && srp_host_add_copy(merged, head, true);
    for (size_t i = 1; whole && i < own->count; i++) {
        if (same_in(wish, own->names[i]))
            whole = srp_host_add_copy(merged, own->names[i], true);
        else if (own_is_new && !same_in(shared, own->names[i]))
            whole = srp_host_keep_service(merged, own->names[i]);
    }
    for (int has_records = 1; has_records >= 0; has_records--) {
        for (size_t i = 1; whole && i < shared->count && merged->count <= SRP_SERVICES_MAX; i++) {
            const struct srp_name *service =
                later(same_in(own, shared->names[i]), shared->names[i]);
            if (!same_in(wish, service) && service->key_end > (int64_t)now &&
                (service->records_len > 0 && service->lease_end > (int64_t)now) == has_records)
                whole = srp_host_keep_service(merged, service);
        }
    }
    if (whole)
        return merged;
    srp_host_free(merged);
    return NULL;
}

struct srp_host *srp_without(const struct srp_host *host, const struct srp_host *taker)
{
    struct srp_host *rest = srp_host_new(host, host->count);
    bool whole = rest != NULL;
    for (size_t i = 0; whole && i < host->count; i++)
        whole = (i > 0 && same_in(taker, host->names[i])) ||
                srp_host_add_copy(rest, host->names[i], true);
    if (whole)
        return rest;
    srp_host_free(rest);
    return NULL;
}

bool srp_is_same(const struct srp_host *a, const struct srp_host *b, int64_t slack)
{
    bool same = a->count == b->count;
    for (size_t i = 0; same && i < a->count; i++) {
        const struct srp_name *own = a->names[i];
        const struct srp_name *other = same_in(b, own);
        same = other && llabs(own->received_at - other->received_at) <= slack &&
               same_bytes(own->bytes, own->name_len + (size_t)own->records_len, other->bytes,
                          other->name_len + (size_t)other->records_len);
    }
    return same;
}
