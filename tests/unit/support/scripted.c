#include "support/scripted.h"

#define SCRIPT_MAX 8

struct scripted scripted;

static struct rr script_records[SCRIPT_MAX];
static size_t script_count;
static bool is_due[SCRIPT_MAX];
static struct timer reply_timer;

static void on_reply_due(struct timer *timer, msec_t now)
{
    (void)timer;
    (void)now;
    struct rr reply[SCRIPT_MAX];
    size_t count = 0;
    for (size_t i = 0; i < script_count; i++) {
        if (is_due[i] || script_records[i].type == DNS_NSEC)
            reply[count++] = script_records[i];
        is_due[i] = false;
    }
    announce_on(0, reply, count);
}

static bool is_known_answer(struct bytes query, const struct rr *record)
{
    struct reader in = section_of(query, DNS_ANSWER);
    struct dns_record known;
    for (size_t i = header_of(query).counts[DNS_ANSWER]; i > 0; i--) {
        read_record(&in, &known);
        if (known.type == record->type && dns_name_equal(&known.owner, name(record->owner)) &&
            known.ttl >= record->ttl / 2)
            return true;
    }
    return false;
}

static void on_query(const struct sent_query *query)
{
    struct reader in = reader_of(query->message.data, query->message.len);
    struct dns_header header;
    struct dns_question question;
    if (scripted.off || query->link != 0 || query->family != IP_V4 ||
        !dns_read_header(&in, &header))
        return;
    for (size_t left = header.counts[DNS_QUESTION]; left > 0 && dns_read_question(&in, &question);
         left--) {
        for (size_t i = 0; i < script_count; i++) {
            const struct rr *record = &script_records[i];
            if ((question.type != record->type && question.type != DNS_ANY) ||
                !dns_name_equal(&question.name, name(record->owner)))
                continue;
            scripted.questions++;
            if (is_known_answer(query->message, record)) {
                scripted.suppressed++;
                continue;
            }
            is_due[i] = true;
            timer_arm_by(&sim.timers, &reply_timer, sim.now + 1);
        }
    }
}

void scripted_start(const struct rr *records, size_t count)
{
    assert_in_range(count, 1, SCRIPT_MAX);
    memcpy(script_records, records, count * sizeof(*records));
    memset(is_due, 0, sizeof(is_due));
    script_count = count;
    scripted = (struct scripted){0};
    timer_init(&reply_timer, on_reply_due);
    links.listener = on_query;
}

void scripted_announce(void)
{
    announce_on(0, script_records, script_count);
}

void announce_as_stranger(const struct rr *records, size_t count)
{
    const struct mdns_peer peer = {.source = {{.family = IP_V4}, MDNS_PORT},
                                   .mac = {{2, 0, 0, 0, 0, 9}}};
    const char *answers = "";
    for (size_t i = 0; i < count; i++)
        answers = text("%s %s", answers, record_text(records[i]));
    struct bytes message = bytes("0000 8400 0000 %04zx 0000 0000 %s", count, answers);
    mdns_receive(&links.engine, 0, &peer, message.data, message.len, sim.now);
}
