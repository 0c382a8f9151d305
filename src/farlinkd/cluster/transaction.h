/* What is to be committed for one host, given what the shared state has. */
#pragma once

#include "cluster/backend.h"
#include "cluster/replica.h"
#include "srp/registrations.h"

#define ENTRY_PREFIX        "srp/hosts/"
#define ENTRY_REVISION_BITS 48 /* of a host's serial number */

/* Changes that go in one commit. One place is left for the caller. */
struct entries {
    size_t count;
    size_t bytes;
    bool adds_names;
    struct sharing_item changes[SHARING_CHANGES_MAX];
    char keys[SHARING_CHANGES_MAX][SHARING_KEY_SIZE];
};

enum entry_verdict {
    ENTRY_ADDED,
    ENTRY_LATER, /* it cannot go in this commit */
    ENTRY_NEEDLESS,
    ENTRY_TAKEN, /* another key has one of its names */
    ENTRY_FAILED,
};

/* `is_new` if the shared state has yet to be given this node's hosts. */
enum entry_verdict entries_add(struct entries *entries, const struct mirror *mirror,
                               const struct registration_write *write, bool is_new, msec_t now);

/* Frees the values that entries_add() has made. */
void entries_empty(struct entries *entries);
