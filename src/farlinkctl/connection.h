/* A client's DNS connection over TLS or TCP. Failures are logged. */
#pragma once

#include <openssl/ssl.h>

#include "dns/types.h"
#include "farlinkctl/exit_code.h"
#include "net/addr.h"

struct channel_options {
    struct ip_endpoint server;
    bool cleartext;
    /* With neither `ca` nor `pin`, any certificate is taken (RFC 7858 4.1). */
    const char *ca;
    const char *name; /* that the certificate must have; NULL: the server's address */
    const char *pin;
};

struct channel {
    int fd;
    SSL_CTX *context;
    SSL *tls;
    uint8_t buffer[2 + DNS_MESSAGE_MAX];
};

/* After a failure, channel_close() is still due. */
enum outcome channel_open(struct channel *channel, const struct channel_options *options);
void channel_close(struct channel *channel);

/*
 * The two ends of RFC 8490 5.3; channel_close() follows either. The graceful one waits briefly
 * for the server to close too.
 */
void channel_finish(struct channel *channel);
void channel_abort(struct channel *channel);

enum outcome channel_send(struct channel *channel, const uint8_t *message, size_t len);

enum channel_event { CHANNEL_MESSAGE, CHANNEL_QUIET, CHANNEL_INTERRUPTED, CHANNEL_FAILED };

/*
 * Waits for a message, for `timeout` milliseconds, or for `interrupt` to become readable. The
 * message lasts until the next call.
 */
enum channel_event channel_receive(struct channel *channel, int interrupt, int timeout,
                                   const uint8_t **message, size_t *len);
