#include "mdns/querier/burst.h"

static void start_packet(struct mdns_burst *burst)
{
    dns_builder_init(&burst->builder, burst->buffer, burst->room);
    burst->builder.multicast = true;
}

static void send_packet(struct mdns_burst *burst, uint16_t flags, msec_t now)
{
    const struct mdns_io *io = burst->io;
    burst->builder.header.flags = flags;
    burst->packets_left--;
    rate_spend(burst->rate, now);
    counter_inc(&burst->counters->packets_sent);
    counter_add(&burst->counters->questions_sent, burst->builder.header.counts[DNS_QUESTION]);
    io->send(io->context, burst->link, burst->family, burst->buffer,
             dns_builder_finish(&burst->builder));
}

/* Whether the record may be listed as a known answer (RFC 6762 7.1). */
static bool is_known(const struct mdns_burst *burst, const struct mdns_subject *subject,
                     const struct mdns_record *record, msec_t now)
{
    size_t most = (size_t)DNS_HEADER_LEN + subject->name.len + DNS_RECORD_FIELDS_LEN + record->len;
    return !burst->is_bare && 2 * (uint64_t)mdns_record_ttl(record, now) >= record->ttl &&
           most <= burst->room && !mdns_record_is_requeried(record);
}

/* Returns the next record to list as a known answer, or NULL. */
static const struct mdns_record *next_known(const struct mdns_burst *burst,
                                            const struct mdns_subject *subject,
                                            const struct mdns_set *set, msec_t now, size_t *index)
{
    const struct mdns_record *record = NULL;
    while ((record = mdns_set_next(set, subject->type, now, index))) {
        if (is_known(burst, subject, record, now))
            break;
    }
    return record;
}

/*
 * Estimates the size of a known answer. It has the question's name as its owner, and often at the
 * end of its RDATA, where compression shortens it.
 */
static size_t known_answer_len(const struct dns_name *name, const struct mdns_record *record)
{
    bool compresses = record->type == DNS_PTR && record->len > name->len &&
                      memcmp(record->rdata + record->len - name->len, name->wire, name->len) == 0;
    return 2U + DNS_RECORD_FIELDS_LEN + record->len - (compresses ? name->len - 2U : 0);
}

/* Estimates the size of the known answers, but stops counting once they overflow a packet. */
static size_t known_answers_len(const struct mdns_burst *burst, const struct mdns_subject *subject,
                                msec_t now)
{
    const struct mdns_set *set = mdns_cache_find(burst->cache, burst->link, &subject->name);
    const struct mdns_record *record = NULL;
    size_t len = 0;
    for (size_t i = 0; len <= burst->room && (record = next_known(burst, subject, set, now, &i));)
        len += known_answer_len(&subject->name, record);
    return len;
}

/* Returns the room for known answers in a packet that has the question, or its name in full. */
static size_t room_for_answers(const struct mdns_burst *burst, const struct mdns_subject *subject)
{
    size_t taken = (size_t)DNS_HEADER_LEN + subject->name.len + 2 * sizeof(uint16_t);
    return burst->room > taken ? burst->room - taken : 0;
}

struct mdns_unlisted mdns_burst_unlisted(const struct mdns_burst *burst,
                                         const struct mdns_subject *subject, unsigned packets)
{
    return (struct mdns_unlisted){
        .burst = burst,
        .subject = subject,
        .set = mdns_cache_find(burst->cache, burst->link, &subject->name),
        .room_left = room_for_answers(burst, subject),
        .packets_left = packets,
    };
}

const struct mdns_record *mdns_unlisted_next(struct mdns_unlisted *unlisted, msec_t now)
{
    const struct mdns_subject *subject = unlisted->subject;
    const struct mdns_record *record = NULL;
    while ((record = mdns_set_next(unlisted->set, subject->type, now, &unlisted->index))) {
        if (unlisted->packets_left == 0 || !is_known(unlisted->burst, subject, record, now))
            break;
        size_t len = known_answer_len(&subject->name, record);
        if (len > unlisted->room_left) {
            if (--unlisted->packets_left == 0)
                break;
            unlisted->room_left = room_for_answers(unlisted->burst, subject);
        }
        unlisted->room_left -= MIN(len, unlisted->room_left);
    }
    return record;
}

unsigned mdns_burst_packets_available(const struct mdns_burst *burst, msec_t now)
{
    unsigned available = rate_available(burst->rate, now);
    return MIN(available, MDNS_BURST_PACKETS_MAX);
}

/* The list is cut when the burst has no packet left. That costs only a needless response. */
static void put_known_answers(struct mdns_burst *burst, const struct mdns_subject *subject,
                              const struct dns_name *spelled, msec_t now)
{
    const struct mdns_set *set = mdns_cache_find(burst->cache, burst->link, &subject->name);
    const struct mdns_record *record = NULL;
    for (size_t i = 0; (record = next_known(burst, subject, set, now, &i));) {
        uint32_t ttl = mdns_record_known_ttl(record, now);
        while (!dns_put_record(&burst->builder, DNS_ANSWER, spelled, record->type, DNS_IN, ttl,
                               record->rdata, record->len)) {
            if (burst->packets_left == 1)
                return;
            send_packet(burst, DNS_TC, now); /* RFC 6762 7.2 */
            start_packet(burst);
        }
    }
}

void mdns_burst_start(struct mdns_burst *burst)
{
    burst->taken = burst->count = burst->known_len = 0;
    burst->packets_left = MIN(burst->packets_left, MDNS_BURST_PACKETS_MAX);
    burst->share = burst->packets_left;
    start_packet(burst);
}

bool mdns_burst_add(struct mdns_burst *burst, const struct mdns_subject *subject,
                    const struct dns_name *spelled, struct cds_list_head *interests,
                    const uint16_t *extra_types, size_t extra_count, msec_t now)
{
    if (burst->taken == MDNS_BURST_QUESTIONS_MAX)
        return false;
    struct dns_mark before = dns_builder_mark(&burst->builder);
    size_t known_len = burst->known_len + known_answers_len(burst, subject, now);
    bool fits = dns_put_question(&burst->builder, spelled, subject->type, DNS_IN);
    for (size_t i = 0; fits && i < extra_count; i++)
        fits = dns_put_question(&burst->builder, spelled, extra_types[i], DNS_IN);
    if (burst->count > 0 && (!fits || burst->builder.out.pos + known_len > burst->room)) {
        dns_builder_rewind(&burst->builder, &before);
        return false;
    }
    burst->taken++;
    if (!burst->admission.admit(burst->admission.context, burst, subject, interests, now)) {
        dns_builder_rewind(&burst->builder, &before);
        return true;
    }
    burst->known_len = known_len;
    burst->offsets[burst->count] = (uint16_t)before.pos;
    burst->subjects[burst->count++] = subject;
    return true;
}

bool mdns_burst_send(struct mdns_burst *burst, msec_t now)
{
    unsigned packets = burst->packets_left;
    if (burst->count == 0)
        return false;
    /* Known answers are spelled like their questions, and may overwrite the first packet. */
    uint8_t questions[MDNS_MESSAGE_MAX];
    struct reader in = reader_of(questions, burst->builder.out.pos);
    memcpy(questions, burst->buffer, in.len);
    for (size_t i = 0; i < burst->count; i++) {
        struct dns_name spelled;
        in.pos = burst->offsets[i];
        if (dns_name_read(&in, &spelled))
            put_known_answers(burst, burst->subjects[i], &spelled, now);
    }
    bool truncated = burst->packets_left < packets;
    send_packet(burst, 0, now);
    /*
     * The other family needs as many packets for the same known answers. If fewer are left, they
     * are given up, so that it waits until the rate allows a whole burst.
     */
    unsigned used = packets - burst->packets_left;
    unsigned left = used > burst->share ? rate_available(burst->rate, now) : 0;
    for (; left > 0 && left < used; left--)
        rate_spend(burst->rate, now);
    return truncated;
}
