/* `farlinkctl watch`: a DNS Push client (RFC 8765) that prints each addition and removal. */
#pragma once

#include "dns/message.h"
#include "farlinkctl/connection.h"

struct watch_options {
    struct connection_options connection;
    struct dns_question question;
    bool as_json;
    uint64_t count; /* of lines, after which to stop; 0: never */
};

/* EXIT_CODE_OK if it ended by the count, or by SIGINT or SIGTERM. Logs a failure. */
enum exit_code watch_run(const struct watch_options *options);
