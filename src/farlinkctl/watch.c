#include "farlinkctl/watch.h"

#include <signal.h>
#include <sys/signalfd.h>
#include <time.h>
#include <unistd.h>

#include "base/timer.h"
#include "farlinkctl/pushed_records.h"
#include "push/dso.h"

#define SUBSCRIBE_ID 1
#define KEEPALIVE_ID 2

#define WANTED_KEEPALIVE SECONDS(3600)
#define RESPONSE_TIMEOUT SECONDS(30) /* RFC 8490 5.1.1 */

struct push_client {
    const struct watch_options *options;
    struct server_connection connection;
    struct pushed_records pushed;
    msec_t keepalive;    /* the keepalive interval that the server set */
    msec_t traffic_at;   /* when the last request was sent or message received */
    msec_t asked_at;     /* when the last request was sent */
    unsigned unanswered; /* bit N is set while the request with message ID N awaits its response */
};

static msec_t time_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return SECONDS(now.tv_sec) + (msec_t)now.tv_nsec / 1000000;
}

static enum exit_code protocol_error(const char *what)
{
    return log_exit_code(EXIT_CODE_ABORTED, "the server has sent %s", what);
}

static enum exit_code handle_refusal(unsigned rcode, struct reader in)
{
    static const char *const causes[DNS_RCODE_MASK + 1] = {
        [DNS_FORMERR] = "FORMERR: the server could not read the request",
        [DNS_SERVFAIL] = "SERVFAIL: the server has no place for another subscription",
        [DNS_NOTIMP] = "NOTIMP: the server does not offer DNS Push",
        [DNS_REFUSED] = "REFUSED: this address may not see the name, or Push needs TLS",
        [DNS_NOTAUTH] = "NOTAUTH: the name is in none of the server's zones",
        [DNS_DSOTYPENI] = "DSOTYPENI: the server does not offer DNS Push",
    };
    char advice[sizeof("; try again in 4294967.3 s")] = "";
    for (struct dso_tlv tlv; dso_read_tlv(&in, &tlv);) {
        if (tlv.type == DSO_RETRY_DELAY && reader_left(&tlv.data) == sizeof(uint32_t))
            snprintf(advice, sizeof(advice), "; try again in %.1f s", read_u32(&tlv.data) / 1000.0);
    }
    if (causes[rcode])
        return log_exit_code(EXIT_CODE_REFUSED, "%s%s", causes[rcode], advice);
    return log_exit_code(EXIT_CODE_REFUSED, "the server has refused, with RCODE %u%s", rcode,
                         advice);
}

/* RFC 8490 7.2.1: an RCODE that is not known counts as a routine stop. */
static enum exit_code handle_retry_delay(unsigned rcode, struct reader data)
{
    static const char *const causes[DNS_RCODE_MASK + 1] = {
        [DNS_FORMERR] = "could not read a request",
        [DNS_SERVFAIL] = "is shedding load",
        [DNS_REFUSED] = "no longer allows the subscription",
        [DNS_NOTAUTH] = "no longer has the zone",
    };
    if (reader_left(&data) != sizeof(uint32_t))
        return protocol_error("a malformed Retry Delay");
    return log_exit_code(EXIT_CODE_RETRY_LATER, "the server %s; try again in %.1f s",
                         causes[rcode] ? causes[rcode] : "is stopping", read_u32(&data) / 1000.0);
}

static enum exit_code handle_keepalive(struct push_client *client, struct reader data)
{
    if (reader_left(&data) != 2 * sizeof(uint32_t))
        return protocol_error("a malformed Keepalive");
    read_u32(&data); /* the inactivity timeout, which does not apply to a subscriber */
    client->keepalive = read_u32(&data);
    return client->keepalive < DSO_KEEPALIVE_MIN ? protocol_error("a keepalive interval under 10 s")
                                                 : EXIT_CODE_OK;
}

static enum exit_code handle_response(struct push_client *client, const struct dns_header *header,
                                      struct reader in)
{
    struct dso_tlv tlv;
    if (header->id > KEEPALIVE_ID || !(client->unanswered & 1U << header->id))
        return protocol_error("a response to no request");
    client->unanswered &= ~(1U << header->id);
    if (header->flags & DNS_RCODE_MASK)
        return handle_refusal(header->flags & DNS_RCODE_MASK, in);
    if (header->id == SUBSCRIBE_ID)
        return EXIT_CODE_OK;
    return dso_read_tlv(&in, &tlv) && tlv.type == DSO_KEEPALIVE
               ? handle_keepalive(client, tlv.data)
               : protocol_error("a Keepalive response without its times");
}

/*
 * A server may send none of the known TLV types as a request, and an unknown type gets DSOTYPENI
 * (RFC 8490 5.4.1 and 5.4.5).
 */
static enum exit_code handle_request(struct push_client *client, uint16_t id, uint16_t type)
{
    uint8_t buffer[DNS_HEADER_LEN];
    struct writer out = writer_of(buffer, sizeof(buffer));
    if ((type >= DSO_KEEPALIVE && type <= DSO_PADDING) ||
        (type >= DSO_SUBSCRIBE && type <= DSO_RECONFIRM))
        return protocol_error("a request that a server may not make");
    dso_write_header(&out, id, DNS_QR | DNS_DSOTYPENI);
    return connection_send(&client->connection, buffer, out.pos);
}

static enum exit_code handle_message(struct push_client *client, const uint8_t *message, size_t len)
{
    struct reader in = reader_of(message, len);
    struct dns_header header;
    struct dso_tlv tlv;
    if (!dns_read_header(&in, &header))
        return protocol_error("a message with no header");
    /* A server that lacks DSO may refuse under another opcode. */
    bool is_refusal = header.flags & DNS_QR && header.flags & DNS_RCODE_MASK;
    if (!is_refusal && !dso_is_message(message, len))
        return protocol_error("a message that is not DSO");
    if (header.flags & DNS_QR)
        return handle_response(client, &header, in);
    if (!dso_read_tlv(&in, &tlv))
        return protocol_error("a message with no whole TLV");
    if (header.id != 0)
        return handle_request(client, header.id, tlv.type);
    switch (tlv.type) {
    case DSO_KEEPALIVE:
        return handle_keepalive(client, tlv.data);
    case DSO_RETRY_DELAY:
        return handle_retry_delay(header.flags & DNS_RCODE_MASK, tlv.data);
    case DSO_PUSH:
        return len > PUSH_MESSAGE_MAX ? protocol_error("a PUSH that is too long")
                                      : pushed_records_apply(&client->pushed, tlv.data);
    default:
        return log_exit_code(EXIT_CODE_ABORTED, "the server has sent the unexpected TLV %u",
                             tlv.type);
    }
}

static enum exit_code send_request(struct push_client *client, uint16_t id)
{
    const struct dns_question *question = &client->options->question;
    uint8_t buffer[DNS_UDP_MIN];
    struct writer out = writer_of(buffer, sizeof(buffer));
    dso_write_header(&out, id, 0);
    if (id == KEEPALIVE_ID) {
        dso_write_tlv(&out, DSO_KEEPALIVE, 2 * sizeof(uint32_t));
        write_u32(&out, DSO_DEFAULT_TIMEOUT);
        write_u32(&out, WANTED_KEEPALIVE);
    } else {
        dso_write_tlv(&out, DSO_SUBSCRIBE, question->name.len + 2 * sizeof(uint16_t));
        write_bytes(&out, question->name.wire, question->name.len);
        write_u16(&out, question->type);
        write_u16(&out, question->class);
    }
    client->unanswered |= 1U << id;
    client->traffic_at = client->asked_at = time_now();
    return connection_send(&client->connection, buffer, out.pos);
}

static enum exit_code run_session(struct push_client *client, int signals)
{
    enum exit_code exit_code = send_request(client, KEEPALIVE_ID);
    if (exit_code == EXIT_CODE_OK)
        exit_code = send_request(client, SUBSCRIBE_ID);
    while (exit_code == EXIT_CODE_OK && !pushed_records_is_done(&client->pushed)) {
        msec_t due = client->unanswered ? client->asked_at + RESPONSE_TIMEOUT
                                        : client->traffic_at + client->keepalive;
        msec_t now = time_now();
        const uint8_t *message = NULL;
        size_t len = 0;
        /*
         * Poll even when the response is overdue. A slow reader of standard output may have blocked
         * this program while the response was waiting in the socket.
         */
        int timeout = now < due ? (int)MIN(due - now, INT32_MAX) : 0;
        enum connection_event event =
            connection_receive(&client->connection, signals, timeout, &message, &len);
        if (event == CONNECTION_INTERRUPTED || event == CONNECTION_FAILED)
            return event == CONNECTION_INTERRUPTED ? EXIT_CODE_OK : EXIT_CODE_ABORTED;
        if (event == CONNECTION_MESSAGE) {
            client->traffic_at = time_now();
            exit_code = handle_message(client, message, len);
        } else if (now >= due) {
            if (client->unanswered)
                return log_exit_code(EXIT_CODE_ABORTED, "the server does not answer");
            exit_code = send_request(client, KEEPALIVE_ID);
        }
    }
    return exit_code;
}

enum exit_code watch_run(const struct watch_options *options)
{
    static struct push_client client;
    client = (struct push_client){.options = options, .keepalive = DSO_DEFAULT_TIMEOUT};
    pushed_records_init(&client.pushed, options);
    signal(SIGPIPE, SIG_IGN);
    enum exit_code exit_code = connection_open(&client.connection, &options->connection);
    if (exit_code == EXIT_CODE_OK) {
        sigset_t set;
        sigemptyset(&set);
        sigaddset(&set, SIGINT);
        sigaddset(&set, SIGTERM);
        sigprocmask(SIG_BLOCK, &set, NULL);
        int signals = signalfd(-1, &set, 0);
        exit_code = run_session(&client, signals);
        close(signals);
        if (exit_code == EXIT_CODE_ABORTED)
            connection_abort(&client.connection);
        else
            connection_finish(&client.connection);
    }
    connection_close(&client.connection);
    pushed_records_free(&client.pushed);
    return exit_code;
}
