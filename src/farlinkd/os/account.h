/* The account that the daemon changes to once its ports and sockets are open. Failures are logged.
 */
#pragma once

#include <sys/types.h>

#include "base/util.h"

#define ACCOUNT_DEFAULT "farlink"

struct account {
    const char *name; /* NULL: the daemon stays as it was started */
    uid_t uid;
    gid_t gid;
};

/* `wanted` is NULL for the default account, which is taken only if it can be. */
bool account_find(const char *wanted, struct account *account);

/*
 * Gives it those of a folder's files whose names start with one of `prefixes`, which end with
 * NULL; and the folder itself, if nothing else is in it.
 */
bool account_give_folder(const struct account *account, const char *path,
                         const char *const *prefixes);

/* For what starts threads that block all signals, and so cannot be stripped later: liburcu's. */
void account_run_unprivileged(void (*run)(void *argument), void *argument);

/*
 * Any user but root also gives up its capabilities. CAP_NET_ADMIN is what it takes to undo the
 * changes to the host's network.
 */
bool account_assume(const struct account *account, bool keep_net_admin);
