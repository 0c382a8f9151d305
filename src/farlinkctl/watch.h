/*
 * `farlinkctl watch`: a DNS Push client (RFC 8765) that prints each addition and removal. Main
 * thread only.
 */
#pragma once

#include "dns/message.h"
#include "farlinkctl/connection.h"

struct watch_options {
    struct connection_options connection;
    struct dns_question question;
    bool as_json;
    uint64_t count; /* of lines, after which to stop; 0: never */
};

/*
 * Subscribes and prints changes. Returns EXIT_CODE_OK after `count` lines, or on SIGINT or SIGTERM.
 * Failures are logged.
 */
enum exit_code watch_run(const struct watch_options *options);
