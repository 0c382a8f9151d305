#include <stdlib.h>

#include "cluster/backend.h"

/* A node's own record is in its directory already, and there is nobody else to tell. */
static bool publish(struct sharing *sharing, const char *key, const uint8_t *value, size_t len)
{
    (void)key;
    (void)value;
    (void)len;
    counter_inc(&sharing->publications);
    return true;
}

static void close_alone(struct sharing *sharing)
{
    free(sharing);
}

struct sharing *sharing_alone(void)
{
    struct sharing *sharing = malloc(sizeof(*sharing));
    if (sharing)
        *sharing = (struct sharing){.publish = publish, .close = close_alone, .is_online = true};
    return sharing;
}
