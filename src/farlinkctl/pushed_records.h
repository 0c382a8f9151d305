/*
 * The records that a DNS Push server has added for one question. Each change is printed as a line,
 * and they are kept so that a collective removal can be spelt out. Failures are logged.
 */
#pragma once

#include <urcu/list.h>

#include "farlinkctl/watch.h"

struct view {
    const struct watch_options *options;
    struct cds_list_head records;
    size_t held;
    uint64_t lines;
};

void view_init(struct view *view, const struct watch_options *options);
void view_free(struct view *view);

/* Takes the data of a PUSH TLV, from a message of at most PUSH_MESSAGE_MAX bytes. */
enum outcome view_take_push(struct view *view, struct reader in);

/* Whether it has printed all the lines that were asked for. */
bool view_is_done(const struct view *view);
