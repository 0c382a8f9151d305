/*
 * Small wrappers around system calls: folders, capabilities, limits, memory and socket addresses.
 * They keep no state, so any thread may call, except a worker that is answering queries.
 */
#pragma once

#include <sys/socket.h>

#include "net/addr.h"

/*
 * Makes a folder and its parents, if they are missing. Only the folder itself gets `mode`. On
 * failure, returns false and sets errno.
 */
bool system_make_folder(const char *path, mode_t mode);

/* Returns the number in a file of /proc or /sys, or 0 if the file cannot be read as one. */
uint64_t system_read_number(const char *path);

/* Whether the calling thread holds a capability such as CAP_NET_RAW. */
bool system_has_capability(unsigned capability);

/* Drops all capabilities of the calling thread, permanently. */
void system_drop_capabilities(void);

/* The process's memory use, in bytes. The heap figures are 0 in a build without jemalloc. */
struct system_memory {
    uint64_t resident;
    uint64_t heap_allocated;
    uint64_t heap_resident;
};

struct system_memory system_memory(void);

/*
 * Gives the heap's free pages back to the kernel. jemalloc does that only in the course of later
 * allocations, so an idle daemon would keep the pages that a large configuration has used.
 */
void system_trim_heap(void);

/* Raises the limit on open files as far as is allowed, and returns it. */
size_t system_raise_file_limit(void);

/*
 * Raises the limit on locked memory as far as is allowed, and returns whether the process may then
 * lock `bytes`.
 */
bool system_can_lock(size_t bytes);

/*
 * Maps zeroed memory that uses no RAM until it is touched, and then uses huge pages if the kernel
 * has them. Returns NULL on failure. system_release() unmaps the memory.
 */
void *system_reserve(size_t size);
void system_release(void *memory, size_t size);

static inline int system_family(enum ip_family family)
{
    return family == IP_V4 ? AF_INET : AF_INET6;
}

/* Converts an endpoint to a socket address, and returns the length of that address. */
socklen_t system_address_of(const struct ip_endpoint *endpoint, struct sockaddr_storage *address);

/* Converts a socket address, which must be of AF_INET or AF_INET6, to an endpoint. */
struct ip_endpoint system_endpoint_of(const struct sockaddr *address);
