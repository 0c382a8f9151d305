/*
 * The command `explain`: shows the reply that a query gets, and why. The reply comes from the
 * answer function itself, so it is what a client would get. The code here only works out the
 * reason. For the main thread.
 *
 * The command is one step. It works on copies of the records, and is quiescent for RCU after each.
 */
#include <stdlib.h>

#include "admin/cache_listing.h"
#include "admin/health.h"
#include "dns/format.h"
#include "proxy/metadata.h"
#include "proxy/partial.h"

#define RECORDS_MAX   2000
#define ELSEWHERE_MAX 10 /* the most links in the field "elsewhere" */
#define DEPTH_MAX     3  /* levels of records: a PTR list, its instances, and their hosts */

struct explanation {
    struct invocation *invocation;
    struct dns_name name;
    uint16_t type;
    struct ip_addr client;
    struct locate_result located;
    json_t *report;          /* the command's reply */
    json_t *records;         /* the cached records, with those that they point to */
    json_t *denials;         /* the NSEC records by which devices deny the question */
    size_t matching_records; /* cached records that answer the question, even if hidden */
    const char *rule;        /* the first rule that hides a matching record, or NULL */
    const char *why;         /* the sentence that explains `rule` */
    size_t answer_count;     /* records in the Answer section of the DNS reply */
    bool has_forbidden_link; /* the `clients` setting of some link excludes the client */
    enum dns_rcode rcode;
    enum link_health health; /* the best among the links */
    struct partial_report partial;
    struct query_result answer;
};

/* Returns the ids of the links behind the name's zone, also those that the client may not see. */
static const uint32_t *links_of(const struct explanation *explanation, size_t *count)
{
    const struct zone_match *match = &explanation->located.match;
    bool has_zone = match->zone != NULL;
    if (has_zone && zone_has_group(match->zone)) {
        const struct proxy_group *group =
            &explanation->invocation->context.proxy->groups[match->zone->group];
        *count = group->link_count;
        return group->links;
    }
    *count = has_zone && match->link != LINK_NONE;
    return &match->link;
}

/* Whether the query translates to an mDNS question, even one that policy hides. */
static bool has_question(const struct explanation *explanation)
{
    return explanation->located.source == SOURCE_LINKS ||
           explanation->located.source == SOURCE_HIDDEN;
}

/* Adds a record to the report. Returns its entry, or NULL at the limit or without memory. */
static json_t *add_record(struct explanation *explanation, struct listing_item item, int depth)
{
    if (json_array_size(explanation->records) >= RECORDS_MAX)
        return NULL;
    json_t *entry = describe_record(explanation->invocation, &item, &explanation->client);
    json_object_set_new(entry, "depth", json_integer(depth));
    return json_array_append_new(explanation->records, entry) == 0 ? entry : NULL;
}

/*
 * Returns copies of a name's records of one type, as many as the report has room for. Returns NULL,
 * or fewer records, without memory.
 */
static struct listing_item *copy_records(const struct explanation *explanation, uint32_t link,
                                         const struct dns_name *name, uint16_t type, size_t *count)
{
    const struct invocation *invocation = explanation->invocation;
    const struct mdns_set *set = mdns_cache_find(invocation->context.cache, link, name);
    size_t room = MIN(set ? set->count : 0, RECORDS_MAX - json_array_size(explanation->records));
    struct listing_item *copies = room > 0 ? calloc(room, sizeof(*copies)) : NULL;
    *count = 0;
    for (size_t i = 0; copies && *count < room; ++*count) {
        copies[*count] =
            (struct listing_item){.record = mdns_set_next(set, type, invocation->now, &i),
                                  .owner = name->wire,
                                  .owner_len = name->len,
                                  .link = link};
        if (!copies[*count].record || !listing_item_copy(&copies[*count]))
            break;
    }
    return copies;
}

static void add_records(struct explanation *explanation, uint32_t link, const struct dns_name *name,
                        uint16_t type, int depth);

/*
 * Follows a PTR to its SRV and TXT records, an SRV to its addresses, and a CNAME to its target's
 * records of `type`.
 */
/* NOLINTNEXTLINE(misc-no-recursion): DEPTH_MAX bounds the recursion. */
static void follow(struct explanation *explanation, const struct listing_item *item, uint16_t type,
                   int depth)
{
    uint16_t record_type = item->record->type;
    if (depth == DEPTH_MAX ||
        (record_type != DNS_PTR && record_type != DNS_SRV && record_type != DNS_CNAME))
        return;
    struct dns_name target;
    mdns_record_target(item->record, &target);
    if (record_type == DNS_CNAME) {
        add_records(explanation, item->link, &target, type, depth);
        return;
    }
    add_records(explanation, item->link, &target, record_type == DNS_PTR ? DNS_SRV : DNS_A, depth);
    add_records(explanation, item->link, &target, record_type == DNS_PTR ? DNS_TXT : DNS_AAAA,
                depth);
}

/* Adds a link's cached records of one name and type, each followed by those that it leads to. */
/* NOLINTNEXTLINE(misc-no-recursion): DEPTH_MAX bounds the recursion. */
static void add_records(struct explanation *explanation, uint32_t link, const struct dns_name *name,
                        uint16_t type, int depth)
{
    size_t count = 0;
    struct listing_item *copies = copy_records(explanation, link, name, type, &count);
    for (size_t i = 0; i < count; i++) {
        rcu_quiescent_state();
        const json_t *entry = add_record(explanation, copies[i], depth);
        explanation->matching_records += entry && depth == 0;
        if (entry && depth == 0 && !explanation->rule) {
            explanation->rule = json_string_value(json_object_get(entry, "hidden_by"));
            explanation->why = json_string_value(json_object_get(entry, "why"));
        }
        if (entry)
            follow(explanation, &copies[i], type, depth + 1);
        listing_item_free(&copies[i]);
    }
    free(copies);
}

/* Adds the NSEC record, if any, by which a device on the link denies the question. */
static void add_denial(struct explanation *explanation, uint32_t link)
{
    struct invocation *invocation = explanation->invocation;
    const struct proxy_question *question = &explanation->located.question;
    const struct mdns_set *set = mdns_cache_find(invocation->context.cache, link, &question->name);
    struct listing_item item = {.record = mdns_set_first(set, DNS_NSEC, invocation->now),
                                .owner = question->name.wire,
                                .owner_len = question->name.len,
                                .link = link};
    if (!item.record || mdns_set_knows(set, question->type, invocation->now) != MDNS_DENIED)
        return;
    json_t *entry = describe_record(invocation, &item, &explanation->client);
    /* An NSEC record is never passed on, which is beside the point here. */
    json_object_del(entry, "hidden_by");
    json_object_del(entry, "why");
    json_t *types = json_array();
    /* In mDNS, an NSEC record lists only types below 256 (RFC 6762 6.1). */
    for (uint16_t type = 1; type <= UINT8_MAX; type++) {
        if (dns_nsec_lists(item.record->rdata, item.record->len, type))
            json_array_append_new(types, fields_type(type));
    }
    json_object_set_new(entry, "types", types);
    json_array_append_new(explanation->denials, entry);
}

/* Adds the records of each link behind the zone, and a summary of each but the local stores. */
static void add_links(struct explanation *explanation)
{
    const struct invocation *invocation = explanation->invocation;
    const struct proxy_question *question = &explanation->located.question;
    json_t *links = json_array();
    size_t count = 0;
    const uint32_t *all = links_of(explanation, &count);
    explanation->health = LINK_DOWN;
    for (size_t i = 0; i < count; i++) {
        uint32_t link = all[i];
        rcu_quiescent_state();
        const struct policy *policy = &invocation->context.proxy->links[link].policy;
        if (has_question(explanation))
            add_records(explanation, link, &question->name, question->type, 0);
        if (invocation->context.proxy->links[link].is_local_store)
            continue;
        bool admits = policy_admits(policy, &explanation->client);
        if (admits && explanation->located.source == SOURCE_LINKS)
            add_denial(explanation, link);
        json_t *entry = link_summary(invocation->daemon, link, invocation->now);
        json_object_set_new(entry, "admits_client", json_boolean(admits));
        json_object_set_new(
            entry, "depends_on_client",
            json_boolean(policy->clients.count > 0 || policy_hidden_from(policy, NULL)));
        json_array_append_new(links, entry);
        explanation->health =
            MIN(explanation->health, link_health(invocation->daemon, link, invocation->now));
        explanation->has_forbidden_link |= !admits;
    }
    json_object_set_new(explanation->report, "links", links);
}

/* Adds the causes for which the answers of the question's links, or of the node, are incomplete. */
static void add_incomplete(struct explanation *explanation)
{
    const struct invocation *invocation = explanation->invocation;
    size_t count = 0;
    const uint32_t *links = links_of(explanation, &count);
    json_object_set_new(explanation->report, "incomplete",
                        explanation->located.source == SOURCE_LINKS
                            ? incomplete_describe_answer(invocation->daemon, links, count,
                                                         explanation->partial.left_out,
                                                         invocation->now)
                            : json_array());
    fields_add(explanation->report, "members_left_out", explanation->partial.left_out);
    json_object_set_new(explanation->report, "records_lost",
                        json_boolean(explanation->partial.incomplete));
}

/*
 * If the zone's links have no matching record, returns the names of the links that do have one. The
 * device may be on another VLAN than the operator expects.
 */
static json_t *list_elsewhere(const struct explanation *explanation)
{
    const struct invocation *invocation = explanation->invocation;
    const struct config *config = invocation->daemon->config;
    const struct proxy_question *question = &explanation->located.question;
    json_t *names = json_array();
    for (uint32_t i = 0; has_question(explanation) && explanation->matching_records == 0 &&
                         i < config->link_count && json_array_size(names) < ELSEWHERE_MAX;
         i++) {
        uint32_t link = config->link_order[i];
        if (mdns_set_first(mdns_cache_find(invocation->context.cache, link, &question->name),
                           question->type, invocation->now))
            json_array_append_new(names, json_string(config->links[link].name));
    }
    return names;
}

/* Returns the Answer section of the DNS reply as JSON, and sets `rcode` and `answer_count`. */
static json_t *list_answers(struct explanation *explanation)
{
    static uint8_t buffer[DNS_MESSAGE_MAX + DNS_RDATA_GROWTH];
    struct reader in = reader_of(explanation->answer.message, explanation->answer.len);
    struct dns_header header = {0};
    struct dns_record record;
    json_t *answers = json_array();
    dns_read_header(&in, &header);
    dns_skip_questions(&in, header.counts[DNS_QUESTION]);
    explanation->rcode = header.flags & DNS_RCODE_MASK;
    explanation->answer_count = header.counts[DNS_ANSWER];
    for (size_t i = 0; i < explanation->answer_count && dns_read_record(&in, &record); i++) {
        struct writer rdata = writer_of(buffer, sizeof(buffer));
        if (dns_rdata_expand(record.type, record.rdata, &rdata))
            json_array_append_new(
                answers, json_pack("{so so sI so}", "name", fields_name(&record.owner), "type",
                                   fields_type(record.type), "ttl", (json_int_t)record.ttl, "data",
                                   fields_rdata(record.type, buffer, rdata.pos)));
    }
    return answers;
}

static const char *result_of(const struct explanation *explanation)
{
    if (explanation->answer.len == 0)
        return "unknown";
    if (explanation->rcode == DNS_NOERROR && explanation->located.source == SOURCE_REFERRAL)
        return "referral";
    if (explanation->rcode == DNS_NOERROR)
        return explanation->answer_count > 0 ? "answer" : "nodata";
    return explanation->rcode == DNS_REFUSED ? "refused" : "servfail";
}

struct verdict {
    const char *rule;   /* the setting or check that decided the result, or NULL */
    const char *reason; /* a sentence for the operator */
};

static struct verdict verdict_on_links(const struct explanation *explanation)
{
    if (explanation->answer.len == 0)
        return (struct verdict){NULL,
                                "the cache cannot tell; a query would make farlink ask the link"};
    if (explanation->partial.left_out > 0)
        return (struct verdict){explanation->rule,
                                "the list is too long for one reply, so only a part is shown"};
    if (explanation->partial.incomplete)
        return (struct verdict){explanation->rule,
                                "the cache had no room for some records of this name"};
    if (!explanation->rule && explanation->has_forbidden_link)
        return (struct verdict){"clients",
                                "some of the links are closed to this client, and were not asked"};
    if (!explanation->rule && explanation->answer_count > 0 &&
        json_array_size(json_object_get(explanation->report, "incomplete")) > 0)
        return (struct verdict){NULL, "all that is cached is shown, but the link may have more"};
    if (explanation->answer_count > 0)
        return (struct verdict){explanation->rule, explanation->rule
                                                       ? "some of what the link has is hidden"
                                                       : "all that the link has is shown"};
    if (explanation->rule)
        return (struct verdict){explanation->rule, explanation->why};
    if (json_array_size(json_object_get(explanation->report, "links")) == 0)
        return (struct verdict){NULL, "nobody has registered such a record"};
    if (json_array_size(explanation->denials) > 0 && explanation->rcode == DNS_NOERROR)
        return (struct verdict){NULL, "a device's NSEC record says that the name has no such type"};
    if (explanation->health == LINK_DOWN)
        return (struct verdict){NULL, "the link's port is down"};
    if (explanation->rcode == DNS_SERVFAIL)
        return (struct verdict){"rate", "the link has more questions than it can be asked in time"};
    if (explanation->health == LINK_SILENT)
        return (struct verdict){NULL,
                                "no frame has ever come from the link; is its VLAN on the trunk?"};
    return (struct verdict){NULL, "no device on the link has such a record"};
}

static struct verdict verdict_of(const struct explanation *explanation)
{
    if (!prefix_set_contains(&explanation->invocation->context.proxy->allow, &explanation->client))
        return (struct verdict){"server.allow", "this client may not ask the proxy"};
    switch (explanation->located.source) {
    case SOURCE_FOREIGN:
        return (struct verdict){NULL, "the name is in none of the proxy's zones"};
    case SOURCE_REFERRAL:
        return (struct verdict){"network",
                                "the name is another node's, so the client is sent there"};
    case SOURCE_PROHIBITED:
        return (struct verdict){"clients", "this client may not see the link"};
    case SOURCE_HIDDEN:
        return (struct verdict){"services", "the link does not show this service type"};
    case SOURCE_NONE:
        if (metadata_hides_push(explanation->invocation->context.proxy, &explanation->name,
                                &explanation->located.match))
            return (struct verdict){
                "push.advertise", "DNS Push is served only to clients that are given its address"};
        return (struct verdict){NULL, "this zone can have no such record, so no link is asked"};
    case SOURCE_BROWSE_LIST:
        if (explanation->located.directory)
            return (struct verdict){"network",
                                    "the list has the links where a node has heard devices"};
        return (struct verdict){"browse", "the list comes from the configuration"};
    case SOURCE_LINKS:
        return verdict_on_links(explanation);
    default:
        return (struct verdict){NULL, "the name is about the zone itself, so no link is asked"};
    }
}

/*
 * Reads the name, type and client. Without a client, picks the one that may see the most. Returns
 * NULL, or an error reply.
 */
static json_t *read_arguments(struct explanation *explanation)
{
    const struct request *request = &explanation->invocation->request;
    const char *type = request_value(request, "type");
    const char *client = request_value(request, "client");
    const char *error = dns_name_parse(request_value(request, "name"), &explanation->name);
    if (error)
        return fields_error("not a domain name: %s", error);
    if (!dns_type_parse(type, &explanation->type) ||
        (!dns_type_is_data(explanation->type) && explanation->type != DNS_ANY))
        return fields_error("not a type such as PTR, SRV or ANY: %s", type);
    if (client && !ip_parse(client, &explanation->client))
        return fields_error("the client must be an IP address, not %s", client);
    if (!client) {
        size_t count = 0;
        locate(explanation->invocation->context.proxy, &explanation->name, explanation->type,
               &explanation->client, &explanation->located);
        const uint32_t *links = links_of(explanation, &count);
        explanation->client = invocation_best_client(explanation->invocation, links, count);
    }
    return NULL;
}

static json_t *describe_question(const struct explanation *explanation)
{
    const struct proxy_question *question = &explanation->located.question;
    return json_pack("{so so sb}", "name", fields_name(&question->name), "type",
                     fields_type(question->type), "asked", explanation->answer.asked);
}

json_t *command_explain(struct invocation *invocation)
{
    struct explanation explanation = {.invocation = invocation};
    json_t *error = read_arguments(&explanation);
    if (error)
        return error;
    invocation->context.partial_report = &explanation.partial;
    invocation_query(invocation, &explanation.name, explanation.type, &explanation.client,
                     &explanation.answer);
    invocation->context.partial_report = NULL;
    rcu_quiescent_state();
    locate(invocation->context.proxy, &explanation.name, explanation.type, &explanation.client,
           &explanation.located);
    struct dns_name zone = {0};
    if (explanation.located.match.zone)
        dns_name_set(&zone, explanation.name.wire + explanation.located.match.apex_at,
                     explanation.located.match.zone->apex.len);
    explanation.records = json_array();
    explanation.denials = json_array();
    explanation.report =
        json_pack("{so so so sb so? so?}", "name", fields_name(&explanation.name), "type",
                  fields_type(explanation.type), "client", fields_address(&explanation.client),
                  "client_given", request_value(&invocation->request, "client") != NULL, "zone",
                  zone.len > 0 ? fields_name(&zone) : NULL, "question",
                  has_question(&explanation) ? describe_question(&explanation) : NULL);
    incomplete_update(invocation->daemon, invocation->now);
    add_links(&explanation);
    add_incomplete(&explanation);
    json_t *answers = list_answers(&explanation);
    struct verdict verdict = verdict_of(&explanation);
    json_object_update_new(explanation.report,
                           json_pack("{ss ss? ss so so so so}", "result", result_of(&explanation),
                                     "rule", verdict.rule, "reason", verdict.reason, "records",
                                     explanation.records, "denied_by", explanation.denials,
                                     "elsewhere", list_elsewhere(&explanation), "answer", answers));
    return explanation.report;
}
