/*
 * Drops privileges: changes to an unprivileged user once the daemon's ports and sockets are open.
 * Only the main thread calls these functions, at start-up. They log their failures and return
 * false.
 */
#pragma once

#include <sys/types.h>

#include "base/util.h"

#define ACCOUNT_DEFAULT "farlink"

struct account {
    const char *name; /* NULL: the daemon keeps the user that it was started as */
    uid_t uid;
    gid_t gid;
};

/*
 * Looks up the user `wanted`, and fails if that user does not exist or the daemon cannot change to
 * it. If `wanted` is NULL, chooses ACCOUNT_DEFAULT where possible, and otherwise the current user.
 */
bool account_find(const char *wanted, struct account *account);

/*
 * Makes the account the owner of each file in the folder whose name starts with one of `prefixes`,
 * a list that ends with NULL. The account also gets the folder itself, unless the folder is sticky
 * or holds any other file.
 */
bool account_chown_folder(const struct account *account, const char *path,
                          const char *const *prefixes);

/*
 * Calls `run` and waits for it, so that any thread that `run` starts ends up with no capabilities.
 * This is for liburcu, whose threads block all signals, so account_drop_privileges() cannot signal
 * them to drop their capabilities later.
 */
void account_run_unprivileged(void (*run)(void *argument), void *argument);

/*
 * Changes to the account and drops all capabilities, unless the daemon stays root. `keep_net_admin`
 * keeps CAP_NET_ADMIN, which the daemon needs at exit to undo its changes to the host's network.
 */
bool account_drop_privileges(const struct account *account, bool keep_net_admin);
