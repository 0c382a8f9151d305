/* How a step of `farlinkctl watch` or `register` went. The first that fails gives the exit status.
 */
#pragma once

#include "base/log.h"

enum exit_code {
    EXIT_CODE_OK = 0,
    EXIT_CODE_FAILED = 1,      /* on this side, such as a file or the output; 2 is for misuse */
    EXIT_CODE_UNREACHABLE = 3, /* no connection, or no TLS on it */
    EXIT_CODE_UNTRUSTED = 4,
    EXIT_CODE_REFUSED = 5,
    EXIT_CODE_RETRY_LATER = 6, /* by a Retry Delay */
    EXIT_CODE_ABORTED = 7,     /* by the server, or by us because it broke the protocol */
};

/* Logs an error and yields `exit_code`. */
#define log_exit_code(exit_code, ...) (log_error(__VA_ARGS__), (exit_code))
