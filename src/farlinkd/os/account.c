#include "os/account.h"

#include <cap-ng.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <pthread.h>
#include <pwd.h>
#include <semaphore.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <time.h>

#include "base/log.h"
#include "os/system.h"

/* The root of a user namespace with one ID has every capability, but may not set its groups. */
static bool can_change_user(void)
{
    gid_t groups[64];
    int count = getgroups(ARRAY_LEN(groups), groups);
    return geteuid() == 0 && system_has_capability(CAP_SETUID) &&
           system_has_capability(CAP_CHOWN) && setgroups((size_t)MAX(count, 0), groups) == 0;
}

bool account_find(const char *wanted, struct account *account)
{
    const char *name = wanted ? wanted : ACCOUNT_DEFAULT;
    const struct passwd *entry = getpwnam(name);
    bool can_change = can_change_user();
    *account = (struct account){0};
    if (wanted && !entry)
        return log_failure("server.user: there is no user %s; `useradd --system %s` makes one",
                           name, name);
    if (!entry && can_change)
        log_info("staying root, since there is no user " ACCOUNT_DEFAULT "; see server.user");
    if (!entry || entry->pw_uid == 0 || entry->pw_uid == geteuid())
        return true;
    if (can_change)
        *account = (struct account){name, entry->pw_uid, entry->pw_gid};
    return can_change || !wanted ||
           log_failure("server.user: to become %s takes root, with CAP_SETUID, CAP_SETGID and "
                       "CAP_CHOWN",
                       name);
}

/*
 * Changes the owner of one entry of a folder. The account could have put links there to gain other
 * files, so a symbolic link is not followed, and a file with several hard links is skipped.
 */
static bool chown_entry(const struct account *account, int folder, const char *name)
{
    struct stat status;
    int fd = openat(folder, name, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    bool changed = fd >= 0 && fstat(fd, &status) == 0 &&
                   ((status.st_nlink > 1 && !S_ISDIR(status.st_mode)) ||
                    fchownat(fd, "", account->uid, account->gid, AT_EMPTY_PATH) == 0);
    if (!changed)
        log_error("cannot give %s to the user %s: %s", name, account->name, strerror(errno));
    if (fd >= 0)
        close(fd);
    return changed;
}

static bool has_prefix(const char *name, const char *const *prefixes)
{
    while (*prefixes && strncmp(name, *prefixes, strlen(*prefixes)) != 0)
        prefixes++;
    return *prefixes != NULL;
}

bool account_chown_folder(const struct account *account, const char *path,
                          const char *const *prefixes)
{
    DIR *folder = account->name ? opendir(path) : NULL;
    if (!folder)
        return !account->name || log_failure("cannot read %s: %s", path, strerror(errno));
    struct stat status;
    bool is_ours = fstat(dirfd(folder), &status) == 0 && !(status.st_mode & S_ISVTX);
    bool changed = true;
    for (const struct dirent *entry; changed && (entry = readdir(folder));) {
        if (has_prefix(entry->d_name, prefixes))
            changed = chown_entry(account, dirfd(folder), entry->d_name);
        else
            is_ours &= strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0;
    }
    changed = changed && (!is_ours || chown_entry(account, dirfd(folder), "."));
    closedir(folder);
    return changed;
}

static sem_t dropped;

static void on_drop_signal(int number)
{
    (void)number;
    system_drop_capabilities(); /* NOLINT(bugprone-signal-handler,cert-sig30-c): one system call */
    sem_post(&dropped);
}

static bool has_capabilities(pid_t thread)
{
    capng_setpid(thread);
    return capng_get_caps_process() != 0 || capng_have_permitted_capabilities() != CAPNG_NONE;
}

/*
 * Each thread has its own capabilities, and DPDK has already started threads. Signals each thread
 * that still has capabilities to drop them.
 */
static bool drop_capabilities_of_other_threads(void)
{
    DIR *threads = opendir("/proc/self/task");
    struct sigaction old;
    bool done = threads && sem_init(&dropped, 0, 0) == 0 &&
                sigaction(SIGRTMIN,
                          &(struct sigaction){.sa_handler = on_drop_signal, .sa_flags = SA_RESTART},
                          &old) == 0;
    for (const struct dirent *entry; done && (entry = readdir(threads));) {
        pid_t thread = (pid_t)strtol(entry->d_name, NULL, 10);
        struct timespec deadline = {.tv_sec = time(NULL) + 10};
        if (thread != 0 && thread != gettid() && has_capabilities(thread) &&
            tgkill(getpid(), thread, SIGRTMIN) == 0)
            done = sem_timedwait(&dropped, &deadline) == 0;
    }
    if (threads)
        closedir(threads);
    return (done && sigaction(SIGRTMIN, &old, NULL) == 0) ||
           log_failure("cannot take the capabilities of DPDK's threads: %s", strerror(errno));
}

struct task {
    void (*run)(void *argument);
    void *argument;
};

static void *run_without_capabilities(void *argument)
{
    const struct task *task = argument;
    system_drop_capabilities();
    task->run(task->argument);
    return NULL;
}

/*
 * Under root, `run` is called directly: every thread needs its capabilities to change the user, and
 * loses them in that change.
 */
void account_run_unprivileged(void (*run)(void *argument), void *argument)
{
    pthread_t thread;
    struct task task = {run, argument};
    if (geteuid() != 0 && pthread_create(&thread, NULL, run_without_capabilities, &task) == 0)
        pthread_join(thread, NULL);
    else
        run(argument);
}

bool account_drop_privileges(const struct account *account, bool keep_net_admin)
{
    if (!account->name && geteuid() == 0)
        return true;
    capng_flags_t flags = CAPNG_INIT_SUPP_GRP | CAPNG_CLEAR_AMBIENT |
                          (system_has_capability(CAP_SETPCAP) ? CAPNG_CLEAR_BOUNDING : 0);
    keep_net_admin = keep_net_admin && system_has_capability(CAP_NET_ADMIN);
    capng_clear(CAPNG_SELECT_BOTH);
    if (keep_net_admin)
        capng_update(CAPNG_ADD, CAPNG_EFFECTIVE | CAPNG_PERMITTED, CAP_NET_ADMIN);
    int status = account->name ? capng_change_id((int)account->uid, (int)account->gid, flags)
                               : capng_apply(CAPNG_SELECT_CAPS);
    if (status != 0)
        return log_failure("cannot give up privileges: %s (step %d)", strerror(errno), -status);
    if (!account->name && !drop_capabilities_of_other_threads())
        return false;
    prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
    log_info("running as user %u, with %s", geteuid(),
             keep_net_admin ? "CAP_NET_ADMIN" : "no capabilities");
    return true;
}
