/*
 * A library that tests preload into the daemon to inject faults: failed allocations, exhausted
 * packet buffers, a jump of the clock, a stalled thread, a full transmit queue and a failed
 * eventfd(). Its functions replace libc's, so every thread calls them.
 *
 * A test controls the faults through `struct faults`, in the file that $FARLINK_FAULTS names. Both
 * the test and the daemon map that file.
 */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <time.h>
#include <unistd.h>

#include <rte_ethdev.h>
#include <rte_mempool.h>

/* Some tests also preload this library into farlinkctl, which has no DPDK. */
#pragma weak rte_eth_fp_ops

#define THREAD_NAME_SIZE 16
/* A thread's first allocations never fail, because ASan needs them to start the thread. */
#define THREAD_START_ALLOCATIONS 4
#define HELD_BUFFERS_MAX         (1 << 17)

/* The layout must match `Faults` in tests/system/support/faults.py. */
struct faults {
    _Atomic int64_t fail_one_in;    /* one allocation in this many fails; 0 for none */
    _Atomic int64_t failed;         /* how many calls have been made to fail */
    _Atomic int64_t hold_buffers;   /* while set, the library holds every free packet buffer */
    _Atomic int64_t buffers_held;   /* how many packet buffers the library holds */
    _Atomic int64_t clock_step;     /* seconds to add to wall-clock time */
    _Atomic int64_t stall;          /* while set, the thread `stalled` blocks in clock_gettime() */
    _Atomic int64_t refuse_bursts;  /* port 0 takes no frame of this many more bursts */
    char stalled[THREAD_NAME_SIZE]; /* a thread's name */
};

static struct faults none;
static struct faults *faults = &none;

/* Declares `next`, a pointer to the real function that the enclosing function replaces. */
#define NEXT(function)                         \
    static __typeof__(function) *_Atomic next; \
    if (!next)                                 \
    next = (__typeof__(function) *)dlsym(RTLD_NEXT, #function)

__attribute__((constructor)) static void map_faults(void)
{
    const char *path = getenv("FARLINK_FAULTS");
    int fd = path ? open(path, O_RDWR) : -1;
    faults = mmap(NULL, sizeof(*faults), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (faults == MAP_FAILED)
        abort();
    close(fd);
}

/* Decides pseudo-randomly whether this allocation fails, and if so sets errno. */
static bool must_fail(void)
{
    static _Atomic uint64_t draws;
    /* The initial-exec model avoids __tls_get_addr(), which may itself call malloc(). */
    static _Thread_local uint64_t allocations __attribute__((tls_model("initial-exec")));
    int64_t one_in = faults->fail_one_in;
    if (++allocations <= THREAD_START_ALLOCATIONS || one_in == 0)
        return false;
    uint64_t drawn = ++draws * 0x9e3779b97f4a7c15U;
    if (((drawn ^ drawn >> 31) * 0xbf58476d1ce4e5b9U >> 32) % (uint64_t)one_in != 0)
        return false;
    faults->failed++;
    errno = ENOMEM;
    return true;
}

static void *held_buffers[HELD_BUFFERS_MAX];

static void take_buffers(struct rte_mempool *pool, void *unused)
{
    (void)unused;
    while (faults->buffers_held < HELD_BUFFERS_MAX &&
           rte_mempool_ops_dequeue_bulk(pool, &held_buffers[faults->buffers_held], 1) == 0)
        faults->buffers_held++;
}

/*
 * Takes the free buffers of every DPDK pool while the test asks for that, and returns them
 * afterwards. The library has no thread of its own, so this runs whenever the daemon reads the
 * clock.
 */
static void hold_or_release_buffers(void)
{
    static atomic_flag busy = ATOMIC_FLAG_INIT;
    if ((!faults->hold_buffers && faults->buffers_held == 0) || atomic_flag_test_and_set(&busy))
        return;
    if (faults->hold_buffers)
        rte_mempool_walk(take_buffers, NULL);
    for (; !faults->hold_buffers && faults->buffers_held > 0; faults->buffers_held--) {
        void **last = &held_buffers[faults->buffers_held - 1];
        rte_mempool_ops_enqueue_bulk(rte_mempool_from_obj(*last), last, 1);
    }
    atomic_flag_clear(&busy);
}

static _Atomic eth_tx_burst_t driver_transmit;

static uint16_t transmit_or_refuse(void *queue, struct rte_mbuf **frames, uint16_t count)
{
    if (faults->refuse_bursts <= 0 || count == 0)
        return driver_transmit(queue, frames, count);
    faults->refuse_bursts--;
    return 0;
}

/* Puts transmit_or_refuse() in the place of the driver's function, once a test asks for that. */
static void intercept_transmit(void)
{
    static atomic_flag done = ATOMIC_FLAG_INIT;
    if (faults->refuse_bursts <= 0 || atomic_flag_test_and_set(&done))
        return;
    driver_transmit = rte_eth_fp_ops[0].tx_pkt_burst;
    rte_eth_fp_ops[0].tx_pkt_burst = transmit_or_refuse;
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's are reserved names. */

void *malloc(size_t size)
{
    NEXT(malloc);
    return must_fail() ? NULL : next(size);
}

void *calloc(size_t count, size_t size)
{
    NEXT(calloc);
    return must_fail() ? NULL : next(count, size);
}

void *realloc(void *old, size_t size)
{
    NEXT(realloc);
    return size > 0 && must_fail() ? NULL : next(old, size);
}

void *aligned_alloc(size_t alignment, size_t size)
{
    NEXT(aligned_alloc);
    return must_fail() ? NULL : next(alignment, size);
}

/* With $FARLINK_FAILING_EVENTFD set to 3, the third call fails. That stops a start at one step. */
int eventfd(unsigned count, int flags)
{
    NEXT(eventfd);
    static _Atomic long calls;
    const char *failing = getenv("FARLINK_FAILING_EVENTFD");
    if (!failing || ++calls != strtol(failing, NULL, 10))
        return next(count, flags);
    faults->failed++;
    errno = EMFILE;
    return -1;
}

int clock_gettime(clockid_t clock, struct timespec *now)
{
    NEXT(clock_gettime);
    char name[THREAD_NAME_SIZE] = "";
    while (faults->stall && prctl(PR_GET_NAME, name) == 0 && strcmp(name, faults->stalled) == 0)
        usleep(1000);
    hold_or_release_buffers();
    intercept_transmit();
    int status = next(clock, now);
    if (clock == CLOCK_REALTIME)
        now->tv_sec += faults->clock_step;
    return status;
}

time_t time(time_t *out)
{
    NEXT(time);
    time_t now = next(NULL) + faults->clock_step;
    if (out)
        *out = now;
    return now;
}

/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
