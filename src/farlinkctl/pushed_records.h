/*
 * The records that a DNS Push server has added for the question of `farlinkctl watch`. Each change
 * is printed as a line. The records are kept so that a collective removal (RFC 8765 6.3.1) can be
 * printed record by record. Failures are logged. Main thread only.
 */
#pragma once

#include <urcu/list.h>

#include "farlinkctl/watch.h"

struct pushed_records {
    const struct watch_options *options;
    struct cds_list_head records;
    size_t count;   /* of `records` */
    uint64_t lines; /* printed so far */
};

void pushed_records_init(struct pushed_records *pushed, const struct watch_options *options);
void pushed_records_free(struct pushed_records *pushed);

/*
 * Applies and prints the changes in a PUSH TLV. `in` is the TLV's data, from a message of at most
 * PUSH_MESSAGE_MAX bytes.
 */
enum exit_code pushed_records_apply(struct pushed_records *pushed, struct reader in);

/* Whether as many lines have been printed as --count asked for. */
bool pushed_records_is_done(const struct pushed_records *pushed);
