#include "mdns/querier/alone.h"

#include "mdns/names.h"

#define FEW_QUESTIONS    4
#define BARE_MEMBERS_MAX 32 /* each member of a list answers a bare query */
#define USUAL_TRIES      3
#define TRIES_ALONE      2 /* or one for each spelling, if that is more */

/* In ms. A repeat may wait longer, as its interests allow. */
#define SHORT_PATIENCE 300

static bool is_unanswered(const struct mdns_due_query *query, msec_t now)
{
    return mdns_set_knows(query->set, query->subject->type, now) == MDNS_UNKNOWN;
}

static bool has_interest(const struct mdns_due_query *query, enum mdns_alone_rule rule)
{
    const struct mdns_interest *interest = NULL;
    cds_list_for_each_entry(interest, query->interests, in_question) {
        if (interest->alone == rule)
            return true;
    }
    return false;
}

static bool has_client(const struct mdns_due_query *query)
{
    const struct mdns_interest *interest = NULL;
    cds_list_for_each_entry(interest, query->interests, in_question) {
        if (interest->purpose == 0)
            return true;
    }
    return false;
}

bool mdns_is_first_for_client(const struct mdns_due_query *query)
{
    return query->tries == 0 && has_client(query);
}

/* An empty list is refreshed once a minute, so each minute is the turn of other lists. */
static bool has_turn(const struct mdns_due_query *query, msec_t now)
{
    uint64_t turn = mdns_text_hash(&query->subject->name) + now / SECONDS(60);
    return query->open_questions <= FEW_QUESTIONS || turn % MDNS_ALONE_TURNS == 0;
}

/* Whether each spelling has gone alone. A further try only makes up for a lost packet. */
static bool has_gone_alone(const struct mdns_due_query *query)
{
    return query->tries_alone >= query->choices->count;
}

static bool needs_to_go_alone(const struct mdns_due_query *query, msec_t now)
{
    if (query->tries_alone >= MAX(query->choices->count, TRIES_ALONE))
        return false;
    if (query->tries_alone == 0 && has_interest(query, MDNS_ALONE_AS_RETRY))
        return true;
    if (query->tries == 0)
        return has_interest(query, MDNS_ALONE_AT_ONCE) && is_unanswered(query, now);
    return is_unanswered(query, now) || has_interest(query, MDNS_ALONE_TO_CONFIRM);
}

enum mdns_alone_queue mdns_alone_queue_for(const struct mdns_due_query *query, msec_t now)
{
    if (has_interest(query, MDNS_ALONE_IN_TURN) && has_turn(query, now))
        return MDNS_ALONE_SPARE;
    if (!needs_to_go_alone(query, now))
        return MDNS_NOT_ALONE;
    /* The pace grows with the group, so this allows 32 questions on 16 links, and one on 512. */
    if (query->open_questions * query->pace > MDNS_PACE_MAX)
        return query->choices->is_announced && is_unanswered(query, now) ? MDNS_ALONE_SPARE
                                                                         : MDNS_TOO_COSTLY;
    if (has_gone_alone(query))
        return MDNS_ALONE_SPARE;
    bool is_overdue = query->tries >= USUAL_TRIES && has_interest(query, MDNS_ALONE_TO_CONFIRM);
    if (query->is_light)
        return MDNS_ALONE_LIGHT;
    if (query->was_passed_over || is_overdue || (has_client(query) && query->choices->is_announced))
        return MDNS_ALONE_LIKELY;
    return mdns_is_first_for_client(query) ? MDNS_NOT_ALONE : MDNS_ALONE_SPARE;
}

msec_t mdns_alone_patience(const struct mdns_due_query *query)
{
    if (mdns_is_first_for_client(query) || has_gone_alone(query))
        return SHORT_PATIENCE;
    msec_t patience = MSEC_NEVER;
    const struct mdns_interest *interest = NULL;
    cds_list_for_each_entry(interest, query->interests, in_question)
        patience = MIN(patience, interest->patience);
    return MAX(patience, SHORT_PATIENCE);
}

bool mdns_goes_bare(const struct mdns_due_query *query)
{
    const struct mdns_subject *subject = query->subject;
    if (!mdns_is_shared(&subject->name, subject->type))
        return true;
    /* Every device on the link would answer a bare query for the list of service types. */
    return query->tries_alone == 0 && has_interest(query, MDNS_ALONE_TO_CONFIRM) && query->set &&
           query->set->count <= BARE_MEMBERS_MAX && mdns_shape_of(&subject->name) != MDNS_TYPE_LIST;
}

static bool wants_other_spelling(const struct mdns_due_query *query)
{
    const struct mdns_interest *interest = NULL;
    cds_list_for_each_entry(interest, query->interests, in_question) {
        if (!interest->wants_other_spelling)
            return false;
    }
    return true;
}

const struct dns_name *mdns_spelling_for(const struct mdns_due_query *query, bool is_alone,
                                         msec_t now)
{
    const struct mdns_choices *choices = query->choices;
    size_t turn = query->tries;
    if (choices->is_disputed)
        return &choices
                    ->names[(turn + has_interest(query, MDNS_ALONE_AS_RETRY)) % 2 % choices->count];
    if (wants_other_spelling(query))
        return &choices->names[1 % choices->count];
    /* A device's own spelling is so likely to be right that it is the first to go alone too. */
    if (choices->is_announced && is_alone)
        turn = query->tries_alone;
    else if (!is_unanswered(query, now) && !has_interest(query, MDNS_ALONE_TO_CONFIRM))
        turn = 0;
    /* A lost packet is then likelier than a wrong spelling, so the others get every other try. */
    if (choices->is_certain && choices->count > 1)
        return &choices->names[turn % 2 ? 1 + turn / 2 % (choices->count - 1) : 0];
    return &choices->names[turn % choices->count];
}
