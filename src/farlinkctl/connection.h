/*
 * A blocking client connection to a DNS server, over TLS or TCP. Failures are logged. Main thread
 * only.
 */
#pragma once

#include <openssl/ssl.h>

#include "dns/types.h"
#include "farlinkctl/exit_code.h"
#include "net/addr.h"

struct connection_options {
    struct ip_endpoint server;
    bool cleartext;
    /* With neither `ca` nor `pin`, any certificate is accepted (RFC 7858 4.1). */
    const char *ca;   /* a PEM file of trusted certificates */
    const char *name; /* the name that the certificate must have; NULL: the server's address */
    const char *pin;  /* the SPKI pin that the server's key must have; see pin.h */
};

struct server_connection {
    int fd;
    SSL_CTX *context;
    SSL *tls;
    uint8_t buffer[2 + DNS_MESSAGE_MAX];
};

/*
 * Connects and authenticates the server. The caller must call connection_close() even on failure.
 */
enum exit_code connection_open(struct server_connection *connection,
                               const struct connection_options *options);
void connection_close(struct server_connection *connection);

/*
 * The two ways to end a session (RFC 8490 5.3). connection_finish() closes gracefully, and waits
 * briefly for the server to close too. connection_abort() makes the close send a TCP reset. The
 * caller calls connection_close() after either.
 */
void connection_finish(struct server_connection *connection);
void connection_abort(struct server_connection *connection);

/* Sends one DNS message, preceded by its length. */
enum exit_code connection_send(struct server_connection *connection, const uint8_t *message,
                               size_t len);

enum connection_event {
    CONNECTION_MESSAGE,
    CONNECTION_NO_MESSAGE,
    CONNECTION_INTERRUPTED,
    CONNECTION_FAILED
};

/*
 * Waits until a message arrives, `timeout` milliseconds pass, or the file descriptor `interrupt`
 * (-1 for none) becomes readable. CONNECTION_NO_MESSAGE can also come before the timeout, if TLS
 * received something other than data, such as a session ticket. `*message` is valid until the next
 * send or receive.
 */
enum connection_event connection_receive(struct server_connection *connection, int interrupt,
                                         int timeout, const uint8_t **message, size_t *len);
