/* Small requests to the operating system. */
#pragma once

#include <sys/socket.h>

#include "net/addr.h"

/* Makes a folder and its parents; only the folder itself gets `mode`. False with errno. */
bool system_make_folder(const char *path, mode_t mode);

/* The number in a file of /proc or /sys, or 0. */
uint64_t system_read_number(const char *path);

/* Whether the process holds a capability such as CAP_NET_RAW. */
bool system_has_capability(unsigned capability);

/* Those of the calling thread, for good. */
void system_drop_capabilities(void);

/* In bytes. The heap's are 0 in a build without jemalloc. */
struct system_memory {
    uint64_t resident;
    uint64_t heap_allocated;
    uint64_t heap_resident;
};

struct system_memory system_memory(void);

/* Raises the limit on open files as far as is allowed, and returns it. */
size_t system_raise_file_limit(void);

/* Whether the process may lock this much memory, once its limit is raised as far as it goes. */
bool system_can_lock(size_t bytes);

/*
 * Zeroed memory that costs nothing until it is touched, and is then in huge pages where the kernel
 * has them. NULL if there is none.
 */
void *system_reserve(size_t size);
void system_release(void *memory, size_t size);

static inline int system_family(enum ip_family family)
{
    return family == IP_V4 ? AF_INET : AF_INET6;
}

/* Returns the address's length. */
socklen_t system_address_of(const struct ip_endpoint *endpoint, struct sockaddr_storage *address);

/* `address` is of AF_INET or AF_INET6. */
struct ip_endpoint system_endpoint_of(const struct sockaddr *address);
