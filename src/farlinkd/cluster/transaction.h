/* What is to be committed for one host, given what the shared state has. */
#pragma once

#include "cluster/backend.h"
#include "cluster/replica.h"
#include "srp/job.h"

#define HOST_KEY_PREFIX    "srp/hosts/"
#define HOST_REVISION_BITS 48 /* of a host's serial number */

/* Changes that go in one commit. One place is left for the caller. */
struct transaction {
    size_t count;
    size_t bytes;
    bool adds_names;
    struct backend_item changes[BACKEND_CHANGES_MAX];
    char keys[BACKEND_CHANGES_MAX][BACKEND_KEY_SIZE];
};

enum transaction_result {
    TRANSACTION_ADDED,
    TRANSACTION_DEFERRED, /* it cannot go in this commit */
    TRANSACTION_NOT_NEEDED,
    TRANSACTION_NAME_TAKEN, /* another key has one of its names */
    TRANSACTION_FAILED,
};

/* `own_is_new` if the shared state has yet to be given this node's hosts. */
enum transaction_result transaction_add(struct transaction *transaction,
                                        const struct replica *replica,
                                        const struct registration_write *write, bool own_is_new,
                                        msec_t now);

/* Frees the values that transaction_add() has made. */
void transaction_clear(struct transaction *transaction);
