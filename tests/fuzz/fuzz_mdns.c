/*
 * Feeds messages from devices into link 0's cache, then asks for what was cached by unicast DNS.
 * Link 1 must learn nothing.
 */
#include "fuzz.h"
#include "mdns/names.h"
#include "support/campus.h"

#define ASKED_MAX 12

static struct dns_question asked[ASKED_MAX];
static size_t asked_count;

static void collect_questions(void *context UNUSED, uint32_t link, const uint8_t *owner, size_t len,
                              const struct mdns_set *set, size_t first, size_t end)
{
    const struct mdns_record *record = NULL;
    assert_int_equal(link, 0);
    for (size_t i = first; asked_count < ASKED_MAX &&
                           (record = mdns_set_next(set, DNS_ANY, sim.now, &i)) && i <= end;) {
        asked[asked_count].type = i == 2 ? DNS_ANY : record->type;
        dns_name_set(&asked[asked_count++].name, owner, len);
    }
}

static void check_query(const struct sent_query *query)
{
    assert_int_equal(query->link, 0);
    fuzz_sent(query->message);
}

static void ask_for(struct dns_question question, uint8_t choice)
{
    struct proxy_request request = edns_request_for(HOSTS, question.type, 1232);
    int at = dns_name_find_suffix(&question.name, &mdns_local);
    if (at > 0 && !dns_name_join(&question.name, &question.name, (size_t)at,
                                 name(choice & 2 ? HOSTS : SERVICES)))
        return;
    request.query.question.name = question.name;
    request.stream = choice & 4;
    if (at > 0 && reply_to(request, PROXY_ASK).len > 0 && campus.miss.prefetch)
        prefetch_question(&campus.prefetch, &campus.miss.question, &request.client, sim.now);
    fuzz_sent(reply_to(request, PROXY_NODATA));
}

void fuzz(struct reader *input)
{
    fuzz_on_campus(campus_set_up, campus_tear_down);
    links.listener = check_query;
    for (struct piece piece; fuzz_next(input, &piece); advance(SECONDS(piece.choice >> 4))) {
        hear(0, piece.choice & 1, piece.bytes);
        asked_count = 0;
        struct mdns_cursor cursor = {0};
        while (mdns_cache_walk_some(links.engine.cache, &cursor, 64, collect_questions, NULL))
            continue;
        for (size_t i = 0; i < asked_count; i++)
            ask_for(asked[i], piece.choice);
    }
}
