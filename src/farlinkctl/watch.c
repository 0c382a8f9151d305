#include "farlinkctl/watch.h"

#include <jansson.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/signalfd.h>
#include <time.h>
#include <unistd.h>
#include <urcu/list.h>

#include "base/log.h"
#include "base/timer.h"
#include "dns/format.h"
#include "push/dso.h"

#define SUBSCRIBE_ID 1
#define KEEPALIVE_ID 2

#define WANTED_KEEPALIVE SECONDS(3600)
#define RESPONSE_TIMEOUT SECONDS(30) /* RFC 8490 5.1.1 */
#define HELD_MAX         65536       /* records, so that a server cannot fill our memory */

/* A record that the server has added, kept so that a collective removal can be spelt out. */
struct held {
    struct cds_list_head in_view;
    uint16_t type;
    uint32_t ttl;
    size_t len;
    uint8_t rdata[];
};

struct client {
    const struct watch_options *options;
    struct channel channel;
    struct cds_list_head view;
    size_t held;
    uint64_t lines;
    msec_t keepalive;
    msec_t traffic_at;
    unsigned unanswered; /* a bit for each of our message IDs */
};

static msec_t time_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return SECONDS(now.tv_sec) + (msec_t)now.tv_nsec / 1000000;
}

static bool is_done(const struct client *client)
{
    return client->options->count > 0 && client->lines >= client->options->count;
}

static bool print(struct client *client, bool added, const struct held *record)
{
    static char data[DNS_RDATA_TEXT_SIZE(PUSH_MESSAGE_MAX + DNS_RDATA_GROWTH)];
    char name[DNS_NAME_TEXT_SIZE];
    char type[DNS_TYPE_TEXT_SIZE];
    if (is_done(client))
        return true;
    client->lines++;
    dns_name_format(&client->options->question.name, name);
    dns_type_format(record->type, type);
    dns_rdata_format(record->type, record->rdata, record->len, data);
    if (client->options->as_json) {
        json_t *line = json_pack("{ss ss ss sI ss}", "event", added ? "add" : "remove", "name",
                                 name, "type", type, "ttl", (json_int_t)record->ttl, "data", data);
        json_dumpf(line, stdout, JSON_COMPACT);
        json_decref(line);
        putchar('\n');
    } else {
        printf("%c %s %u %s %s\n", added ? '+' : '-', name, record->ttl, type, data);
    }
    return fflush(stdout) == 0 || log_failure("cannot write the output");
}

static void forget(struct client *client, struct held *record)
{
    cds_list_del(&record->in_view);
    client->held--;
    free(record);
}

/* RFC 8765 6.3.1. `rdata` is NULL for a collective removal. An addition replaces its like. */
static bool apply(struct client *client, const struct dns_record *change,
                  const struct writer *rdata)
{
    bool adds = change->ttl <= INT32_MAX;
    bool all_types = !rdata && (change->type == DNS_ANY || change->class == DNS_CLASS_ANY);
    struct held *record = NULL;
    struct held *next = NULL;
    cds_list_for_each_entry_safe(record, next, &client->view, in_view) {
        if ((!all_types && record->type != change->type) ||
            (rdata && (record->len != rdata->pos ||
                       !dns_rdata_equal(record->type, record->rdata, rdata->base, record->len))))
            continue;
        if (!adds && !print(client, false, record))
            return false;
        forget(client, record);
    }
    if (!adds || !rdata)
        return true;
    record = client->held < HELD_MAX ? malloc(sizeof(*record) + rdata->pos) : NULL;
    if (!record)
        return log_failure("the server has sent more records than can be held");
    *record = (struct held){.type = change->type, .ttl = change->ttl, .len = rdata->pos};
    memcpy(record->rdata, rdata->base, rdata->pos);
    cds_list_add_tail(&record->in_view, &client->view);
    client->held++;
    return print(client, true, record);
}

static bool take_push(struct client *client, struct reader in)
{
    const struct dns_question *question = &client->options->question;
    do {
        uint8_t buffer[PUSH_MESSAGE_MAX + DNS_RDATA_GROWTH];
        struct writer rdata = writer_of(buffer, sizeof(buffer));
        struct dns_record change;
        bool readable = dns_read_record(&in, &change);
        bool collective = readable && change.ttl == PUSH_REMOVE_ALL;
        if (!readable || (collective ? reader_left(&change.rdata) > 0
                                     : change.type == DNS_ANY || change.class == DNS_CLASS_ANY ||
                                           !dns_rdata_expand(change.type, change.rdata, &rdata)))
            return log_failure("the server has sent a malformed PUSH");
        bool is_ours = dns_name_equal(&change.owner, &question->name) &&
                       (collective || question->type == DNS_ANY || change.type == question->type ||
                        change.type == DNS_CNAME);
        if (is_ours && (change.ttl <= INT32_MAX || change.ttl >= PUSH_REMOVE_ALL) &&
            !apply(client, &change, collective ? NULL : &rdata))
            return false;
    } while (reader_left(&in) > 0);
    return true;
}

static bool explain_refusal(unsigned rcode)
{
    switch (rcode) {
    case DNS_NOTAUTH:
        return log_failure("NOTAUTH: the name is in none of the server's zones");
    case DNS_REFUSED:
        return log_failure("REFUSED: this address may not see the name, or Push needs TLS");
    case DNS_SERVFAIL:
        return log_failure("SERVFAIL: the server has no place for another subscription");
    case DNS_NOTIMP:
    case DNS_DSOTYPENI:
        return log_failure("the server does not offer DNS Push");
    default:
        return log_failure("the server has refused, with RCODE %u", rcode);
    }
}

static bool take_message(struct client *client, const uint8_t *message, size_t len)
{
    struct reader in = reader_of(message, len);
    struct dns_header header;
    struct dso_tlv tlv = {0};
    dns_read_header(&in, &header);
    bool is_response = header.flags & DNS_QR;
    if (is_response && header.flags & DNS_RCODE_MASK)
        return explain_refusal(header.flags & DNS_RCODE_MASK);
    dso_read_tlv(&in, &tlv);
    if (in.failed || len > PUSH_MESSAGE_MAX || !dso_is_message(message, len) ||
        (is_response ? header.id != SUBSCRIBE_ID && header.id != KEEPALIVE_ID : header.id != 0))
        return log_failure("the server has sent a message that DNS Push does not allow");
    client->unanswered &= ~(1U << header.id);
    if (tlv.type == DSO_KEEPALIVE) {
        read_u32(&tlv.data); /* a subscriber is never inactive */
        client->keepalive = read_u32(&tlv.data);
        return client->keepalive >= DSO_KEEPALIVE_LEAST ||
               log_failure("the server's keepalive interval is under 10 s");
    }
    if (is_response)
        return true;
    if (tlv.type == DSO_RETRY_DELAY)
        return log_failure("the server is %s; try again in %.1f s",
                           header.flags & DNS_RCODE_MASK ? "shedding load" : "stopping",
                           read_u32(&tlv.data) / 1000.0);
    return tlv.type == DSO_PUSH ? take_push(client, tlv.data)
                                : log_failure("the server has sent the unknown TLV %u", tlv.type);
}

static bool request(struct client *client, uint16_t id)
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
    client->traffic_at = time_now();
    return channel_send(&client->channel, buffer, out.pos);
}

static bool follow(struct client *client, int signals)
{
    bool going = request(client, KEEPALIVE_ID) && request(client, SUBSCRIBE_ID);
    while (going && !is_done(client)) {
        msec_t due =
            client->traffic_at + (client->unanswered ? RESPONSE_TIMEOUT : client->keepalive);
        msec_t now = time_now();
        if (now >= due) {
            going = client->unanswered ? log_failure("the server does not answer")
                                       : request(client, KEEPALIVE_ID);
            continue;
        }
        const uint8_t *message = NULL;
        size_t len = 0;
        enum channel_event event = channel_receive(&client->channel, signals,
                                                   (int)MIN(due - now, INT32_MAX), &message, &len);
        if (event == CHANNEL_INTERRUPTED || event == CHANNEL_FAILED)
            return event == CHANNEL_INTERRUPTED;
        if (event == CHANNEL_MESSAGE) {
            client->traffic_at = time_now();
            going = take_message(client, message, len);
        }
    }
    return going;
}

bool watch_run(const struct watch_options *options)
{
    static struct client client;
    client = (struct client){.options = options, .keepalive = DSO_DEFAULT_TIMEOUT};
    CDS_INIT_LIST_HEAD(&client.view);
    signal(SIGPIPE, SIG_IGN);
    bool ended_well = channel_open(&client.channel, &options->channel);
    if (ended_well) {
        sigset_t set;
        sigemptyset(&set);
        sigaddset(&set, SIGINT);
        sigaddset(&set, SIGTERM);
        sigprocmask(SIG_BLOCK, &set, NULL);
        int signals = signalfd(-1, &set, 0);
        ended_well = follow(&client, signals);
        close(signals);
    }
    channel_close(&client.channel);
    struct held *record = NULL;
    struct held *next = NULL;
    cds_list_for_each_entry_safe(record, next, &client.view, in_view)
        forget(&client, record);
    return ended_well;
}
