/*
 * Builds one commit for the cluster backend from writes of SRP registrations. Each write is checked
 * against the replica, and merged with the cluster's version of its host. For replication, on the
 * main thread.
 */
#pragma once

#include "cluster/backend.h"
#include "cluster/replica.h"
#include "srp/job.h"

#define HOST_KEY_PREFIX    "srp/hosts/"
#define HOST_REVISION_BITS 48 /* the low bits of a host's serial, which hold its revision */

/* The changes of one commit. transaction_add() leaves one slot of `changes` for the caller. */
struct transaction {
    size_t count;
    size_t bytes;    /* the total length of the values */
    bool adds_names; /* some change claims a name that was free */
    struct backend_item changes[BACKEND_CHANGES_MAX];
    char keys[BACKEND_CHANGES_MAX][BACKEND_KEY_SIZE];
};

enum transaction_result {
    TRANSACTION_ADDED,
    TRANSACTION_DEFERRED,   /* the commit is full, or already changes the same host */
    TRANSACTION_NOT_NEEDED, /* a removal that has nothing to remove */
    TRANSACTION_NAME_TAKEN, /* another SRP key owns one of the host's names */
    TRANSACTION_FAILED,     /* no memory */
};

/*
 * Adds the changes for `write`, either all of them or none. `own_is_new` says that this node has
 * not yet added its hosts to the backend; see srp_merge().
 */
enum transaction_result transaction_add(struct transaction *transaction,
                                        const struct replica *replica,
                                        const struct registration_write *write, bool own_is_new,
                                        msec_t now);

/* Empties the transaction, and frees the values that transaction_add() made. */
void transaction_clear(struct transaction *transaction);
