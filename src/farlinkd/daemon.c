#include "daemon.h"

#include <errno.h>
#include <libgen.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/signalfd.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "admin/health.h"
#include "admin/http.h"
#include "admin/stats_socket.h"
#include "base/log.h"
#include "cluster/cluster.h"
#include "config/key_file.h"
#include "os/account.h"
#include "os/alloc_reserve.h"
#include "os/clock.h"
#include "os/logger.h"
#include "os/system.h"
#include "os/thread.h"
#include "reload.h"
#include "store/keys.h"

#define TICKS_PER_SECOND 4
/*
 * The smallest jump of the system clock that the daemon reacts to, in seconds. The validity period
 * of a DNSSEC signature has a far larger margin.
 */
#define CLOCK_STEP_MIN 60

struct daemon {
    struct running running;
    int signals; /* a signalfd */
    struct event_base *base;
    struct event *on_signal;
    struct event *on_tick;
    uint64_t ticks;
    time_t clock_offset; /* clock_offset() at start-up, or at the last jump of the clock */
    struct account account;
    struct dispatcher *dispatcher;
    struct stats_socket *stats_socket;
    struct http *http;
};

static void on_signal(evutil_socket_t fd, short events, void *argument)
{
    (void)events;
    struct daemon *daemon = argument;
    struct signalfd_siginfo info;
    if (read(fd, &info, sizeof(info)) != sizeof(info))
        return;
    if (info.ssi_signo == SIGHUP) {
        reload(&daemon->running);
        return;
    }
    log_info("stopping");
    sd_notify(false, "STOPPING=1");
    event_base_loopbreak(daemon->base);
}

/*
 * Creates the event loop, and routes signals to it. Call before any other thread exists, so that
 * all threads inherit the signal mask. A signal during start-up stays pending until the loop runs.
 */
static bool catch_signals(struct daemon *daemon)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGTERM);
    sigaddset(&set, SIGINT);
    sigaddset(&set, SIGHUP);
    sigprocmask(SIG_BLOCK, &set, NULL);
    signal(SIGPIPE, SIG_IGN);
    daemon->signals = signalfd(-1, &set, SFD_NONBLOCK | SFD_CLOEXEC);
    alloc_reserve_install();
    daemon->base = event_base_new();
    if (daemon->signals >= 0 && daemon->base)
        daemon->on_signal =
            event_new(daemon->base, daemon->signals, EV_READ | EV_PERSIST, on_signal, daemon);
    return (daemon->on_signal && event_add(daemon->on_signal, NULL) == 0) ||
           log_failure("cannot make an event loop");
}

static void log_ports(const struct daemon_state *parts)
{
    const struct config *config = parts->config;
    for (size_t i = 0; i < config->port_count; i++) {
        const struct port_info *info = dataplane_port(parts->dataplane, i);
        char mac[NET_MAC_TEXT_SIZE];
        log_info("port %s: %s through %s, %s, MTU %u", config->ports[i].name,
                 config->ports[i].device, info->driver, net_mac_format(&info->mac, mac), info->mtu);
    }
    char zone[DNS_NAME_TEXT_SIZE];
    if (config->link_count == 0)
        return;
    dns_name_format(&config->proxy.links[config->link_order[0]].zone, zone);
    if (config->link_count == 1)
        log_info("link %s is the zone %s", config->links[config->link_order[0]].name, zone);
    else
        log_info("%u links, the first of them the zone %s", config->link_count, zone);
}

/*
 * Creates the signer, the SRP worker, and the control thread's state, which refers to both.
 * `parts->control` stays NULL after a failure.
 */
static void make_control(void *argument)
{
    struct running *running = argument;
    struct daemon_state *parts = &running->parts;
    parts->signer = signer_new(parts->config);
    if (!parts->signer ||
        (parts->config->srp.enabled && !(parts->srp_worker = srp_worker_new(parts->config))))
        return;
    parts->control =
        control_new(parts->config, &running->link_tables, parts->dataplane, parts->signer,
                    parts->srp_worker, parts->cluster ? parts->cluster->node_state : NULL);
}

/* Creates the cluster, the dataplane and the state of each thread. start_threads() runs them. */
static bool create_parts(struct daemon *daemon)
{
    struct daemon_state *parts = &daemon->running.parts;
    struct link_tables *tables = &daemon->running.link_tables;
    const struct config *config = parts->config;
    if (!account_find(config->user, &daemon->account))
        return false;
    if (config->state && !system_make_folder(config->state, 0750))
        return log_failure("server.state: cannot make the folder %s: %s", config->state,
                           strerror(errno));
    if (config->network.enabled &&
        !(parts->cluster = cluster_new(daemon->base, config, reload_rebuilt, &daemon->running)))
        return false;
    config = parts->config;
    link_tables_init(tables, config->registry.count);
    if (!keys_provide(parts->config, NULL) || !(parts->dataplane = dataplane_open(config, tables)))
        return false;
    log_ports(parts);
    account_run_unprivileged(make_control, &daemon->running);
    if (!parts->control ||
        !(parts->builder = builder_new(tables, parts->dataplane, parts->control)))
        return false;
    parts->stream = stream_new(parts->config, tables, parts->dataplane, parts->control);
    return parts->stream && (!parts->cluster || cluster_open(parts->cluster, parts->dataplane,
                                                             parts->control, parts->stream));
}

static bool open_admin(struct daemon *daemon)
{
    struct daemon_state *parts = &daemon->running.parts;
    parts->reload = reload;
    parts->reload_context = &daemon->running;
    parts->started_at = clock_msec();
    bool wants_http = parts->config->http.port != 0;
    daemon->dispatcher = dispatcher_new(daemon->base, parts);
    if (!daemon->dispatcher || !incomplete_open(&parts->incomplete, &daemon->running.link_tables))
        return log_failure("out of memory");
    daemon->stats_socket = stats_socket_open(daemon->base, parts, daemon->dispatcher);
    if (daemon->stats_socket && wants_http)
        daemon->http = http_open(daemon->base, parts, daemon->dispatcher);
    return daemon->stats_socket && (daemon->http || !wants_http);
}

/* Gives the daemon's user the stats socket at `path` and, if possible, its folder. */
static bool chown_socket(const struct account *account, const char *path)
{
    char folder[PATH_MAX];
    char name[PATH_MAX];
    snprintf(folder, sizeof(folder), "%s", path);
    snprintf(name, sizeof(name), "%s", path);
    return account_chown_folder(account, dirname(folder), (const char *[]){basename(name), NULL});
}

static void warn_if_unreadable(const char *path)
{
    if (geteuid() != 0 && path && access(path, R_OK) != 0)
        log_warning("%s is closed to the daemon's user, so a reload will be refused", path);
}

/*
 * Gives the daemon's files to its user, changes to that user, and checks that the files that the
 * daemon reads later are still readable.
 */
static bool drop_root(struct daemon *daemon)
{
    static const char *const stored[] = {"tls-", "dnssec-", "registrations.", "network.", NULL};
    const struct config *config = daemon->running.parts.config;
    const struct account *account = &daemon->account;
    const char *reread[] = {daemon->running.parts.file, config->links_file, config->tls.certificate,
                            config->tls.key};
    bool changes_network = false;
    for (const struct config_port *port = config->ports; port < config->ports + config->port_count;
         port++)
        changes_network |= port->driver <= DRIVER_AF_PACKET || port->service.address_count > 0;
    if ((config->state && !account_chown_folder(account, config->state, stored)) ||
        (stats_socket_path(daemon->stats_socket) &&
         !chown_socket(account, stats_socket_path(daemon->stats_socket))) ||
        !account_drop_privileges(account, changes_network))
        return false;
    for (size_t i = 0; i < ARRAY_LEN(reread); i++)
        warn_if_unreadable(reread[i]);
    const struct etcd_settings *etcd = &config->network.etcd;
    const char *for_etcd[] = {etcd->ca, etcd->certificate, etcd->key};
    for (size_t i = 0; i < ARRAY_LEN(for_etcd); i++) {
        if (for_etcd[i] && access(for_etcd[i], R_OK) != 0)
            return log_failure("network.tls: the daemon's user cannot read %s: %s", for_etcd[i],
                               strerror(errno));
    }
    for (size_t i = 0; config->dnssec.enabled && i < config->dnssec.file_count; i++) {
        char name[PATH_MAX];
        warn_if_unreadable(key_file_name(name, config->dnssec.files[i], ".private"));
    }
    return true;
}

/* Returns wall-clock time minus monotonic time, in seconds. */
static time_t clock_offset(void)
{
    return time(NULL) - (time_t)(clock_msec() / SECONDS(1));
}

/*
 * If the system clock has jumped, discards the stored signatures and cached replies, and tells the
 * SRP worker, because all three depend on wall-clock time.
 */
static void check_clock(struct daemon *daemon)
{
    time_t offset = clock_offset();
    if (labs(offset - daemon->clock_offset) < CLOCK_STEP_MIN)
        return;
    log_info("the clock has moved by %ld s", offset - daemon->clock_offset);
    daemon->clock_offset = offset;
    signer_forget(daemon->running.parts.signer);
    control_invalidate_replies(daemon->running.parts.control, NULL);
    srp_worker_follow_clock(daemon->running.parts.srp_worker);
    daemon->running.parts.clock_steps++;
}

/*
 * Does the main thread's periodic work. While any thread has stalled, the daemon does not notify
 * systemd's watchdog, so systemd restarts it.
 */
static void on_tick(evutil_socket_t fd, short events, void *argument)
{
    (void)fd;
    (void)events;
    struct daemon *daemon = argument;
    struct daemon_state *parts = &daemon->running.parts;
    uint64_t tick = daemon->ticks++;
    control_check_ports(parts->control);
    cluster_tick(parts->cluster);
    if (tick % ((uint64_t)TICKS_PER_SECOND * TOTALS_STEP) == 0)
        totals_ring_add(&parts->totals_ring, health_totals(parts), clock_msec());
    if (tick % TICKS_PER_SECOND != 0)
        return;
    threads_check();
    dataplane_report_losses(parts->dataplane);
    incomplete_update(parts, clock_msec());
    logger_tick();
    if (threads_stalled(0))
        return;
    sd_notify(false, "WATCHDOG=1");
    check_clock(daemon);
}

static bool start_ticking(struct daemon *daemon)
{
    struct timeval period = {.tv_usec = 1000000 / TICKS_PER_SECOND};
    daemon->on_tick = event_new(daemon->base, -1, EV_PERSIST, on_tick, daemon);
    return (daemon->on_tick && event_add(daemon->on_tick, &period) == 0) ||
           log_failure("out of memory");
}

static bool start_threads(struct daemon *daemon)
{
    struct daemon_state *parts = &daemon->running.parts;
    struct doorbell *bells[DATAPLANE_SLOW_PATHS] = {
        [SLOW_PATH_CONTROL] = control_bell(parts->control),
        [SLOW_PATH_STREAM] = stream_bell(parts->stream),
    };
    const struct proxy_context *context = control_context(parts->control);
    return dataplane_start(parts->dataplane, context, bells, builder_bell(parts->builder)) &&
           builder_start(parts->builder, context) && signer_start(parts->signer, context) &&
           srp_worker_start(parts->srp_worker) && control_start(parts->control) &&
           stream_start(parts->stream) && start_ticking(daemon);
}

/*
 * Stops the threads, each before those that it sends work to, and only then frees their state. This
 * also works after a start-up that failed part of the way.
 */
static void shut_down(struct daemon *daemon)
{
    struct daemon_state *parts = &daemon->running.parts;
    http_close(daemon->http);
    stats_socket_close(daemon->stats_socket);
    cluster_stop(parts->cluster);
    stream_stop(parts->stream);
    signer_stop(parts->signer);
    srp_worker_stop(parts->srp_worker);
    control_stop(parts->control);
    builder_stop(parts->builder); /* last, since the control thread hands it misses to the end */
    dataplane_stop(parts->dataplane);
    dispatcher_free(daemon->dispatcher);
    incomplete_close(&parts->incomplete);
    stream_free(parts->stream);
    builder_free(parts->builder);
    control_free(parts->control);
    srp_worker_free(parts->srp_worker);
    signer_free(parts->signer);
    dataplane_close(parts->dataplane);
    cluster_free(parts->cluster);
    if (daemon->on_tick)
        event_free(daemon->on_tick);
    if (daemon->on_signal)
        event_free(daemon->on_signal);
    if (daemon->base)
        event_base_free(daemon->base);
    close(daemon->signals);
    if (parts->config != daemon->running.first)
        config_free(parts->config);
    if (daemon->running.first != daemon->running.given)
        config_free(daemon->running.first);
}

bool daemon_run(struct config *config, const char *file)
{
    struct daemon daemon = {
        .running = {.parts = {.file = file, .config = config}, .given = config, .first = config},
        .clock_offset = clock_offset()};
    log_set_level(config->log_level);
    bool started = catch_signals(&daemon) && create_parts(&daemon) && open_admin(&daemon) &&
                   drop_root(&daemon) && start_threads(&daemon);
    if (started) {
        system_trim_heap();
        log_info("ready");
        logger_limit();
        sd_notify(false, "READY=1");
        event_base_dispatch(daemon.base);
    }
    shut_down(&daemon);
    return started;
}
