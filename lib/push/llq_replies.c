/*
 * Decides when an LLQ request gets its reply (RFC 8766 5.6), and adds the reply's records (RFC 8764
 * 5.2.4). Runs on the stream thread.
 */
#include "push/llq_internal.h"

static bool same_set(const struct dns_record *a, const struct dns_record *b)
{
    return a->type == b->type && dns_name_equal(&a->owner, &b->owner);
}

/*
 * Copies records while they fit. Only whole RRsets are copied, because a client would take part of
 * an RRset for all of it.
 */
static void copy_section(struct llqs *llqs, struct reader *in, unsigned count,
                         enum dns_section section, struct dns_builder *builder)
{
    struct dns_mark set_start = dns_builder_mark(builder);
    struct dns_record last = {0};
    struct dns_record record;
    for (; count > 0 && dns_read_record(in, &record); count--) {
        struct writer rdata = writer_of(llqs->rdata, sizeof(llqs->rdata));
        if (!same_set(&record, &last))
            set_start = dns_builder_mark(builder);
        if (!dns_rdata_expand(record.type, record.rdata, &rdata) ||
            !dns_put_record(builder, section, &record.owner, record.type, record.class, record.ttl,
                            rdata.base, rdata.pos)) {
            dns_builder_rewind(builder, &set_start);
            return;
        }
        last = record;
    }
}

/*
 * Adds what the reply to an ordinary query has besides its answers: the SOA record if there are no
 * answers, or else the additional records. These records keep their short TTLs, because no event
 * will remove them (RFC 8764 5.3).
 */
static void copy_from_query_reply(struct llq *llq, struct dns_builder *builder, size_t size,
                                  msec_t now)
{
    struct llqs *llqs = llq->all;
    struct proxy_request request = {
        .client = llq->peer.endpoint.addr,
        .stream = true,
        .query = {.has_question = true, .question = llq->question},
    };
    size_t len =
        proxy_answer(&llqs->context, &request, PROXY_NODATA, now, llqs->query_reply, size, NULL);
    struct reader in = reader_of(llqs->query_reply, len);
    struct dns_header header;
    dns_read_header(&in, &header);
    if (header.counts[DNS_ANSWER] != builder->header.counts[DNS_ANSWER])
        return;
    dns_skip_questions(&in, header.counts[DNS_QUESTION]);
    struct dns_record answer;
    for (unsigned i = 0; i < header.counts[DNS_ANSWER]; i++)
        dns_read_record(&in, &answer);
    enum dns_section section = header.counts[DNS_ANSWER] > 0 ? DNS_ADDITIONAL : DNS_AUTHORITY;
    copy_section(llqs, &in, header.counts[section], section, builder);
}

/* Starts the lease if it has not started. Returns the seconds that are left of it. */
static uint32_t start_lease(struct llq *llq, msec_t now)
{
    if (!timer_armed(&llq->expiry))
        timer_arm(llq->all->timers, &llq->expiry, now + SECONDS(llq->lease));
    msec_t left = MAX(llq->expiry.deadline, now + 1) - now;
    return (uint32_t)((left + SECONDS(1) - 1) / SECONDS(1));
}

static void send_reply(struct llqs *llqs, const struct llq_peer *peer,
                       struct llq *const established[], msec_t now)
{
    struct llq_message *reply = &llqs->request;
    size_t size = llq_size_for(llqs, peer, &reply->envelope);
    struct dns_builder builder;
    llq_message_start(&builder, reply, llqs->buffer, size);
    for (size_t i = 0; i < reply->question_count; i++) {
        struct llq *llq = established[i];
        if (!llq)
            continue;
        cds_list_del_init(&llq->same_ack);
        reply->options[i].lease = start_lease(llq, now);
        if (llq_put_answers(llq, &builder, now) && reply->question_count == 1)
            copy_from_query_reply(llq, &builder, size, now);
    }
    size_t len = llq_message_finish(&builder, reply, llqs->context.proxy->udp_size);
    llqs->io.send(peer->route, llqs->buffer, len);
}

/*
 * Whether the reply should wait for a link. "We don't need to rush to send an empty answer" (RFC
 * 8766 5.6), but a reply with any record, error, challenge or refresh in it goes at once.
 */
static bool can_wait(struct llq *const established[], size_t count, msec_t now)
{
    bool settled = true;
    for (size_t i = 0; i < count; i++) {
        const struct llq *llq = established[i];
        if (!llq || !llq->ack_pending || now >= llq->ack_deadline ||
            snapshot_count(topic_snapshot(llq->subscriber.topic)) > 0)
            return false;
        settled = settled && topic_is_settled(llq->subscriber.topic, now);
    }
    return !settled;
}

void llq_reply(struct llqs *llqs, const struct llq_peer *peer, struct llq *const established[],
               msec_t now)
{
    size_t count = llqs->request.question_count;
    for (size_t i = 0; i < count; i++) {
        if (established[i])
            established[i]->envelope = llqs->request.envelope;
    }
    if (!can_wait(established, count, now)) {
        send_reply(llqs, peer, established, now);
        return;
    }
    for (size_t i = 0; i < count; i++) {
        established[i]->position = (uint8_t)i;
        cds_list_del_init(&established[i]->same_ack);
        if (i > 0)
            cds_list_add_tail(&established[i]->same_ack, &established[0]->same_ack);
    }
}

/*
 * Rebuilds the reply from the LLQs that share the ACK. Any that have ended meanwhile are left out.
 */
void llq_send_pending_ack(struct llq *llq, msec_t now)
{
    struct llq *established[LLQ_QUESTIONS_MAX] = {0};
    struct llq *other = NULL;
    established[llq->position] = llq;
    cds_list_for_each_entry(other, &llq->same_ack, same_ack)
        established[other->position] = other;

    struct llq_message *reply = &llq->all->request;
    size_t count = 0;
    for (size_t i = 0; i < ARRAY_LEN(established); i++) {
        if (!established[i])
            continue;
        reply->questions[count] = established[i]->question;
        reply->options[count] = (struct llq_option){.opcode = LLQ_SETUP, .id = established[i]->id};
        established[count++] = established[i];
    }
    if (can_wait(established, count, now)) {
        timer_arm(llq->all->timers, &llq->send_timer, llq->ack_deadline);
        return;
    }
    if (!llq_has_room(llq))
        return;
    reply->envelope = llq->envelope;
    reply->question_count = count;
    send_reply(llq->all, &llq->peer, established, now);
}
