/* The cluster backend for a node that has no etcd endpoints. For the main thread. */
#include <stdlib.h>

#include "cluster/backend.h"

/* Only counts the call: the node's directory already has its own record, and there are no peers. */
static bool publish(struct cluster_backend *backend, const char *key, const uint8_t *value,
                    size_t len)
{
    (void)key;
    (void)value;
    (void)len;
    counter_inc(&backend->publications);
    return true;
}

static void close_standalone(struct cluster_backend *backend)
{
    free(backend);
}

struct cluster_backend *backend_standalone(void)
{
    struct cluster_backend *backend = malloc(sizeof(*backend));
    if (backend)
        *backend = (struct cluster_backend){
            .publish = publish, .close = close_standalone, .is_online = true};
    return backend;
}
