/*
 * What a reply was made from, and so how long it would come out the same. Every look of the answer
 * function at the cache or the notes goes through here.
 */
#pragma once

#include "proxy/context.h"

struct dependencies {
    uint32_t link;   /* ZONE_NO_LINK until the first look */
    uint32_t serial; /* of that link's journal, from before the first look */
    struct mdns_name_filter names;
    msec_t until;     /* when a record or note ends, or a TTL counts down; 0 if it cannot be kept */
    bool out_of_room; /* more room might have given more records */
    size_t targets;   /* looked at for additional records */
};

static inline struct dependencies dependencies_start(void)
{
    return (struct dependencies){.link = ZONE_NO_LINK, .until = MSEC_NEVER};
}

/* mdns_cache_find(), entered in `context->dependencies` if there is one. */
const struct mdns_set *dependencies_find(const struct proxy_context *context, uint32_t link,
                                         const struct dns_name *name, msec_t now);

/* The reply also depends on the notes about this question, whose name has been through the above.
 */
void dependencies_add_ncache(const struct proxy_context *context, uint32_t link,
                             const struct dns_name *name, uint16_t type, msec_t now);
