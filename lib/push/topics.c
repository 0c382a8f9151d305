#include "push/topics.h"

#include <stdlib.h>

#include "base/hash.h"
#include "base/table.h"
#include "proxy/cache_status.h"

#define SETTLE_SLACK SECONDS(1) /* as for a query: the follow-ups' turn at the link's rate */
#define RETRY_PERIOD SECONDS(1) /* without memory */

struct topic {
    struct topics *all;
    struct table_entry entry;
    struct cds_list_head subscribers;
    struct snapshot *snapshot;
    struct timer timer;
    msec_t held_until; /* 0 unless a host that decides what is shown is being asked */
    bool settled;
    void *watch; /* NULL if no link has a say in the answer */
    uint32_t watches;
    uint64_t scope;               /* see scope_of() */
    struct ip_addr client;        /* the first subscriber's, which stands for the rest */
    struct dns_question question; /* folded */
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
    uint8_t reply[TOPICS_ANSWER_MAX];
};

static uint64_t hash_of(const struct dns_name *name, uint16_t type)
{
    return hash_with(hash_bytes(name->wire, name->len), type);
}

static bool is_about(const struct topic *topic, const struct dns_name *name, uint16_t type)
{
    return topic->question.type == type && dns_name_equal(&topic->question.name, name);
}

static bool are_equal(const struct snapshot *a, const struct snapshot *b)
{
    struct changes changes = {.from = a, .to = b};
    struct change change;
    return !changes_next(&changes, &change);
}

/* A query would wait while a host is in doubt, and so do its records; but not for ever. */
static bool is_held(struct topic *topic, const struct proxy_live_status *live_status, msec_t now)
{
    if (!live_status->in_doubt)
        topic->held_until = 0;
    else if (topic->held_until == 0)
        topic->held_until = now + topic->all->context->proxy->timing.missing_type + SETTLE_SLACK;
    if (now < topic->held_until)
        timer_arm_by(topic->all->timers, &topic->timer, topic->held_until);
    return now < topic->held_until;
}

static void refresh(struct topic *topic, msec_t now)
{
    struct topics *topics = topic->all;
    struct snapshot *snapshot = NULL;
    struct proxy_live_status live_status;
    size_t len = proxy_answer_live(topics->context, &topic->question, &topic->client, now,
                                   topics->reply, sizeof(topics->reply), &live_status);
    counter_add(&topics->counters.answers_cut, live_status.cut);
    bool held = is_held(topic, &live_status, now);
    if (!snapshot_read(topics->reply, len, held, topic->snapshot, &topics->snapshot_bytes,
                       &snapshot)) {
        timer_arm_by(topics->timers, &topic->timer, now + RETRY_PERIOD);
        return;
    }
    bool differs = !are_equal(topic->snapshot, snapshot);
    bool was_settled = topic->settled;
    topic->settled = live_status.settled && !held;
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

static void refresh_all(struct topics *topics, const struct dns_name *name, uint16_t type,
                        msec_t now)
{
    uint64_t hash = hash_of(name, type);
    TABLE_FOR_EACH_MATCH(struct topic, topic, entry, &topics->by_question, hash) {
        if (topic->watch && is_about(topic, name, type))
            refresh(topic, now);
    }
}

/* Topics that one change touches go together, so that a client with both is told once. */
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

/* What a client asks for, and what stands in its way. */
struct wish {
    struct dns_question question;
    const struct ip_addr *client;
    uint64_t client_hash;
    struct locate_result located;
    size_t links;
    struct topic *topic; /* one with a watch that it could join */
};

static struct topic *find_watched(const struct topics *topics, const struct wish *wish)
{
    const struct dns_question *question = &wish->question;
    uint64_t hash = hash_of(&question->name, question->type);
    TABLE_FOR_EACH_MATCH(struct topic, topic, entry, &topics->by_question, hash) {
        if (topic->watch && is_about(topic, &question->name, question->type) &&
            locate_shows_alike(topics->context->proxy, &wish->located.question, &topic->client,
                               wish->client))
            return topic;
    }
    return NULL;
}

static bool has_place(const struct topics *topics, const struct wish *wish)
{
    const struct client_usage *usage = &topics->usage;
    uint64_t client = wish->client_hash;
    if (!quota_admits(&usage->subscriptions, client, topics->subscriptions_max))
        return false;
    if (wish->topic || wish->links == 0)
        return true;
    /* Evictions add to what is being stopped, so that is held only against those who have some. */
    return topics->snapshot_bytes < TOPICS_SNAPSHOT_MAX &&
           share_admits(quota_held(&usage->watches, client), usage->watches.total + wish->links - 1,
                        TOPICS_WATCHES) &&
           (quota_held(&usage->stopping, client) == 0 ||
            quota_admits(&usage->stopping, client, TOPICS_WATCHES));
}

static enum dns_rcode consider(struct topics *topics, const struct dns_question *question,
                               const struct ip_addr *client, struct wish *wish)
{
    const struct proxy *proxy = topics->context->proxy;
    if (!prefix_set_contains(&proxy->allow, client) ||
        (question->class != DNS_IN && question->class != DNS_CLASS_ANY) ||
        (!dns_type_is_data(question->type) && question->type != DNS_ANY))
        return DNS_REFUSED;
    wish->question.type = question->type;
    wish->question.class = DNS_IN;
    dns_name_fold(&wish->question.name, &question->name);
    wish->client = client;
    wish->client_hash = ip_client_hash(client);
    locate(proxy, &question->name, question->type, client, &wish->located);
    if (locate_is_elsewhere(&wish->located) || wish->located.source == SOURCE_PROHIBITED)
        return DNS_NOTAUTH;

    bool watched = wish->located.source == SOURCE_LINKS;
    wish->links = watched ? locate_link_count(proxy, &wish->located.question, client) : 0;
    wish->topic = watched ? find_watched(topics, wish) : NULL;
    return has_place(topics, wish) ? DNS_NOERROR : DNS_SERVFAIL;
}

enum dns_rcode topics_check(struct topics *topics, const struct dns_question *question,
                            const struct ip_addr *client, msec_t now)
{
    struct wish wish;
    enum dns_rcode rcode = consider(topics, question, client, &wish);
    return rcode == DNS_SERVFAIL &&
                   client_usage_find_heaviest(&topics->usage, wish.client_hash, now)
               ? DNS_NOERROR
               : rcode;
}

static bool make_place(struct topics *topics, const struct wish *wish, msec_t now)
{
    struct cds_hlist_head *heaviest =
        client_usage_find_heaviest(&topics->usage, wish->client_hash, now);
    if (!heaviest)
        return false;
    struct subscriber *newest = CONTAINER_OF(heaviest->next, struct subscriber, in_usage);
    counter_inc(&topics->counters.subscribers_evicted);
    newest->evict(newest, DNS_SERVFAIL);
    topics->usage.search_at = 0;
    return true;
}

/* A digest of what a watch would ask, on which links, and of what the client is not shown there. */
static uint64_t scope_of(const struct topics *topics, const struct wish *wish)
{
    const struct proxy *proxy = topics->context->proxy;
    const struct proxy_question *question = &wish->located.question;
    uint64_t scope = hash_with(hash_bytes(question->name.wire, question->name.len), question->type);
    uint32_t link = 0;
    for (size_t i = 0;
         (link = locate_next_link(proxy, question, wish->client, &i)) != ZONE_NO_LINK;)
        scope = hash_with(scope, (uint64_t)link << 8 |
                                     policy_hidden_from(&proxy->links[link].policy, wish->client));
    return scope;
}

static struct topic *add_topic(struct topics *topics, const struct wish *wish, msec_t now)
{
    struct topic *topic = malloc(sizeof(*topic));
    if (!topic)
        return NULL;
    *topic = (struct topic){.all = topics,
                            .watches = (uint32_t)wish->links,
                            .client = *wish->client,
                            .question = wish->question};
    if (wish->links > 0)
        topic->watch =
            topics->io.watch(topics->io.context, topic, &wish->located.question, wish->client,
                             quota_held(&topics->usage.watches, wish->client_hash));
    if (wish->links > 0 && !topic->watch) {
        free(topic);
        return NULL;
    }
    topic->scope = topic->watch ? scope_of(topics, wish) : 0;
    CDS_INIT_LIST_HEAD(&topic->subscribers);
    timer_init(&topic->timer, on_timer);
    table_add(&topics->by_question, &topic->entry,
              hash_of(&wish->question.name, wish->question.type));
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
    timer_cancel(topics->timers, &topic->timer);
    table_remove(&topics->by_question, &topic->entry);
    snapshot_release(topic->snapshot);
    free(topic);
}

void topics_watch_ended(struct topics *topics, struct topics_stopping_watch stopping_watch)
{
    quota_release(&topics->usage.stopping, stopping_watch.client_hash, stopping_watch.watches);
}

/* Before a topic's subscribers change, its watches are taken off the oldest; then they go back. */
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

/* An answer that the configuration gives never changes, so equal ones make one topic. */
static struct topic *merge_fixed(struct topic *fresh)
{
    const struct dns_question *question = &fresh->question;
    TABLE_FOR_EACH_MATCH(struct topic, topic, entry, &fresh->all->by_question, fresh->entry.hash) {
        if (topic != fresh && !topic->watch && is_about(topic, &question->name, question->type) &&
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
    struct wish wish;
    enum dns_rcode rcode = consider(topics, question, client, &wish);
    while (rcode == DNS_SERVFAIL && make_place(topics, &wish, now))
        rcode = consider(topics, question, client, &wish);
    struct topic *topic = NULL;
    if (rcode == DNS_NOERROR)
        topic = wish.topic ? wish.topic : add_topic(topics, &wish, now);
    if (!topic) {
        rcode = rcode == DNS_NOERROR ? DNS_SERVFAIL : rcode;
        counter_add(&topics->counters.subscriptions_refused, rcode == DNS_SERVFAIL);
        return rcode;
    }
    if (!topic->watch)
        topic = merge_fixed(topic);
    else if (wish.topic && !topic->snapshot) /* a remembered denial ends with no news */
        topic->settled =
            topic->held_until == 0 &&
            cache_status_of(topics->context, &wish.located.question, client, now).settled;

    subscriber->topic = topic;
    subscriber->client = *client;
    subscriber->client_hash = wish.client_hash;
    charge(topic, false);
    cds_list_add_tail(&subscriber->in_topic, &topic->subscribers);
    charge(topic, true);
    cds_hlist_add_head(&subscriber->in_usage,
                       &topics->usage.subscribers[wish.client_hash % QUOTA_BUCKETS]);
    quota_take(&topics->usage.subscriptions, wish.client_hash, 1);
    counter_inc(&topics->counters.subscriptions);
    return DNS_NOERROR;
}

void topics_unsubscribe(struct subscriber *subscriber)
{
    struct topic *topic = subscriber->topic;
    if (!topic) { /* it is being moved */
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

static bool stays(const struct topic *topic, const struct ip_addr *client)
{
    struct wish wish;
    enum dns_rcode rcode = consider(topic->all, &topic->question, client, &wish);
    return topic->watch && (rcode == DNS_NOERROR || rcode == DNS_SERVFAIL) && wish.links > 0 &&
           scope_of(topic->all, &wish) == topic->scope;
}

/* The topic is gone after this if all of its subscribers are. */
static void review(struct topic *topic, struct cds_list_head *moving, msec_t now)
{
    struct subscriber *subscriber = NULL;
    bool is_sound = stays(topic, &topic->client);
    timer_arm_by(topic->all->timers, &topic->timer, now);
    for (struct cds_list_head *at = topic->subscribers.next; at;) {
        subscriber = CONTAINER_OF(at, struct subscriber, in_topic);
        at = at->next == &topic->subscribers ? NULL : at->next;
        if (is_sound && stays(topic, &subscriber->client))
            continue;
        struct dns_question *question = malloc(sizeof(*question));
        if (question)
            *question = topic->question;
        topics_unsubscribe(subscriber);
        subscriber->moving = question;
        cds_list_add_tail(&subscriber->in_topic, moving);
    }
}

static void review_all(struct topics *topics, bool with_watches, msec_t now)
{
    struct cds_list_head moving;
    CDS_INIT_LIST_HEAD(&moving);
    TABLE_FOR_EACH(struct topic, topic, entry, &topics->by_question) {
        if (with_watches || !topic->watch)
            review(topic, &moving, now);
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
    review_all(topics, true, now);
}

void topics_follow_directory(struct topics *topics, msec_t now)
{
    review_all(topics, false, now);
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
    return topic->settled && now >= topic->held_until;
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
