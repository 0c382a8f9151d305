/*
 * The parts of a running daemon. daemon.c creates them, and reload.c switches them to a new
 * configuration. For the main thread.
 */
#pragma once

#include "admin/daemon_state.h"

struct running {
    const char *file;     /* the configuration file; NULL with --interface */
    struct config *given; /* the argument of daemon_run(), which its caller frees */
    /*
     * The configuration that the parts were created with: `given`, or in a cluster a version of it
     * with the node's names. It is kept until exit, because settings that need a restart point into
     * it.
     */
    struct config *first;
    struct config *config; /* the current configuration */
    struct link_tables link_tables;
    struct dataplane *dataplane;
    struct signer *signer;
    struct srp_worker *srp_worker; /* NULL with SRP off */
    struct control *control;
    struct stream *stream;
    struct cluster *cluster;   /* NULL if the file has no `network` section */
    struct daemon_state state; /* what the admin commands see of the daemon */
};
