/* The parts of a running daemon, as the main thread holds them. */
#pragma once

#include "stream/stream.h"

struct running {
    const char *file;      /* NULL with --interface */
    struct config *first;  /* is kept to the end, since what needs a restart points into it */
    struct config *config; /* the present one */
    struct dataplane *dataplane;
    struct control *control;
    struct stream *stream;
    msec_t started_at;
    uint64_t reloads;
    uint64_t reloads_refused;
};
