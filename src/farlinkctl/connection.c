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

static bool connect_to(struct channel *channel, const struct ip_endpoint *server)
{
    struct sockaddr_in v4 = {.sin_family = AF_INET, .sin_port = htons(server->port)};
    struct sockaddr_in6 v6 = {.sin6_family = AF_INET6, .sin6_port = htons(server->port)};
    struct timeval timeout = {.tv_sec = TIMEOUT_SECONDS};
    bool is_ipv4 = server->addr.family == IP_V4;
    char text[IP_TEXT_SIZE];
    memcpy(&v4.sin_addr, server->addr.bytes, sizeof(v4.sin_addr));
    memcpy(&v6.sin6_addr, server->addr.bytes, sizeof(v6.sin6_addr));
    channel->fd = socket(is_ipv4 ? AF_INET : AF_INET6, SOCK_STREAM, 0);
    setsockopt(channel->fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout));
    setsockopt(channel->fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof(timeout));
    setsockopt(channel->fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    if (is_ipv4 ? connect(channel->fd, (struct sockaddr *)&v4, sizeof(v4)) == 0
                : connect(channel->fd, (struct sockaddr *)&v6, sizeof(v6)) == 0)
        return true;
    const char *cause = errno == EINPROGRESS ? "no reply" : strerror(errno);
    return log_failure("cannot reach %s: %s", ip_endpoint_format(server, text), cause);
}

static bool expect_identity(SSL *tls, const struct channel_options *options)
{
    const struct ip_addr *addr = &options->server.addr;
    SSL_set_verify(tls, SSL_VERIFY_PEER, NULL);
    return options->name
               ? SSL_set1_host(tls, options->name)
               : X509_VERIFY_PARAM_set1_ip(SSL_get0_param(tls), addr->bytes, ip_size(addr->family));
}

static bool prepare_tls(struct channel *channel, const struct channel_options *options)
{
    channel->context = SSL_CTX_new(TLS_client_method());
    if (channel->context && options->ca && !SSL_CTX_load_verify_file(channel->context, options->ca))
        return log_failure("cannot read certificates in PEM from %s", options->ca);
    SSL *tls = channel->tls = channel->context ? SSL_new(channel->context) : NULL;
    if (!tls || !SSL_set_min_proto_version(tls, TLS1_2_VERSION) ||
        (options->name && !SSL_set_tlsext_host_name(tls, options->name)) ||
        (options->ca && !expect_identity(tls, options)))
        return log_failure("cannot set up TLS");
    SSL_clear_mode(tls, SSL_MODE_AUTO_RETRY); /* or a ticket would leave us waiting in a read */
    return true;
}

static enum outcome shake_hands(struct channel *channel, const struct channel_options *options)
{
    SSL *tls = channel->tls;
    char pin[PIN_TEXT_SIZE];
    if (!SSL_set_fd(tls, channel->fd) || SSL_connect(tls) != 1) {
        const char *cause = ERR_reason_error_string(ERR_peek_error());
        if (options->ca && SSL_get_verify_result(tls) != X509_V_OK)
            return log_outcome(OUTCOME_UNTRUSTED, "the server's certificate is not trusted: %s",
                               X509_verify_cert_error_string(SSL_get_verify_result(tls)));
        return log_outcome(OUTCOME_UNREACHABLE, "TLS failed: %s; is that a TLS port?",
                           cause ? cause : "no reply");
    }
    if (options->pin && strcmp(pin_of(SSL_get0_peer_certificate(tls), pin), options->pin) != 0)
        return log_outcome(OUTCOME_UNTRUSTED, "the server's pin is %s, not the one given", pin);
    return OUTCOME_OK;
}

enum outcome channel_open(struct channel *channel, const struct channel_options *options)
{
    channel->fd = -1;
    channel->context = NULL;
    channel->tls = NULL;
    if (!options->cleartext && !prepare_tls(channel, options))
        return OUTCOME_FAILED;
    if (!connect_to(channel, &options->server))
        return OUTCOME_UNREACHABLE;
    return options->cleartext ? OUTCOME_OK : shake_hands(channel, options);
}

/* Closing with data unread would send a reset (RFC 8765 6.7). */
void channel_finish(struct channel *channel)
{
    struct pollfd watched = {channel->fd, POLLIN, 0};
    if (channel->tls)
        SSL_shutdown(channel->tls);
    shutdown(channel->fd, SHUT_WR);
    /* The limit is for a server that never stops sending. */
    for (int i = 0; i < FINISH_READS && poll(&watched, 1, FINISH_WAIT_MS) > 0; i++) {
        if (read(channel->fd, channel->buffer, sizeof(channel->buffer)) <= 0)
            return;
    }
}

void channel_abort(struct channel *channel)
{
    struct linger none = {.l_onoff = 1, .l_linger = 0};
    setsockopt(channel->fd, SOL_SOCKET, SO_LINGER, &none, sizeof(none));
}

void channel_close(struct channel *channel)
{
    SSL_free(channel->tls);
    SSL_CTX_free(channel->context);
    if (channel->fd >= 0)
        close(channel->fd);
}

enum outcome channel_send(struct channel *channel, const uint8_t *message, size_t len)
{
    store_u16(channel->buffer, (uint16_t)len);
    memcpy(channel->buffer + 2, message, len);
    ssize_t sent = channel->tls ? SSL_write(channel->tls, channel->buffer, (int)len + 2)
                                : write(channel->fd, channel->buffer, len + 2);
    if (sent != (ssize_t)len + 2)
        return log_outcome(OUTCOME_ABORTED, "the server has ended the connection");
    return OUTCOME_OK;
}

/* CHANNEL_QUIET if `may_be_none` and only a record of TLS's own has come. */
static enum channel_event read_all(struct channel *channel, uint8_t *to, size_t len,
                                   bool may_be_none)
{
    for (size_t have = 0; have < len;) {
        errno = 0;
        ssize_t got = channel->tls ? SSL_read(channel->tls, to + have, (int)(len - have))
                                   : read(channel->fd, to + have, len - have);
        bool was_other = got < 0 && channel->tls && errno == 0 &&
                         SSL_get_error(channel->tls, (int)got) == SSL_ERROR_WANT_READ;
        if (was_other && may_be_none && have == 0)
            return CHANNEL_QUIET;
        if (got <= 0 && !was_other) {
            log_error("the server has %s", errno == EAGAIN       ? "stopped within a message"
                                           : errno == ECONNRESET ? "reset the connection"
                                                                 : "closed the connection");
            return CHANNEL_FAILED;
        }
        have += got > 0 ? (size_t)got : 0;
    }
    return CHANNEL_MESSAGE;
}

enum channel_event channel_receive(struct channel *channel, int interrupt, int timeout,
                                   const uint8_t **message, size_t *len)
{
    struct pollfd watched[] = {{channel->fd, POLLIN, 0}, {interrupt, POLLIN, 0}};
    bool has_some = channel->tls && SSL_has_pending(channel->tls);
    if (poll(watched, ARRAY_LEN(watched), has_some ? 0 : timeout) <= 0 && !has_some)
        return CHANNEL_QUIET;
    if (watched[1].revents)
        return CHANNEL_INTERRUPTED;
    enum channel_event event = read_all(channel, channel->buffer, 2, true);
    if (event != CHANNEL_MESSAGE)
        return event;
    *len = load_u16(channel->buffer);
    *message = channel->buffer + 2;
    return read_all(channel, channel->buffer + 2, *len, false);
}
