/*
 * Read-copy-update (RCU): includes the headers of liburcu's QSBR flavour in the order that they
 * need.
 *
 * Any thread that is registered with liburcu and online may hold pointers to published data. The
 * thread gives up all such pointers at rcu_quiescent_state() and rcu_thread_offline(), and must be
 * offline while it sleeps.
 */
#pragma once

#include <urcu-qsbr.h>

#include <urcu/rculfhash.h>

/*
 * liburcu 0.13 orders memory with barriers that ThreadSanitizer cannot see. The macros below tell
 * ThreadSanitizer what RCU guarantees: a reader sees what was written before publication, and has
 * finished with an object before the object is freed. In other builds the two annotations do
 * nothing.
 */
#ifdef __SANITIZE_THREAD__
#include <sanitizer/tsan_interface.h>

#undef rcu_dereference
#undef rcu_assign_pointer
#define rcu_dereference(pointer)           __atomic_load_n(&(pointer), __ATOMIC_ACQUIRE)
#define rcu_assign_pointer(pointer, value) __atomic_store_n(&(pointer), value, __ATOMIC_RELEASE)
#define rcu_annotate_release(object)       __tsan_release((void *)(object))
#define rcu_annotate_acquire(object)       __tsan_acquire((void *)(object))
#else
#define rcu_annotate_release(object) ((void)(object))
#define rcu_annotate_acquire(object) ((void)(object))
#endif

/*
 * The address that stands for a grace period in those annotations. A reader passes it to
 * rcu_annotate_release() at a quiescent state, and the code that frees an object passes it to
 * rcu_annotate_acquire().
 */
#define RCU_GRACE_PERIOD (&urcu_qsbr_gp)
