#include "os/system.h"

#include <errno.h>
#include <jemalloc/jemalloc.h>
#include <limits.h>
#include <linux/capability.h>
#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/text.h"

#pragma weak mallctl

bool system_make_folder(const char *path, mode_t mode)
{
    char parent[PATH_MAX];
    for (size_t len = 1; len < sizeof(parent) && path[len - 1] && path[len]; len++) {
        if (path[len] != '/' || path[len + 1] == '\0')
            continue;
        memcpy(parent, path, len);
        parent[len] = '\0';
        if (mkdir(parent, 0755) != 0 && errno != EEXIST)
            return false;
    }
    struct stat status;
    if ((mkdir(path, mode) != 0 && errno != EEXIST) || stat(path, &status) != 0)
        return false;
    errno = ENOTDIR;
    return S_ISDIR(status.st_mode);
}

uint64_t system_read_number(const char *path)
{
    char text[sizeof("18446744073709551615\n")] = "";
    FILE *file = fopen(path, "re");
    if (file) {
        if (fgets(text, sizeof(text), file))
            text[strcspn(text, "\n")] = '\0';
        fclose(file);
    }
    uint64_t value = 0;
    return text_to_number(text, &value) ? value : 0;
}

bool system_has_capability(unsigned capability)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};
    return syscall(SYS_capget, &header, sets) == 0 &&
           sets[capability / 32].effective >> capability % 32 & 1;
}

void system_drop_capabilities(void)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct none[_LINUX_CAPABILITY_U32S_3] = {0};
    syscall(SYS_capset, &header, none);
}

static uint64_t heap_statistic(const char *name)
{
    size_t value = 0;
    mallctl(name, &value, &(size_t){sizeof(value)}, NULL, 0);
    return value;
}

struct system_memory system_memory(void)
{
    struct system_memory memory = {0};
    char text[128];
    FILE *file = fopen("/proc/self/statm", "re");
    if (file && fgets(text, sizeof(text), file))
        memory.resident = strtoul(text + strcspn(text, " "), NULL, 10) * (uint64_t)getpagesize();
    if (file)
        fclose(file);
    if (mallctl && mallctl("epoch", NULL, NULL, &(uint64_t){1}, sizeof(uint64_t)) == 0) {
        memory.heap_allocated = heap_statistic("stats.allocated");
        memory.heap_resident = heap_statistic("stats.resident");
    }
    return memory;
}

void system_trim_heap(void)
{
    if (!mallctl)
        return;
    char purge[sizeof("arena.4294967295.purge")];
    snprintf(purge, sizeof(purge), "arena.%u.purge", MALLCTL_ARENAS_ALL);
    mallctl("thread.tcache.flush", NULL, NULL, NULL, 0);
    mallctl(purge, NULL, NULL, NULL, 0);
}

static size_t raise_limit(unsigned resource)
{
    struct rlimit limit = {0};
    getrlimit(resource, &limit);
    struct rlimit raised = {limit.rlim_max, limit.rlim_max};
    return setrlimit(resource, &raised) == 0 ? raised.rlim_cur : limit.rlim_cur;
}

size_t system_raise_file_limit(void)
{
    return raise_limit(RLIMIT_NOFILE);
}

/* Tries the lock, because in a user namespace CAP_IPC_LOCK is reported but has no effect. */
bool system_can_lock(size_t bytes)
{
    if (raise_limit(RLIMIT_MEMLOCK) >= bytes)
        return true;
    void *trial = mmap(NULL, bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_LOCKED, -1, 0);
    return trial != MAP_FAILED && munmap(trial, bytes) == 0;
}

socklen_t system_address_of(const struct ip_endpoint *endpoint, struct sockaddr_storage *address)
{
    struct sockaddr_in v4 = {.sin_family = AF_INET, .sin_port = htons(endpoint->port)};
    struct sockaddr_in6 v6 = {.sin6_family = AF_INET6, .sin6_port = htons(endpoint->port)};
    if (endpoint->addr.family == IP_V4) {
        memcpy(&v4.sin_addr, endpoint->addr.bytes, sizeof(v4.sin_addr));
        memcpy(address, &v4, sizeof(v4));
        return sizeof(v4);
    }
    memcpy(&v6.sin6_addr, endpoint->addr.bytes, sizeof(v6.sin6_addr));
    memcpy(address, &v6, sizeof(v6));
    return sizeof(v6);
}

struct ip_endpoint system_endpoint_of(const struct sockaddr *address)
{
    if (address->sa_family == AF_INET) {
        struct sockaddr_in v4;
        memcpy(&v4, address, sizeof(v4));
        return (struct ip_endpoint){ip_from_bytes(IP_V4, &v4.sin_addr), ntohs(v4.sin_port)};
    }
    struct sockaddr_in6 v6;
    memcpy(&v6, address, sizeof(v6));
    return (struct ip_endpoint){ip_from_bytes(IP_V6, &v6.sin6_addr), ntohs(v6.sin6_port)};
}

void *system_reserve(size_t size)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (memory == MAP_FAILED)
        return NULL;
    madvise(memory, size, MADV_HUGEPAGE);
    return memory;
}

void system_release(void *memory, size_t size)
{
    if (memory)
        munmap(memory, size);
}
