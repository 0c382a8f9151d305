#include "control/link_monitor.h"

#include <openssl/sha.h>
#include <pthread.h>
#include <stdlib.h>

#include "control/hostname_advert.h"
#include "link/links.h"

#define SWEEP_GAP     SECONDS(1)
#define SWEEP_SOON    50
#define DEEDS_A_SWEEP 64 /* links that are sent something; the rest wait for the next */

struct post {
    struct sense sense;
    struct sense_view view; /* written under the lock */
    struct herald herald;
    msec_t probe_at;
};

struct scout {
    struct links *links;
    struct mdns_errands *errands;
    struct timer timer;
    uint64_t id;
    pthread_mutex_t lock;
    atomic_bool has_news;
    struct scout_counters counters;
    struct post posts[]; /* by link */
};

/* Nobody who hears it can tell the node's ID, or the number of another of its links. */
static uint64_t token_of(uint64_t id, uint32_t link)
{
    uint8_t input[sizeof(id) + sizeof(link)];
    uint8_t digest[SHA256_DIGEST_LENGTH] = {0};
    struct writer out = writer_of(input, sizeof(input));
    struct reader in = reader_of(digest, sizeof(digest));
    write_u64(&out, id);
    write_u32(&out, link);
    SHA256(input, sizeof(input), digest);
    return read_u64(&in) | 1;
}

static void hurry(struct scout *scout, msec_t now)
{
    timer_arm_by(scout->links->stack.timers, &scout->timer, now + SWEEP_SOON);
}

static bool send_beacon(struct scout *scout, uint32_t link, msec_t now)
{
    uint8_t beacon[SENSE_BEACON_LEN];
    struct mdns_io io = links_io(scout->links);
    if (!sense_write_beacon(&scout->posts[link].sense, beacon, now))
        return false;
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++) {
        if (io.room(io.context, link, family) >= sizeof(beacon))
            io.send(io.context, link, family, beacon, sizeof(beacon));
    }
    counter_inc(&scout->counters.beacons_sent);
    return true;
}

static bool act_on(struct scout *scout, uint32_t link, msec_t now)
{
    static const struct dns_name types = DNS_NAME_LITERAL("\11_services\7_dns-sd\4_udp\5local");
    const struct config *config = scout->links->config;
    struct post *post = &scout->posts[link];
    if (!net_host_has_started(&scout->links->all[link].host))
        return false;
    bool probes = config->network.probe > 0 && !post->view.has_devices && now >= post->probe_at &&
                  mdns_refresh(scout->errands, link, &types, DNS_PTR, now);
    post->probe_at = probes ? now + config->network.probe : post->probe_at;
    counter_add(&scout->counters.links_probed, probes);
    bool beacons = config->network.etcd.endpoint_count > 0 && send_beacon(scout, link, now);
    return herald_tend(&post->herald, config, link, scout->links->responder, now) || probes ||
           beacons;
}

static void on_sweep(struct timer *timer, msec_t now)
{
    struct scout *scout = CONTAINER_OF(timer, struct scout, timer);
    const struct config *config = scout->links->config;
    size_t deeds = 0;
    for (uint32_t i = 0; i < config->link_count; i++) {
        struct post *post = &scout->posts[config->link_order[i]];
        struct sense_view view = sense_view(&post->sense, config->network.quiet, now);
        if (memcmp(&view, &post->view, sizeof(view)) != 0) {
            pthread_mutex_lock(&scout->lock);
            post->view = view;
            scout->has_news = true;
            pthread_mutex_unlock(&scout->lock);
        }
        deeds += deeds < DEEDS_A_SWEEP && act_on(scout, config->link_order[i], now);
    }
    timer_arm(scout->links->stack.timers, timer,
              now + (deeds < DEEDS_A_SWEEP ? SWEEP_GAP : SWEEP_SOON));
}

struct scout *scout_new(struct links *links, struct mdns_errands *errands,
                        const struct facts *facts, msec_t now)
{
    struct scout *scout = calloc(1, sizeof(*scout) + facts->link_slots * sizeof(scout->posts[0]));
    if (!scout)
        return NULL;
    scout->links = links;
    scout->errands = errands;
    pthread_mutex_init(&scout->lock, NULL);
    timer_init(&scout->timer, on_sweep);
    for (uint32_t link = 0; link < facts->link_slots; link++)
        scout->posts[link].view = facts->links[link].seen;
    scout_reconfigure(scout, now);
    return scout;
}

void scout_reconfigure(struct scout *scout, msec_t now)
{
    const struct config *config = scout ? scout->links->config : NULL;
    if (!config)
        return;
    pthread_mutex_lock(&scout->lock);
    for (uint32_t link = 0; link < config->link_slots; link++) {
        struct post *post = &scout->posts[link];
        if (!config->links[link].name) {
            herald_withdraw(&post->herald, now);
            *post = (struct post){0};
        } else if (post->sense.token == 0 || scout->id != config->network.id) {
            sense_init(&post->sense, token_of(config->network.id, link), &post->view, now);
            post->view = sense_view(&post->sense, config->network.quiet, now);
        }
    }
    scout->has_news = true;
    pthread_mutex_unlock(&scout->lock);
    scout->id = config->network.id;
    hurry(scout, now);
}

void scout_stop(struct scout *scout, msec_t now)
{
    if (!scout)
        return;
    timer_cancel(scout->links->stack.timers, &scout->timer);
    for (uint32_t link = 0; link < scout->links->config->link_slots; link++)
        herald_withdraw(&scout->posts[link].herald, now);
    scout->links->scout = NULL;
}

void scout_free(struct scout *scout)
{
    if (scout)
        timer_cancel(scout->links->stack.timers, &scout->timer);
    free(scout);
}

bool scout_hear_mdns(struct scout *scout, uint32_t link, const uint8_t *message, size_t len,
                     msec_t now)
{
    if (!scout)
        return false;
    struct post *post = &scout->posts[link];
    bool is_beacon = sense_hear_mdns(&post->sense, message, len, now);
    counter_add(&scout->counters.beacons_heard, is_beacon);
    if (is_beacon || (!post->view.has_devices && post->sense.answered_at == now))
        hurry(scout, now);
    return is_beacon;
}

void scout_hear_router(struct scout *scout, uint32_t link, const struct net_frame *frame,
                       msec_t now)
{
    if (scout && scout->links->config->links[link].learns_prefixes)
        counter_add(&scout->counters.prefixes_refused,
                    sense_hear_router(&scout->posts[link].sense, frame, now));
}

void scout_link_started(struct scout *scout, uint32_t link, msec_t now)
{
    if (!scout)
        return;
    sense_restart(&scout->posts[link].sense, now);
    hurry(scout, now);
}

unsigned scout_report(struct scout *scout, struct facts *facts)
{
    unsigned news = 0;
    if (!scout->has_news)
        return 0;
    pthread_mutex_lock(&scout->lock);
    scout->has_news = false;
    for (uint32_t link = 0; link < facts->link_slots; link++) {
        const struct sense_view *view = &scout->posts[link].view;
        struct sense_view *seen = &facts->links[link].seen;
        news |= memcmp(seen, view, sizeof(*view)) != 0 ? SCOUT_NEWS : 0;
        news |= memcmp(seen->prefixes, view->prefixes, sizeof(view->prefixes)) != 0
                    ? SCOUT_NEW_PREFIXES
                    : 0;
        *seen = *view;
    }
    pthread_mutex_unlock(&scout->lock);
    return news;
}

const struct scout_counters *scout_counters(const struct scout *scout)
{
    static const struct scout_counters none;
    return scout ? &scout->counters : &none;
}
