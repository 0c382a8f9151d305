/*
 * Decides the result of each question in an LLQ setup or refresh request (RFC 8764 5.2 and 7), and
 * edits the question's option into the option for the reply. Runs on the stream thread.
 */
#include "push/llq_internal.h"

/* One question of a request. */
struct item {
    struct llqs *llqs;
    const struct llq_peer *peer;
    const struct dns_question *question;
    struct llq_option *option;
    struct llq **established; /* receives the LLQ if the reply is its ACK + Answers */
    msec_t now;
};

/*
 * Over TLS, Apple's client treats the first reply as ACK + Answers. That client can be recognized
 * by a port number in the error field. Skipping the challenge is safe, because the connection has
 * proved the client's address.
 */
static bool skips_challenge(const struct item *item)
{
    return item->peer->connection && item->option->error > LLQ_UNKNOWN_ERR;
}

static bool is_repeated(const struct item *item)
{
    for (const struct dns_question *other = item->llqs->request.questions; other < item->question;
         other++) {
        if (llq_same_question(other, item->question))
            return true;
    }
    return false;
}

/*
 * RFC 8764 5.2.1. An option that carries an error is malformed, so that a failure which a Challenge
 * Response echoes does not start a new setup.
 */
static enum llq_error check_form(const struct item *item)
{
    const struct llq_message *request = &item->llqs->request;
    const struct dns_question *question = item->question;
    const struct llq_option *option = item->option;
    if (option->version != LLQ_VERSION)
        return LLQ_BAD_VERS;
    bool well_formed = request->option_count == request->question_count &&
                       (option->opcode == LLQ_SETUP || option->opcode == LLQ_REFRESH) &&
                       (option->error == LLQ_NO_ERROR || skips_challenge(item)) &&
                       question->type != DNS_ANY && question->class != DNS_CLASS_ANY &&
                       question->class != 0 && !is_repeated(item);
    return well_formed ? LLQ_NO_ERROR : LLQ_FORMAT_ERR;
}

static enum dns_rcode check_topic(const struct item *item)
{
    return topics_check(item->llqs->topics, item->question, &item->peer->endpoint.addr, item->now);
}

static bool is_refusal(enum dns_rcode rcode)
{
    return rcode != DNS_NOERROR && rcode != DNS_SERVFAIL;
}

/*
 * STATIC tells a client to rely on the records in the reply and not to poll, but a challenge
 * carries no records. So STATIC is used only for names that can never have any.
 */
static bool is_static(const struct item *item)
{
    struct locate_result located;
    locate(item->llqs->context.proxy, &item->question->name, item->question->type,
           &item->peer->endpoint.addr, &located);
    return located.source == SOURCE_NONE && !located.directory;
}

static uint64_t id_for_period(const struct item *item, uint64_t period)
{
    return llq_mac_id(&item->llqs->mac, item->peer, item->question, item->option->lease, period);
}

/* Handles a Setup Request: puts the granted lease and the LLQ-ID in the option. */
static enum llq_error challenge(const struct item *item)
{
    enum dns_rcode rcode = check_topic(item);
    if (is_refusal(rcode))
        return LLQ_UNKNOWN_ERR;
    if (is_static(item))
        return LLQ_STATIC;
    if (rcode == DNS_SERVFAIL && !llq_find(item->llqs, item->peer, item->question))
        return LLQ_SERV_FULL;
    item->option->lease = MAX(MIN(item->option->lease, item->llqs->lease_max), 1U);
    item->option->id = id_for_period(item, item->now / LLQ_CHALLENGE_PERIOD);
    return item->option->id ? LLQ_NO_ERROR : LLQ_UNKNOWN_ERR;
}

/* Handles a Challenge Response. */
static enum llq_error establish(const struct item *item)
{
    struct llq *llq = llq_find(item->llqs, item->peer, item->question);
    if (llq && llq->id == item->option->id) {
        counter_inc(&item->llqs->counters.duplicates);
        *item->established = llq;
        return LLQ_NO_ERROR;
    }
    uint64_t period = item->now / LLQ_CHALLENGE_PERIOD;
    if (id_for_period(item, period) != item->option->id &&
        id_for_period(item, --period) != item->option->id)
        return LLQ_NO_SUCH_LLQ;
    if (llq && llq->period > period) /* a delayed response from an earlier setup */
        return LLQ_NO_SUCH_LLQ;
    llq = llq_start(item->llqs, item->peer, item->question, item->option, item->now);
    if (!llq)
        return LLQ_SERV_FULL;
    llq->period = period;
    *item->established = llq;
    return LLQ_NO_ERROR;
}

static enum llq_error refresh(const struct item *item)
{
    struct llqs *llqs = item->llqs;
    struct llq *llq = llq_find(llqs, item->peer, item->question);
    if (!llq || llq->id != item->option->id)
        return LLQ_NO_SUCH_LLQ;
    if (item->option->lease == 0) {
        llq_end(llq, &llqs->counters.cancelled);
        return LLQ_NO_ERROR;
    }
    item->option->lease = MIN(item->option->lease, llqs->lease_max);
    timer_arm(llqs->timers, &llq->expiry, item->now + SECONDS(item->option->lease));
    counter_inc(&llqs->counters.refreshed);
    return LLQ_NO_ERROR;
}

static enum llq_error decide(const struct item *item)
{
    enum llq_error error = check_form(item);
    if (error != LLQ_NO_ERROR)
        return error;
    if (item->option->opcode == LLQ_REFRESH)
        return refresh(item);
    if (item->option->id != 0)
        return establish(item);
    error = challenge(item);
    if (error != LLQ_NO_ERROR)
        return error;
    if (skips_challenge(item))
        return establish(item);
    counter_inc(&item->llqs->counters.challenges);
    return LLQ_NO_ERROR;
}

static counter_t *error_counter(struct llq_counters *counters, enum llq_error error)
{
    switch (error) {
    case LLQ_SERV_FULL:
        return &counters->errors.serv_full;
    case LLQ_STATIC:
        return &counters->errors.static_data;
    case LLQ_FORMAT_ERR:
        return &counters->errors.format_err;
    case LLQ_NO_SUCH_LLQ:
        return &counters->errors.no_such_llq;
    case LLQ_BAD_VERS:
        return &counters->errors.bad_vers;
    default:
        return &counters->errors.unknown_err;
    }
}

/* Puts `error` in the option, with the lease and ID that go with it (RFC 8764 5.2.2 and 7.2). */
static void set_result(const struct item *item, enum llq_error error)
{
    struct llq_option *option = item->option;
    option->error = (uint16_t)error;
    if (error == LLQ_NO_ERROR)
        return;
    counter_inc(error_counter(&item->llqs->counters, error));
    option->lease = error == LLQ_SERV_FULL ? LLQ_RETRY_AFTER : 0;
    if (option->opcode != LLQ_REFRESH) {
        option->opcode = LLQ_SETUP;
        option->id = 0;
    }
}

/*
 * Whether the whole request gets an ordinary DNS refusal. In a request with several questions, a
 * refused question gets an error in its own option instead.
 */
static bool is_refused(const struct item *item)
{
    return item->llqs->request.question_count == 1 && item->option->opcode == LLQ_SETUP &&
           check_form(item) == LLQ_NO_ERROR && is_refusal(check_topic(item));
}

bool llq_handle_request(struct llqs *llqs, const struct llq_peer *peer, size_t len, msec_t now)
{
    struct llq_message *request = &llqs->request;
    struct llq *established[LLQ_QUESTIONS_MAX] = {0};
    struct item item = {llqs, peer, request->questions, request->options, established, now};
    struct dns_builder trial;
    if (request->question_count == 0 || is_refused(&item) ||
        llq_message_start(&trial, request, llqs->buffer, 0) > len + LLQ_GROWTH_MAX)
        return false;

    counter_inc(&llqs->counters.requests);
    for (size_t i = request->option_count; i < request->question_count; i++)
        request->options[i] = request->options[0];
    for (size_t i = 0; i < request->question_count; i++) {
        item.question = &request->questions[i];
        item.option = &request->options[i];
        item.established = &established[i];
        set_result(&item, decide(&item));
    }
    llq_reply(llqs, peer, established, now);
    return true;
}
