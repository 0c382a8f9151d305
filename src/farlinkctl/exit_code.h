/*
 * The result of each step of `farlinkctl watch` and `register`. The first step that fails gives the
 * program its exit status. Status 2 is EXIT_USAGE.
 */
#pragma once

#include "base/log.h"

enum exit_code {
    EXIT_CODE_OK = 0,
    EXIT_CODE_FAILED = 1,      /* a local failure, such as of a file or the output */
    EXIT_CODE_UNREACHABLE = 3, /* the TCP connection or the TLS handshake failed */
    EXIT_CODE_UNTRUSTED = 4,   /* the server's certificate or pin was rejected */
    EXIT_CODE_REFUSED = 5,     /* the server replied with an error RCODE */
    EXIT_CODE_RETRY_LATER = 6, /* the server sent a DSO Retry Delay */
    EXIT_CODE_ABORTED = 7,     /* the server ended the session or broke the protocol */
};

/* Logs an error and yields `exit_code`. */
#define log_exit_code(exit_code, ...) (log_error(__VA_ARGS__), (exit_code))
