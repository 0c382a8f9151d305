/*
 * Decides, as a question is about to be sent, whether the link's reply budget allows it. Only then
 * is it known how many known answers the packet rate leaves room for.
 *
 * The first query for a client goes at no cost, since the client waits for it. A background query
 * for one device's records has paid when it started. Every other query pays here: background
 * queries for lists, and the repeats of searches and watches.
 *
 * Only the thread that writes the cache (the control thread) may call this function.
 */
#pragma once

#include "mdns/querier/burst.h"

/* An mdns_admit_fn whose context is a `struct mdns_lists`. */
bool mdns_admit(void *context, struct mdns_burst *burst, const struct mdns_subject *subject,
                struct cds_list_head *interests, msec_t now);
