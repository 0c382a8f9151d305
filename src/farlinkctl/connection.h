/* A client's DNS connection over TLS or TCP. Failures are logged. */
#pragma once

#include <openssl/ssl.h>

#include "dns/types.h"
#include "farlinkctl/exit_code.h"
#include "net/addr.h"

struct connection_options {
    struct ip_endpoint server;
    bool cleartext;
    /* With neither `ca` nor `pin`, any certificate is taken (RFC 7858 4.1). */
    const char *ca;
    const char *name; /* that the certificate must have; NULL: the server's address */
    const char *pin;
};

struct connection {
    int fd;
    SSL_CTX *context;
    SSL *tls;
    uint8_t buffer[2 + DNS_MESSAGE_MAX];
};

/* After a failure, connection_close() is still due. */
enum exit_code connection_open(struct connection *connection,
                               const struct connection_options *options);
void connection_close(struct connection *connection);

/*
 * The two ends of RFC 8490 5.3; connection_close() follows either. The graceful one waits briefly
 * for the server to close too.
 */
void connection_finish(struct connection *connection);
void connection_abort(struct connection *connection);

enum exit_code connection_send(struct connection *connection, const uint8_t *message, size_t len);

enum connection_event {
    CONNECTION_MESSAGE,
    CONNECTION_NO_MESSAGE,
    CONNECTION_INTERRUPTED,
    CONNECTION_FAILED
};

/*
 * Waits for a message, for `timeout` milliseconds, or for `interrupt` to become readable. The
 * message lasts until the next call.
 */
enum connection_event connection_receive(struct connection *connection, int interrupt, int timeout,
                                         const uint8_t **message, size_t *len);
