/*
 * liburcu's QSBR flavour, included in the order that it needs.
 *
 * A registered thread that is online may hold pointers to published data. It gives them all up
 * at rcu_quiescent_state() and rcu_thread_offline(), and must be offline while it sleeps.
 */
#pragma once

#include <urcu-qsbr.h>

#include <urcu/rculfhash.h>
