/*
 * Explains to an operator why a cached record is hidden from a client, or is changed before the
 * client sees it. Any online RCU reader may call this.
 */
#pragma once

#include "proxy/view.h"

struct hiding_rule {
    const char *rule; /* the setting or check that hides the record; NULL if the record is shown */
    const char *why;  /* a sentence for the operator; NULL if nothing is hidden or left out */
};

/* Finds the rule that hides `record` in `view`. `owner` is folded, as the link knows it. */
struct hiding_rule hiding_rule_find(const struct view *view, const struct dns_name *owner,
                                    const struct mdns_record *record);
