/* Which rule keeps a cached record from a client, in an operator's words. For any RCU reader. */
#pragma once

#include "proxy/view.h"

struct hiding_rule {
    const char *rule; /* the setting, if there is one; NULL if the record is shown */
    const char *why;  /* NULL if it is shown as it is */
};

struct hiding_rule hiding_rule_find(const struct view *view, const struct dns_name *owner,
                                    const struct mdns_record *record);
