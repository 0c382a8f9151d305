/* The parts of a running daemon, which daemon.c makes and reload.c switches. For the main thread.
 */
#pragma once

#include "admin/view.h"

struct running {
    const char *file;      /* NULL with --interface */
    struct config *given;  /* the caller's; in a cluster, `first` is made from it */
    struct config *first;  /* kept to the end, since settings that need a restart point into it */
    struct config *config; /* the present one */
    struct link_tables link_tables;
    struct dataplane *dataplane;
    struct signer *signer;
    struct srp_worker *srp_worker; /* NULL with SRP off */
    struct control *control;
    struct stream *stream;
    struct cluster *cluster; /* NULL if the file has no `network` section */
    struct daemon_view view; /* what the commands see of the above */
};
