/* The other nodes, as the shared state last had them. For one thread. */
#pragma once

#include "base/timer.h"
#include "zeroconf/node.h"

#define ROSTER_MAX 1024

/* Zeroed memory is an empty roster. */
struct roster {
    size_t count;
    struct roster_entry {
        struct node *node;
        bool in_doubt;
        msec_t gone_at; /* MSEC_NEVER unless the shared state lacks it */
    } entries[ROSTER_MAX];
};

enum roster_news { ROSTER_SAME, ROSTER_CHANGED, ROSTER_UNREADABLE, ROSTER_FULL };

/* With no `bytes` the node has gone. Otherwise a fault leaves what was known of it. */
enum roster_news roster_hear(struct roster *roster, uint64_t id, const uint8_t *bytes, size_t len);

/*
 * Around a reading of the whole state. A node that it lacks is kept until `gone_at`, since after an
 * outage each must first find its way back.
 */
void roster_doubt_all(struct roster *roster);
void roster_settle(struct roster *roster, msec_t gone_at);

/* True if a node has gone. */
bool roster_expire(struct roster *roster, msec_t now);

void roster_free(struct roster *roster);
