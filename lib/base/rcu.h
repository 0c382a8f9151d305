/*
 * liburcu's QSBR flavour, included in the order that it needs.
 *
 * A registered thread that is online may hold pointers to published data. It gives them all up
 * at rcu_quiescent_state() and rcu_thread_offline(), and must be offline while it sleeps.
 */
#pragma once

#include <urcu-qsbr.h>

#include <urcu/rculfhash.h>

/*
 * liburcu 0.13 orders memory with barriers that ThreadSanitizer cannot see. These tell it what RCU
 * promises: a reader sees what was written before publication, and has let go before a release.
 */
#ifdef __SANITIZE_THREAD__
#include <sanitizer/tsan_interface.h>

#undef rcu_dereference
#undef rcu_assign_pointer
#define rcu_dereference(pointer)           __atomic_load_n(&(pointer), __ATOMIC_ACQUIRE)
#define rcu_assign_pointer(pointer, value) __atomic_store_n(&(pointer), value, __ATOMIC_RELEASE)
#define rcu_note_handed_over(object)       __tsan_release((void *)(object))
#define rcu_note_taken_over(object)        __tsan_acquire((void *)(object))
#else
#define rcu_note_handed_over(object) ((void)(object))
#define rcu_note_taken_over(object)  ((void)(object))
#endif

/* What readers hand over at a quiescent state, and whoever frees takes over. */
#define RCU_GRACE_PERIOD (&urcu_qsbr_gp)
