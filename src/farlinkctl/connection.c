#include "farlinkctl/connection.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <poll.h>
#include <unistd.h>

#include "base/cursor.h"
#include "pin.h"

#define TIMEOUT_SECONDS 10 /* to connect, and for the rest of a message */
#define FINISH_READS    64
#define FINISH_WAIT_MS  250

static bool connect_to(struct server_connection *connection, const struct ip_endpoint *server)
{
    struct sockaddr_in v4 = {.sin_family = AF_INET, .sin_port = htons(server->port)};
    struct sockaddr_in6 v6 = {.sin6_family = AF_INET6, .sin6_port = htons(server->port)};
    struct timeval timeout = {.tv_sec = TIMEOUT_SECONDS};
    bool is_ipv4 = server->addr.family == IP_V4;
    char text[IP_TEXT_SIZE];
    memcpy(&v4.sin_addr, server->addr.bytes, sizeof(v4.sin_addr));
    memcpy(&v6.sin6_addr, server->addr.bytes, sizeof(v6.sin6_addr));
    connection->fd = socket(is_ipv4 ? AF_INET : AF_INET6, SOCK_STREAM, 0);
    setsockopt(connection->fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout));
    setsockopt(connection->fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof(timeout));
    setsockopt(connection->fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    if (is_ipv4 ? connect(connection->fd, (struct sockaddr *)&v4, sizeof(v4)) == 0
                : connect(connection->fd, (struct sockaddr *)&v6, sizeof(v6)) == 0)
        return true;
    const char *cause = errno == EINPROGRESS ? "no reply" : strerror(errno);
    return log_failure("cannot reach %s: %s", ip_endpoint_format(server, text), cause);
}

static bool expect_identity(SSL *tls, const struct connection_options *options)
{
    const struct ip_addr *addr = &options->server.addr;
    SSL_set_verify(tls, SSL_VERIFY_PEER, NULL);
    return options->name
               ? SSL_set1_host(tls, options->name)
               : X509_VERIFY_PARAM_set1_ip(SSL_get0_param(tls), addr->bytes, ip_size(addr->family));
}

static bool prepare_tls(struct server_connection *connection,
                        const struct connection_options *options)
{
    connection->context = SSL_CTX_new(TLS_client_method());
    if (connection->context && options->ca &&
        !SSL_CTX_load_verify_file(connection->context, options->ca))
        return log_failure("cannot read certificates in PEM from %s", options->ca);
    SSL *tls = connection->tls = connection->context ? SSL_new(connection->context) : NULL;
    if (!tls || !SSL_set_min_proto_version(tls, TLS1_2_VERSION) ||
        (options->name && !SSL_set_tlsext_host_name(tls, options->name)) ||
        (options->ca && !expect_identity(tls, options)))
        return log_failure("cannot set up TLS");
    /* otherwise SSL_read() blocks after a session ticket */
    SSL_clear_mode(tls, SSL_MODE_AUTO_RETRY);
    return true;
}

static enum exit_code tls_handshake(struct server_connection *connection,
                                    const struct connection_options *options)
{
    SSL *tls = connection->tls;
    char pin[PIN_TEXT_SIZE];
    if (!SSL_set_fd(tls, connection->fd) || SSL_connect(tls) != 1) {
        const char *cause = ERR_reason_error_string(ERR_peek_error());
        if (options->ca && SSL_get_verify_result(tls) != X509_V_OK)
            return log_exit_code(EXIT_CODE_UNTRUSTED, "the server's certificate is not trusted: %s",
                                 X509_verify_cert_error_string(SSL_get_verify_result(tls)));
        return log_exit_code(EXIT_CODE_UNREACHABLE, "TLS failed: %s; is that a TLS port?",
                             cause ? cause : "no reply");
    }
    if (options->pin && strcmp(pin_of(SSL_get0_peer_certificate(tls), pin), options->pin) != 0)
        return log_exit_code(EXIT_CODE_UNTRUSTED, "the server's pin is %s, not the one given", pin);
    return EXIT_CODE_OK;
}

enum exit_code connection_open(struct server_connection *connection,
                               const struct connection_options *options)
{
    connection->fd = -1;
    connection->context = NULL;
    connection->tls = NULL;
    if (!options->cleartext && !prepare_tls(connection, options))
        return EXIT_CODE_FAILED;
    if (!connect_to(connection, &options->server))
        return EXIT_CODE_UNREACHABLE;
    return options->cleartext ? EXIT_CODE_OK : tls_handshake(connection, options);
}

/* Closing with data unread would send a reset (RFC 8765 6.7). */
void connection_finish(struct server_connection *connection)
{
    struct pollfd watched = {connection->fd, POLLIN, 0};
    if (connection->tls)
        SSL_shutdown(connection->tls);
    shutdown(connection->fd, SHUT_WR);
    /* The limit is for a server that never stops sending. */
    for (int i = 0; i < FINISH_READS && poll(&watched, 1, FINISH_WAIT_MS) > 0; i++) {
        if (read(connection->fd, connection->buffer, sizeof(connection->buffer)) <= 0)
            return;
    }
}

void connection_abort(struct server_connection *connection)
{
    struct linger none = {.l_onoff = 1, .l_linger = 0};
    setsockopt(connection->fd, SOL_SOCKET, SO_LINGER, &none, sizeof(none));
}

void connection_close(struct server_connection *connection)
{
    SSL_free(connection->tls);
    SSL_CTX_free(connection->context);
    if (connection->fd >= 0)
        close(connection->fd);
}

enum exit_code connection_send(struct server_connection *connection, const uint8_t *message,
                               size_t len)
{
    store_u16(connection->buffer, (uint16_t)len);
    memcpy(connection->buffer + 2, message, len);
    ssize_t sent = connection->tls ? SSL_write(connection->tls, connection->buffer, (int)len + 2)
                                   : write(connection->fd, connection->buffer, len + 2);
    if (sent != (ssize_t)len + 2)
        return log_exit_code(EXIT_CODE_ABORTED, "the server has ended the connection");
    return EXIT_CODE_OK;
}

/*
 * Reads exactly `len` bytes. With `may_be_none`, returns CONNECTION_NO_MESSAGE if all that arrived
 * was a TLS record without data, such as a session ticket.
 */
static enum connection_event read_all(struct server_connection *connection, uint8_t *to, size_t len,
                                      bool may_be_none)
{
    for (size_t have = 0; have < len;) {
        errno = 0;
        ssize_t got = connection->tls ? SSL_read(connection->tls, to + have, (int)(len - have))
                                      : read(connection->fd, to + have, len - have);
        bool was_tls_record = got < 0 && connection->tls && errno == 0 &&
                              SSL_get_error(connection->tls, (int)got) == SSL_ERROR_WANT_READ;
        if (was_tls_record && may_be_none && have == 0)
            return CONNECTION_NO_MESSAGE;
        if (got <= 0 && !was_tls_record) {
            log_error("the server has %s", errno == EAGAIN       ? "stopped within a message"
                                           : errno == ECONNRESET ? "reset the connection"
                                                                 : "closed the connection");
            return CONNECTION_FAILED;
        }
        have += got > 0 ? (size_t)got : 0;
    }
    return CONNECTION_MESSAGE;
}

enum connection_event connection_receive(struct server_connection *connection, int interrupt,
                                         int timeout, const uint8_t **message, size_t *len)
{
    struct pollfd watched[] = {{connection->fd, POLLIN, 0}, {interrupt, POLLIN, 0}};
    bool has_pending = connection->tls && SSL_has_pending(connection->tls);
    if (poll(watched, ARRAY_LEN(watched), has_pending ? 0 : timeout) <= 0 && !has_pending)
        return CONNECTION_NO_MESSAGE;
    if (watched[1].revents)
        return CONNECTION_INTERRUPTED;
    enum connection_event event = read_all(connection, connection->buffer, 2, true);
    if (event != CONNECTION_MESSAGE)
        return event;
    *len = load_u16(connection->buffer);
    *message = connection->buffer + 2;
    return read_all(connection, connection->buffer + 2, *len, false);
}
