/*
 * Counts how many devices offer each service type on a link. Every device of a type answers with
 * the same record in the list of service types, so the cache does not show how many replies that
 * record costs. The count is the most times that the record was heard in one burst of replies.
 *
 * The table has a fixed size. When it is crowded, types with few devices are forgotten first.
 *
 * Only the thread that writes the cache (the control thread) may call these functions.
 */
#pragma once

#include "base/timer.h"
#include "dns/name.h"
#include "net/frame.h"

#define MDNS_TYPE_COUNTS_MAX 65536

/* A type is forgotten when it has not been heard for the usual TTL of a PTR (RFC 6762 10). */
#define MDNS_TYPE_COUNT_LIFETIME SECONDS(4500)

struct mdns_type_counts;

/* Returns NULL if there is no memory. Release the table with free(). */
struct mdns_type_counts *mdns_type_counts_new(void);

/* Call this for each record that is heard in the list of service types. `type` is folded. */
void mdns_type_counts_heard(struct mdns_type_counts *counts, uint32_t link,
                            const struct dns_name *type, enum ip_family family, msec_t now);

/*
 * Call this when the type's devices are asked to answer. Halves the count, so that it follows a
 * type that has lost devices. The replies raise it again.
 */
void mdns_type_counts_asked(struct mdns_type_counts *counts, uint32_t link,
                            const struct dns_name *type, enum ip_family family, msec_t now);

/* Returns the type's devices on one IP family, or 0 if the type is not known. */
size_t mdns_type_count(struct mdns_type_counts *counts, uint32_t link, const struct dns_name *type,
                       enum ip_family family, msec_t now);
