#include "push/topics.h"

#include <stdlib.h>

#include "base/hash.h"
#include "base/table.h"
#include "proxy/cache_status.h"

#define FOLLOW_UP_ALLOWANCE SECONDS(1) /* for follow-up queries to pass the link's rate limit */
#define RETRY_PERIOD        SECONDS(1) /* after an allocation has failed */

struct topic {
    struct topics *all;
    struct table_entry entry;
    struct cds_list_head subscribers;
    struct snapshot *snapshot;
    struct timer timer;           /* for a refresh that no watch will trigger */
    msec_t withhold_until;        /* see must_withhold(); 0 while no host is in doubt */
    bool settled;                 /* a query would be answered without asking a link */
    bool is_cut;                  /* the answer was truncated at TOPICS_ANSWER_MAX */
    void *watch;                  /* NULL if the answer does not depend on any link */
    uint32_t watches;             /* the number of links that `watch` covers */
    uint64_t scope;               /* see scope_of() */
    struct ip_addr client;        /* the first subscriber's address, used to compute answers */
    struct dns_question question; /* in lower case */
};

struct topics {
    const struct proxy_context *context;
    struct timers *timers;
    struct topics_io io;
    size_t subscriptions_max;
    size_t snapshot_bytes;
    struct topics_counters counters;
    struct client_usage usage;
    struct table by_question;
    uint8_t reply[TOPICS_ANSWER_MAX]; /* scratch space for refresh() */
};

static uint64_t hash_of(const struct dns_name *name, uint16_t type)
{
    return hash_with(hash_bytes(name->wire, name->len), type);
}

static bool has_question(const struct topic *topic, const struct dns_name *name, uint16_t type)
{
    return topic->question.type == type && dns_name_equal(&topic->question.name, name);
}

static bool are_equal(const struct snapshot *a, const struct snapshot *b)
{
    struct changes changes = {.from = a, .to = b};
    struct change change;
    return !changes_next(&changes, &change);
}

/*
 * Whether a service is shown depends on its host's addresses. While those are unknown the host is
 * "in doubt", and a query would wait for them. Returns whether the topic should likewise withhold
 * new records that depend on such a host. The wait is bounded, and this function arms its timer.
 */
static bool must_withhold(struct topic *topic, const struct proxy_live_status *live_status,
                          msec_t now)
{
    if (!live_status->in_doubt)
        topic->withhold_until = 0;
    else if (topic->withhold_until == 0)
        topic->withhold_until =
            now + topic->all->context->proxy->timing.missing_type + FOLLOW_UP_ALLOWANCE;
    if (now < topic->withhold_until)
        timer_arm_by(topic->all->timers, &topic->timer, topic->withhold_until);
    return now < topic->withhold_until;
}

static void set_cut(struct topic *topic, bool is_cut)
{
    counter_add(&topic->all->counters.topics_cut, (uint64_t)is_cut - topic->is_cut);
    topic->is_cut = is_cut;
}

/* Computes the answer of one topic, and tells its subscribers of any change. */
static void refresh(struct topic *topic, msec_t now)
{
    struct topics *topics = topic->all;
    struct snapshot *snapshot = NULL;
    struct proxy_live_status live_status;
    size_t len = proxy_answer_live(topics->context, &topic->question, &topic->client, now,
                                   topics->reply, sizeof(topics->reply), &live_status);
    counter_add(&topics->counters.answers_cut, live_status.truncated);
    set_cut(topic, live_status.truncated);
    bool withhold = must_withhold(topic, &live_status, now);
    if (!snapshot_read(topics->reply, len, withhold, topic->snapshot, &topics->snapshot_bytes,
                       &snapshot)) {
        timer_arm_by(topics->timers, &topic->timer, now + RETRY_PERIOD);
        return;
    }
    bool differs = !are_equal(topic->snapshot, snapshot);
    bool was_settled = topic->settled;
    topic->settled = live_status.settled && !withhold;
    snapshot_release(differs ? topic->snapshot : snapshot);
    if (differs) {
        topic->snapshot = snapshot;
        counter_inc(&topics->counters.changes);
    }
    struct subscriber *subscriber = NULL;
    if (differs || (topic->settled && !was_settled && !topic->snapshot)) {
        cds_list_for_each_entry(subscriber, &topic->subscribers, in_topic)
            subscriber->changed(subscriber, now);
    }
}

/* Refreshes every topic that has this question and a watch. */
static void refresh_all(struct topics *topics, const struct dns_name *name, uint16_t type,
                        msec_t now)
{
    uint64_t hash = hash_of(name, type);
    TABLE_FOR_EACH_MATCH(struct topic, topic, entry, &topics->by_question, hash) {
        if (topic->watch && has_question(topic, name, type))
            refresh(topic, now);
    }
}

/*
 * A changed record also affects the name's ANY topic, or for an ANY topic the topic of the record's
 * type. Those are refreshed in the same call, so that a client subscribed to both is told once.
 */
void topics_refresh(struct topic *topic, msec_t now)
{
    struct snapshot *before = snapshot_hold(topic->snapshot);
    refresh(topic, now);
    struct changes changes = {.from = before, .to = topic->snapshot};
    struct change change;
    for (uint16_t done = 0; changes_next(&changes, &change);) {
        uint16_t other = topic->question.type == DNS_ANY ? change.record->type : DNS_ANY;
        if (other != done)
            refresh_all(topic->all, &topic->question.name, other, now);
        done = other;
    }
    snapshot_release(before);
}

static void on_timer(struct timer *timer, msec_t now)
{
    topics_refresh(CONTAINER_OF(timer, struct topic, timer), now);
}

/* A subscription that a client has asked for, as evaluate() fills it in. */
struct topic_candidate {
    struct dns_question question;
    const struct ip_addr *client;
    uint64_t client_hash;
    struct locate_result located;
    size_t links;        /* how many links must be watched for the answer */
    struct topic *topic; /* an existing topic with a watch that the client can share, or NULL */
};

static struct topic *find_watched(const struct topics *topics,
                                  const struct topic_candidate *candidate)
{
    const struct dns_question *question = &candidate->question;
    uint64_t hash = hash_of(&question->name, question->type);
    TABLE_FOR_EACH_MATCH(struct topic, topic, entry, &topics->by_question, hash) {
        if (topic->watch && has_question(topic, &question->name, question->type) &&
            locate_shows_alike(topics->context->proxy, &candidate->located.question, &topic->client,
                               candidate->client))
            return topic;
    }
    return NULL;
}

static bool is_within_limits(const struct topics *topics, const struct topic_candidate *candidate)
{
    const struct client_usage *usage = &topics->usage;
    uint64_t client = candidate->client_hash;
    if (!quota_admits(&usage->subscriptions, client, topics->subscriptions_max))
        return false;
    if (candidate->topic || candidate->links == 0)
        return true;
    /*
     * Evicting others adds to the watches that are being stopped. So that limit applies only to a
     * client that has some of those itself.
     */
    return topics->snapshot_bytes < TOPICS_SNAPSHOT_MAX &&
           share_admits(quota_held(&usage->watches, client),
                        usage->watches.total + candidate->links - 1, TOPICS_WATCHES) &&
           (quota_held(&usage->stopping, client) == 0 ||
            quota_admits(&usage->stopping, client, TOPICS_WATCHES));
}

/*
 * Fills in `candidate`, and returns an RCODE as topics_check() does but without regard to eviction.
 */
static enum dns_rcode evaluate(struct topics *topics, const struct dns_question *question,
                               const struct ip_addr *client, struct topic_candidate *candidate)
{
    const struct proxy *proxy = topics->context->proxy;
    if (!prefix_set_contains(&proxy->allow, client) ||
        (question->class != DNS_IN && question->class != DNS_CLASS_ANY) ||
        (!dns_type_is_data(question->type) && question->type != DNS_ANY))
        return DNS_REFUSED;
    candidate->question.type = question->type;
    candidate->question.class = DNS_IN;
    dns_name_fold(&candidate->question.name, &question->name);
    candidate->client = client;
    candidate->client_hash = ip_client_hash(client);
    locate(proxy, &question->name, question->type, client, &candidate->located);
    if (locate_is_elsewhere(&candidate->located) || candidate->located.source == SOURCE_PROHIBITED)
        return DNS_NOTAUTH;

    bool watched = candidate->located.source == SOURCE_LINKS;
    candidate->links = watched ? locate_link_count(proxy, &candidate->located.question, client) : 0;
    candidate->topic = watched ? find_watched(topics, candidate) : NULL;
    return is_within_limits(topics, candidate) ? DNS_NOERROR : DNS_SERVFAIL;
}

enum dns_rcode topics_check(struct topics *topics, const struct dns_question *question,
                            const struct ip_addr *client, msec_t now)
{
    struct topic_candidate candidate;
    enum dns_rcode rcode = evaluate(topics, question, client, &candidate);
    return rcode == DNS_SERVFAIL &&
                   client_usage_find_heaviest(&topics->usage, candidate.client_hash, now)
               ? DNS_NOERROR
               : rcode;
}

/*
 * Evicts the newest subscriber of the client that holds the most. Returns false if none may be
 * evicted.
 */
static bool evict_heaviest(struct topics *topics, const struct topic_candidate *candidate,
                           msec_t now)
{
    struct cds_hlist_head *heaviest =
        client_usage_find_heaviest(&topics->usage, candidate->client_hash, now);
    if (!heaviest)
        return false;
    struct subscriber *newest = CONTAINER_OF(heaviest->next, struct subscriber, in_usage);
    counter_inc(&topics->counters.subscribers_evicted);
    newest->evict(newest, DNS_SERVFAIL);
    topics->usage.search_at = 0;
    return true;
}

/*
 * Returns a hash of the mDNS question, the links that a watch would ask, and what each link's
 * policy hides from the client. If a reload changes this hash, the subscriber needs another topic.
 */
static uint64_t scope_of(const struct topics *topics, const struct topic_candidate *candidate)
{
    const struct proxy *proxy = topics->context->proxy;
    const struct proxy_question *question = &candidate->located.question;
    uint64_t scope = hash_with(hash_bytes(question->name.wire, question->name.len), question->type);
    uint32_t link = 0;
    for (size_t i = 0;
         (link = locate_next_link(proxy, question, candidate->client, &i)) != LINK_NONE;)
        scope =
            hash_with(scope, (uint64_t)link << 8 |
                                 policy_hidden_from(&proxy->links[link].policy, candidate->client));
    return scope;
}

static struct topic *add_topic(struct topics *topics, const struct topic_candidate *candidate,
                               msec_t now)
{
    struct topic *topic = malloc(sizeof(*topic));
    if (!topic)
        return NULL;
    *topic = (struct topic){.all = topics,
                            .watches = (uint32_t)candidate->links,
                            .client = *candidate->client,
                            .question = candidate->question};
    if (candidate->links > 0)
        topic->watch = topics->io.watch(topics->io.context, topic, &candidate->located.question,
                                        candidate->client,
                                        quota_held(&topics->usage.watches, candidate->client_hash));
    if (candidate->links > 0 && !topic->watch) {
        free(topic);
        return NULL;
    }
    topic->scope = topic->watch ? scope_of(topics, candidate) : 0;
    CDS_INIT_LIST_HEAD(&topic->subscribers);
    timer_init(&topic->timer, on_timer);
    table_add(&topics->by_question, &topic->entry,
              hash_of(&candidate->question.name, candidate->question.type));
    counter_add(&topics->counters.watches, topic->watches);
    counter_inc(&topics->counters.topics);
    refresh(topic, now);
    return topic;
}

static void remove_topic(struct topic *topic, uint64_t last_client)
{
    struct topics *topics = topic->all;
    if (topic->watch) {
        quota_take(&topics->usage.stopping, last_client, topic->watches);
        topics->io.unwatch(topics->io.context, topic->watch,
                           (struct topics_stopping_watch){last_client, topic->watches});
    }
    counter_sub(&topics->counters.watches, topic->watches);
    counter_sub(&topics->counters.topics, 1);
    set_cut(topic, false);
    timer_cancel(topics->timers, &topic->timer);
    table_remove(&topics->by_question, &topic->entry);
    snapshot_release(topic->snapshot);
    free(topic);
}

void topics_watch_ended(struct topics *topics, struct topics_stopping_watch stopping_watch)
{
    quota_release(&topics->usage.stopping, stopping_watch.client_hash, stopping_watch.watches);
}

/*
 * Adds a topic's watches to its oldest subscriber's usage or, without `on`, subtracts them. Callers
 * subtract before they change the list of subscribers, and add afterwards.
 */
static void charge(struct topic *topic, bool on)
{
    if (cds_list_empty(&topic->subscribers))
        return;
    struct client_usage *usage = &topic->all->usage;
    uint64_t oldest =
        CONTAINER_OF(topic->subscribers.next, struct subscriber, in_topic)->client_hash;
    (on ? quota_take : quota_release)(&usage->watches, oldest, topic->watches);
    if (topic->subscribers.next == topic->subscribers.prev)
        (on ? quota_take : quota_release)(&usage->unshared, oldest, topic->watches);
}

/*
 * A topic without a watch has an answer that only a reload or a new directory can change, so such
 * topics can be shared whenever their answers are equal. Returns an equal topic and frees `fresh`,
 * or else returns `fresh`.
 */
static struct topic *merge_static(struct topic *fresh)
{
    const struct dns_question *question = &fresh->question;
    TABLE_FOR_EACH_MATCH(struct topic, topic, entry, &fresh->all->by_question, fresh->entry.hash) {
        if (topic != fresh && !topic->watch &&
            has_question(topic, &question->name, question->type) &&
            are_equal(topic->snapshot, fresh->snapshot)) {
            remove_topic(fresh, 0);
            return topic;
        }
    }
    return fresh;
}

enum dns_rcode topics_subscribe(struct topics *topics, struct subscriber *subscriber,
                                const struct dns_question *question, const struct ip_addr *client,
                                msec_t now)
{
    struct topic_candidate candidate;
    enum dns_rcode rcode = evaluate(topics, question, client, &candidate);
    while (rcode == DNS_SERVFAIL && evict_heaviest(topics, &candidate, now))
        rcode = evaluate(topics, question, client, &candidate);
    struct topic *topic = NULL;
    if (rcode == DNS_NOERROR)
        topic = candidate.topic ? candidate.topic : add_topic(topics, &candidate, now);
    if (!topic) {
        rcode = rcode == DNS_NOERROR ? DNS_SERVFAIL : rcode;
        counter_add(&topics->counters.subscriptions_refused, rcode == DNS_SERVFAIL);
        return rcode;
    }
    if (!topic->watch)
        topic = merge_static(topic);
    else if (candidate.topic &&
             !topic->snapshot) /* no watch reports that a negative entry expired */
        topic->settled =
            topic->withhold_until == 0 &&
            cache_status_of(topics->context, &candidate.located.question, client, now).settled;

    subscriber->topic = topic;
    subscriber->client = *client;
    subscriber->client_hash = candidate.client_hash;
    charge(topic, false);
    cds_list_add_tail(&subscriber->in_topic, &topic->subscribers);
    charge(topic, true);
    cds_hlist_add_head(&subscriber->in_usage,
                       &topics->usage.subscribers[candidate.client_hash % QUOTA_BUCKETS]);
    quota_take(&topics->usage.subscriptions, candidate.client_hash, 1);
    counter_inc(&topics->counters.subscriptions);
    return DNS_NOERROR;
}

void topics_unsubscribe(struct subscriber *subscriber)
{
    struct topic *topic = subscriber->topic;
    if (!topic) { /* revalidate_all() has yet to move the subscriber */
        cds_list_del(&subscriber->in_topic);
        free(subscriber->moving);
        return;
    }
    quota_release(&topic->all->usage.subscriptions, subscriber->client_hash, 1);
    cds_hlist_del(&subscriber->in_usage);
    counter_sub(&topic->all->counters.subscriptions, 1);
    charge(topic, false);
    cds_list_del(&subscriber->in_topic);
    charge(topic, true);
    subscriber->topic = NULL;
    if (cds_list_empty(&topic->subscribers))
        remove_topic(topic, subscriber->client_hash);
}

/* Whether the topic and its watch are still right for `client` under the current configuration. */
static bool suits(const struct topic *topic, const struct ip_addr *client)
{
    struct topic_candidate candidate;
    enum dns_rcode rcode = evaluate(topic->all, &topic->question, client, &candidate);
    return topic->watch && (rcode == DNS_NOERROR || rcode == DNS_SERVFAIL) && candidate.links > 0 &&
           scope_of(topic->all, &candidate) == topic->scope;
}

/*
 * Unsubscribes the subscribers that the topic does not suit any more, and adds them to `moving`. If
 * that is all of them, the topic is freed.
 */
static void revalidate(struct topic *topic, struct cds_list_head *moving, msec_t now)
{
    struct subscriber *subscriber = NULL;
    bool is_valid = suits(topic, &topic->client);
    timer_arm_by(topic->all->timers, &topic->timer, now);
    for (struct cds_list_head *at = topic->subscribers.next; at;) {
        subscriber = CONTAINER_OF(at, struct subscriber, in_topic);
        at = at->next == &topic->subscribers ? NULL : at->next;
        if (is_valid && suits(topic, &subscriber->client))
            continue;
        struct dns_question *question = malloc(sizeof(*question));
        if (question)
            *question = topic->question;
        topics_unsubscribe(subscriber);
        subscriber->moving = question;
        cds_list_add_tail(&subscriber->in_topic, moving);
    }
}

/*
 * Subscribes again, or evicts, each subscriber that its topic does not suit any more. Without
 * `with_watches`, topics that have a watch are skipped.
 */
static void revalidate_all(struct topics *topics, bool with_watches, msec_t now)
{
    struct cds_list_head moving;
    CDS_INIT_LIST_HEAD(&moving);
    TABLE_FOR_EACH(struct topic, topic, entry, &topics->by_question) {
        if (with_watches || !topic->watch)
            revalidate(topic, &moving, now);
    }
    while (!cds_list_empty(&moving)) {
        struct subscriber *subscriber = CONTAINER_OF(moving.next, struct subscriber, in_topic);
        struct dns_question *question = subscriber->moving;
        cds_list_del_init(&subscriber->in_topic);
        subscriber->moving = NULL;
        enum dns_rcode rcode =
            question ? topics_subscribe(topics, subscriber, question, &subscriber->client, now)
                     : DNS_SERVFAIL;
        free(question);
        if (rcode == DNS_NOERROR)
            subscriber->changed(subscriber, now);
        else
            subscriber->evict(subscriber, rcode);
    }
}

void topics_reconfigure(struct topics *topics, size_t subscriptions_max, msec_t now)
{
    topics->subscriptions_max = subscriptions_max;
    revalidate_all(topics, true, now);
}

void topics_follow_directory(struct topics *topics, msec_t now)
{
    revalidate_all(topics, false, now);
}

size_t topics_list(const struct topics *topics, struct topics_entry *entries, size_t most)
{
    size_t count = 0;
    const struct subscriber *subscriber = NULL;
    TABLE_FOR_EACH(struct topic, topic, entry, &topics->by_question) {
        cds_list_for_each_entry(subscriber, &topic->subscribers, in_topic) {
            if (count == most)
                return count;
            entries[count++] =
                (struct topics_entry){subscriber->client, subscriber->protocol,
                                      snapshot_count(topic->snapshot), topic->question};
        }
    }
    return count;
}

struct snapshot *topic_snapshot(const struct topic *topic)
{
    return topic->snapshot;
}

bool topic_is_settled(const struct topic *topic, msec_t now)
{
    return topic->settled && now >= topic->withhold_until;
}

struct topics *topics_new(const struct proxy_context *context, struct timers *timers,
                          const struct topics_io *io, size_t subscriptions_max)
{
    struct topics *topics = calloc(1, sizeof(*topics));
    if (!topics)
        return NULL;
    topics->context = context;
    topics->timers = timers;
    topics->io = *io;
    topics->subscriptions_max = subscriptions_max;
    return topics;
}

void topics_free(struct topics *topics)
{
    if (topics)
        table_free(&topics->by_question);
    free(topics);
}

const struct topics_counters *topics_counters(const struct topics *topics)
{
    return &topics->counters;
}

const struct client_usage *topics_usage(const struct topics *topics)
{
    return &topics->usage;
}
