/*
 * The records that a DNS Push server has added for one question. Each change is printed as a line,
 * and they are kept so that a collective removal can be spelt out. Failures are logged.
 */
#pragma once

#include <urcu/list.h>

#include "farlinkctl/watch.h"

struct pushed_records {
    const struct watch_options *options;
    struct cds_list_head records;
    size_t count;
    uint64_t lines;
};

void pushed_records_init(struct pushed_records *pushed, const struct watch_options *options);
void pushed_records_free(struct pushed_records *pushed);

/* Takes the data of a PUSH TLV, from a message of at most PUSH_MESSAGE_MAX bytes. */
enum exit_code pushed_records_apply(struct pushed_records *pushed, struct reader in);

/* Whether it has printed all the lines that were asked for. */
bool pushed_records_is_done(const struct pushed_records *pushed);
