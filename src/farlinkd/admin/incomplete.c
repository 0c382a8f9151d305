#include "admin/incomplete.h"

#include <stdio.h>

#include "admin/daemon_state.h"
#include "admin/fields.h"
#include "admin/health.h"
#include "cluster/cluster.h"

#define LINKS_NAMED_MAX 5 /* in the description of one cause */

bool incomplete_open(struct incomplete *incomplete, struct link_tables *tables)
{
    return link_table_open(&incomplete->links, tables, sizeof(struct link_conditions), NULL, NULL);
}

void incomplete_close(struct incomplete *incomplete)
{
    link_table_close(&incomplete->links);
}

static struct link_conditions *conditions_of(const struct daemon_state *daemon, uint32_t link)
{
    return LINK_ITEM(&daemon->incomplete.links, struct link_conditions, link);
}

/* The links on which one cause holds. */
struct affected {
    uint32_t count;
    uint32_t first[LINKS_NAMED_MAX];
    msec_t until; /* the latest among them */
};

static struct affected find_affected(const struct daemon_state *daemon, enum cause cause,
                                     const uint32_t *links, size_t count, msec_t now)
{
    struct affected affected = {.until = daemon->incomplete.node[cause].until};
    count = links ? count : daemon->config->registry.count;
    for (uint32_t i = 0; cause < LINK_CAUSE_COUNT && i < count; i++) {
        uint32_t link = links ? links[i] : i;
        const struct condition *condition = &conditions_of(daemon, link)->of[cause];
        if (!condition_holds(condition, now) || !config_link_name(daemon->config, link))
            continue;
        if (affected.count < LINKS_NAMED_MAX)
            affected.first[affected.count] = link;
        affected.count++;
        affected.until = MAX(affected.until, condition->until);
    }
    return affected;
}

/* Writes a sentence such as "the cache is full and drops records on a, b and 7 more links; ...". */
static const char *format_sentence(const struct config *config, enum cause cause,
                                   const struct affected *affected, char text[LOG_LINE_SIZE])
{
    char where[LOG_LINE_SIZE / 2] = "";
    uint32_t named = MIN(affected->count, LINKS_NAMED_MAX);
    for (uint32_t i = 0; i < named; i++) {
        size_t len = strlen(where);
        snprintf(where + len, sizeof(where) - len, "%s%s",
                 i > 0 ? ", " : (affected->count > 1 ? " on links " : " on link "),
                 config_link_name(config, affected->first[i]));
    }
    size_t len = strlen(where);
    if (affected->count > named)
        snprintf(where + len, sizeof(where) - len, " and %u more", affected->count - named);
    snprintf(text, LOG_LINE_SIZE, "%s%s; %s", cause_texts[cause].effect, where,
             cause_texts[cause].remedy);
    return text;
}

static json_t *describe_cause(const struct config *config, enum cause cause,
                              const struct affected *affected, msec_t now)
{
    char text[LOG_LINE_SIZE];
    json_t *names = json_array();
    for (uint32_t i = 0; i < MIN(affected->count, LINKS_NAMED_MAX); i++)
        json_array_append_new(names, json_string(config_link_name(config, affected->first[i])));
    format_sentence(config, cause, affected, text);
    json_t *entry = json_pack("{ss ss? so so}", "cause", cause_texts[cause].name, "setting",
                              cause_texts[cause].setting, "text", fields_bytes(text, strlen(text)),
                              "links", names);
    fields_add(entry, "link_count", affected->count);
    fields_add(entry, "last_seen", (now + CONDITION_HOLD - affected->until) / SECONDS(1));
    return entry;
}

json_t *incomplete_describe(const struct daemon_state *daemon, const uint32_t *links, size_t count,
                            msec_t now)
{
    json_t *entries = json_array();
    for (enum cause cause = 0; cause < CAUSES; cause++) {
        if (daemon->incomplete.counts[cause] == 0)
            continue;
        struct affected affected = find_affected(daemon, cause, links, count, now);
        if (now < affected.until)
            json_array_append_new(entries, describe_cause(daemon->config, cause, &affected, now));
    }
    return entries;
}

static bool concerns_an_answer(enum cause cause)
{
    if (cause < LINK_CAUSE_COUNT)
        return cause != CAUSE_list_cut && cause != CAUSE_responder_full;
    return cause == CAUSE_frames_dropped || cause == CAUSE_misses_refused ||
           cause == CAUSE_replication_behind;
}

json_t *incomplete_describe_answer(const struct daemon_state *daemon, const uint32_t *links,
                                   size_t count, size_t left_out, msec_t now)
{
    json_t *entries = json_array();
    if (left_out > 0) {
        struct affected here = {.until = now + CONDITION_HOLD};
        json_t *entry = describe_cause(daemon->config, CAUSE_list_cut, &here, now);
        json_object_set_new(entry, "text",
                            json_sprintf("this answer leaves out %zu of the list's members; %s",
                                         left_out, cause_texts[CAUSE_list_cut].remedy));
        json_array_append_new(entries, entry);
    }
    for (enum cause cause = 0; cause < CAUSES; cause++) {
        struct affected affected = find_affected(daemon, cause, links, count, now);
        if (concerns_an_answer(cause) && now < affected.until)
            json_array_append_new(entries, describe_cause(daemon->config, cause, &affected, now));
    }
    return entries;
}

json_t *incomplete_causes_of_link(const struct daemon_state *daemon, uint32_t link, msec_t now)
{
    json_t *names = json_array();
    for (enum cause cause = 0; cause < LINK_CAUSE_COUNT; cause++) {
        if (condition_holds(&conditions_of(daemon, link)->of[cause], now))
            json_array_append_new(names, json_string(cause_texts[cause].name));
    }
    return names;
}

/* Returns what the links hold together. Local stores do not count towards the cache's limits. */
static struct mdns_limits read_cache_total(const struct daemon_state *daemon)
{
    struct mdns_limits total = {0};
    for (uint32_t i = 0; i < daemon->config->link_count; i++) {
        const struct mdns_link_cache *cache =
            mdns_cache_link(control_mdns(daemon->control)->cache, daemon->config->link_order[i]);
        total.records += counter_get(&cache->counters.records);
        total.bytes += counter_get(&cache->counters.bytes);
    }
    return total;
}

static struct link_reading read_link(const struct daemon_state *daemon, uint32_t link,
                                     struct mdns_limits total)
{
    const struct control *control = daemon->control;
    const struct config_link *config = &daemon->config->links[link];
    const struct mdns_link_cache *cache = mdns_cache_link(control_mdns(control)->cache, link);
    const struct pending_counters *pending =
        pending_table_counters(control_stats(control)->pending, link);
    const struct mdns_responder_counters *responder =
        mdns_responder_counters(control_links(control)->responder, link);
    return (struct link_reading){
        .counts =
            {
                [CAUSE_list_cut] = link_answer_counts(daemon, link).partial_answers,
                [CAUSE_reply_budget] = counter_get(
                    &mdns_querier_counters(control_mdns(control)->querier, link)->budget_deferred),
                [CAUSE_query_rate] = counter_get(&pending->never_asked),
                [CAUSE_background_full] =
                    counter_get(&mdns_background_counters(control_stats(control)->background, link)
                                     ->errands_refused),
                [CAUSE_pending_full] = counter_get(&pending->turned_away),
                [CAUSE_frames_unsent] =
                    counter_get(&links_at(control_links(control), link)->counters.send_failed),
                [CAUSE_responder_full] = counter_get(&responder->rejected) +
                                         counter_get(&responder->too_large) +
                                         counter_get(&responder->sets_left_out),
            },
        .cache_losses =
            counter_get(&cache->counters.evicted) + counter_get(&cache->counters.rejected),
        .records = {counter_get(&cache->counters.records), config->cache.records},
        .bytes = {counter_get(&cache->counters.bytes), config->cache.bytes},
        .total_records = {total.records, daemon->config->cache.records},
        .total_bytes = {total.bytes, daemon->config->cache.bytes},
        .carrier = control_carrier(control, config->port),
    };
}

/* A local store has no limits of its own and is never asked, but its lists can be cut. */
static struct link_reading read_store(const struct daemon_state *daemon, uint32_t link)
{
    const struct mdns_link_cache *cache =
        mdns_cache_link(control_mdns(daemon->control)->cache, link);
    return (struct link_reading){
        .counts = {[CAUSE_list_cut] = link_answer_counts(daemon, link).partial_answers},
        .cache_losses =
            counter_get(&cache->counters.evicted) + counter_get(&cache->counters.rejected)};
}

/* Adds the counters of the node's causes to `counts`. */
static void read_node(const struct daemon_state *daemon, uint64_t counts[CAUSES])
{
    const struct stream_stats *stream = stream_stats(daemon->stream);
    const struct topics_counters *topics = stream_topics(daemon->stream);
    const struct cluster *cluster = daemon->cluster;
    struct signer_stats signer = signer_stats(daemon->signer);
    for (size_t i = 0; i < dataplane_worker_count(daemon->dataplane); i++) {
        const struct worker_stats *worker = dataplane_worker_stats(daemon->dataplane, i);
        counts[CAUSE_frames_dropped] += counter_get(&worker->drops.link_ring_full);
        counts[CAUSE_builder_full] += counter_get(&worker->drops.builder_refused);
        counts[CAUSE_misses_refused] += counter_get(&worker->drops.miss_ring_full);
    }
    counts[CAUSE_misses_refused] += counter_get(&stream->lookups_refused);
    counts[CAUSE_subscription_cut] =
        counter_get(&topics->answers_cut) + counter_get(&stream->llqs->records_too_long);
    counts[CAUSE_subscriptions_full] =
        counter_get(&topics->subscriptions_refused) + counter_get(&topics->subscribers_evicted);
    counts[CAUSE_signer_behind] = signer.records_refused;
    counts[CAUSE_denial_rate] = signer.denials_refused;
    counts[CAUSE_registrar_full] = counter_get(&stream->updates[SRP_over_quota]);
    if (!cluster)
        return;
    counts[CAUSE_replication_behind] =
        counter_get(&replication_counters(cluster->replication)->adoptions_deferred);
    counts[CAUSE_network_cut] =
        counter_get(&cluster->counters.nodes_refused) +
        counter_get(
            &link_monitor_counters(control_link_monitor(daemon->control))->prefixes_refused);
}

/* Three causes are also states, which last although no counter rises. */
static void update_node(struct daemon_state *daemon, msec_t now)
{
    struct condition *node = daemon->incomplete.node;
    const struct cluster *cluster = daemon->cluster;
    uint64_t counts[CAUSES] = {0};
    read_node(daemon, counts);
    for (enum cause cause = LINK_CAUSE_COUNT; cause < CAUSES; cause++)
        condition_count(&node[cause], counts[cause], now);
    if (counter_get(&stream_topics(daemon->stream)->topics_cut) > 0)
        condition_raise(&node[CAUSE_subscription_cut], now);
    if (cluster && replication_is_behind(cluster->replication))
        condition_raise(&node[CAUSE_replication_behind], now);
    if (cluster && (cluster->zones_left_out > 0 ||
                    (cluster->directory && cluster->directory->lists[LIST_BROWSE].is_truncated)))
        condition_raise(&node[CAUSE_network_cut], now);
}

/* Logs a cause when it starts or spreads to more links, and when it has ended everywhere. */
static void log_change(const struct daemon_state *daemon, enum cause cause, uint32_t count,
                       msec_t now)
{
    const struct config *config = daemon->config;
    if (count > daemon->incomplete.counts[cause]) {
        struct affected affected = find_affected(daemon, cause, NULL, 0, now);
        log_warning("answers are incomplete (%s): %s", cause_texts[cause].name,
                    format_sentence(config, cause, &affected, (char[LOG_LINE_SIZE]){0}));
    } else if (count == 0 && daemon->incomplete.counts[cause] > 0) {
        log_info("the condition %s has ended", cause_texts[cause].name);
    }
}

void incomplete_update(struct daemon_state *daemon, msec_t now)
{
    struct mdns_limits total = read_cache_total(daemon);
    uint32_t counts[CAUSES] = {0};
    for (uint32_t link = 0; link < daemon->config->registry.count; link++) {
        if (!config_link_name(daemon->config, link))
            continue;
        struct link_conditions *conditions = conditions_of(daemon, link);
        struct link_reading reading = daemon->config->proxy.links[link].is_local_store
                                          ? read_store(daemon, link)
                                          : read_link(daemon, link, total);
        link_conditions_update(conditions, &reading, now);
        for (enum cause cause = 0; cause < LINK_CAUSE_COUNT; cause++)
            counts[cause] += condition_holds(&conditions->of[cause], now);
    }
    update_node(daemon, now);
    for (enum cause cause = 0; cause < CAUSES; cause++) {
        counts[cause] += condition_holds(&daemon->incomplete.node[cause], now);
        log_change(daemon, cause, counts[cause], now);
        daemon->incomplete.counts[cause] = counts[cause];
    }
}
