/* How a step of `farlinkctl watch` or `register` went. The first that fails gives the exit status.
 */
#pragma once

#include "base/log.h"

enum outcome {
    OUTCOME_OK = 0,
    OUTCOME_FAILED = 1,      /* on this side, such as a file or the output; 2 is for misuse */
    OUTCOME_UNREACHABLE = 3, /* no connection, or no TLS on it */
    OUTCOME_UNTRUSTED = 4,
    OUTCOME_REFUSED = 5,
    OUTCOME_SENT_AWAY = 6, /* by a Retry Delay */
    OUTCOME_ABORTED = 7,   /* by the server, or by us because it broke the protocol */
};

/* Logs an error and yields `outcome`. */
#define log_outcome(outcome, ...) (log_error(__VA_ARGS__), (outcome))
