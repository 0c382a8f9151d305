#include "cluster/transaction.h"

#include <stdio.h>
#include <stdlib.h>

#include "os/clock.h"
#include "srp/merge.h"

/* A transaction that is larger than this takes no more writes. etcd allows three times as much. */
#define BYTES_MAX (512U << 10)

static bool has_key(const struct transaction *transaction, const char *key)
{
    size_t i = 0;
    while (i < transaction->count && strcmp(transaction->keys[i], key) != 0)
        i++;
    return i < transaction->count;
}

/* Adds one change, conditional on the host's revision in the replica. NULL removes the host. */
static enum transaction_result put(struct transaction *transaction, const struct replica *replica,
                                   struct dns_name name, const struct srp_host *host)
{
    char *key = transaction->keys[transaction->count];
    const struct srp_host *shared = replica_find(replica, &name);
    dns_name_fold(&name, &name);
    snprintf(key, BACKEND_KEY_SIZE, HOST_KEY_PREFIX "%s",
             dns_name_format(&name, (char[DNS_NAME_TEXT_SIZE]){0}));
    if (transaction->count == BACKEND_CHANGES_MAX - 1 || has_key(transaction, key))
        return TRANSACTION_DEFERRED;
    struct backend_item item = {
        key, .revision = shared
                             ? (int64_t)(shared->serial & ((UINT64_C(1) << HOST_REVISION_BITS) - 1))
                             : 0};
    item.value = host ? srp_host_encode(host, clock_epoch_offset(), &item.len) : NULL;
    if (host && !item.value)
        return TRANSACTION_FAILED;
    transaction->changes[transaction->count++] = item;
    transaction->bytes += item.len;
    return TRANSACTION_ADDED;
}

static void drop_last(struct transaction *transaction)
{
    transaction->bytes -= transaction->changes[--transaction->count].len;
    free((void *)transaction->changes[transaction->count].value);
}

void transaction_clear(struct transaction *transaction)
{
    while (transaction->count > 0)
        drop_last(transaction);
    transaction->adds_names = false;
}

/*
 * Adds `host`, and removes its services from any other hosts that had them. The new owner comes
 * first in the commit, so a service that moves is never missing in between.
 */
static enum transaction_result put_with_moved_services(struct transaction *transaction,
                                                       const struct replica *replica,
                                                       const struct srp_host *host)
{
    const struct srp_host *previous_owners[SRP_SERVICES_MAX];
    size_t count = replica_find_previous_owners(replica, host, previous_owners);
    size_t before = transaction->count;
    enum transaction_result result = put(transaction, replica, srp_name_of(host->names[0]), host);
    for (size_t i = 0; result == TRANSACTION_ADDED && i < count; i++) {
        struct srp_host *rest = srp_host_without(previous_owners[i], host);
        result = rest ? put(transaction, replica, srp_name_of(rest->names[0]), rest)
                      : TRANSACTION_FAILED;
        srp_host_free(rest);
    }
    while (result != TRANSACTION_ADDED && transaction->count > before)
        drop_last(transaction);
    return result;
}

/*
 * Adds the removal of a host. A removal with no job is for an expired host, and is dropped if the
 * host has been renewed since.
 */
static enum transaction_result add_removal(struct transaction *transaction,
                                           const struct replica *replica,
                                           const struct registration_write *write, msec_t now)
{
    const struct srp_host *shared = replica_find(replica, &write->row.name);
    const struct srp_host *requested = write->job ? write->job->update.host : NULL;
    bool is_live = shared && shared->names[0]->key_end > (int64_t)now;
    if (!shared || (is_live && !write->job))
        return TRANSACTION_NOT_NEEDED;
    return is_live && requested && !srp_same_key(shared, requested)
               ? TRANSACTION_NAME_TAKEN
               : put(transaction, replica, write->row.name, NULL);
}

enum transaction_result transaction_add(struct transaction *transaction,
                                        const struct replica *replica,
                                        const struct registration_write *write, bool own_is_new,
                                        msec_t now)
{
    if (transaction->bytes > BYTES_MAX)
        return TRANSACTION_DEFERRED;
    if (!write->row.bytes)
        return add_removal(transaction, replica, write, now);
    const struct srp_host *shared = replica_find(replica, &write->row.name);
    struct srp_host *host = NULL;
    srp_host_decode(write->row.bytes, write->row.len, clock_epoch_offset(), &host);
    if (host && shared && srp_same_key(shared, host)) {
        struct srp_host *own = host;
        host = srp_merge(own, shared, write->job ? write->job->update.host : NULL, own_is_new, now);
        srp_host_free(own);
    }
    enum replica_claim claim = host ? replica_check_claim(replica, host, now) : REPLICA_RENEWS;
    enum transaction_result result = !host ? TRANSACTION_FAILED
                                     : claim == REPLICA_CONFLICTS
                                         ? TRANSACTION_NAME_TAKEN
                                         : put_with_moved_services(transaction, replica, host);
    transaction->adds_names |= result == TRANSACTION_ADDED && claim == REPLICA_ADDS;
    srp_host_free(host);
    return result;
}
