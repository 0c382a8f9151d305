/*
 * The parts of a running daemon. daemon.c creates them, and reload.c switches them to a new
 * configuration. For the main thread.
 */
#pragma once

#include "admin/daemon_state.h"

struct running {
    struct daemon_state parts; /* what the admin commands also see */
    struct config *given;      /* the argument of daemon_run(), which its caller frees */
    /*
     * The configuration that the parts were created with: `given`, or in a cluster a version of it
     * with the node's names. It is kept until exit, because settings that need a restart point into
     * it.
     */
    struct config *first;
    struct link_tables link_tables;
};
