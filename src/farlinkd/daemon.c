#include "daemon.h"

#include <errno.h>
#include <signal.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "admin/admin.h"
#include "base/log.h"
#include "os/clock.h"
#include "os/system.h"
#include "reload.h"

#define PORT_CHECK_USEC 250000

struct daemon {
    struct running parts;
    int signals;
    struct event_base *base;
    struct event *on_signal;
    struct event *port_check;
    struct admin *admin;
};

static void on_signal(evutil_socket_t fd, short events, void *argument)
{
    (void)events;
    struct daemon *daemon = argument;
    struct signalfd_siginfo info;
    if (read(fd, &info, sizeof(info)) != sizeof(info))
        return;
    if (info.ssi_signo == SIGHUP) {
        reload(&daemon->parts);
        return;
    }
    log_info("stopping");
    event_base_loopbreak(daemon->base);
}

/* Before any other thread exists, so that all inherit the mask. A signal waits for the loop. */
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
    daemon->base = event_base_new();
    if (daemon->signals >= 0 && daemon->base)
        daemon->on_signal =
            event_new(daemon->base, daemon->signals, EV_READ | EV_PERSIST, on_signal, daemon);
    return (daemon->on_signal && event_add(daemon->on_signal, NULL) == 0) ||
           log_failure("cannot make an event loop");
}

static void log_ports(const struct daemon *daemon)
{
    const struct config *config = daemon->parts.config;
    for (size_t i = 0; i < config->port_count; i++) {
        const struct port_info *info = dataplane_port(daemon->parts.dataplane, i);
        char mac[NET_MAC_TEXT_SIZE];
        log_info("port %s: %s through %s, %s, MTU %u", config->ports[i].name,
                 config->ports[i].device, info->driver, net_mac_format(&info->mac, mac), info->mtu);
    }
    char zone[DNS_NAME_TEXT_SIZE];
    dns_name_format(&config->proxy.links[config->link_order[0]].zone, zone);
    if (config->link_count == 1)
        log_info("link %s is the zone %s", config->links[config->link_order[0]].name, zone);
    else
        log_info("%u links, the first of them the zone %s", config->link_count, zone);
}

static bool assemble(struct daemon *daemon)
{
    const struct config *config = daemon->parts.config;
    if (config->state && !system_make_folder(config->state, 0750))
        return log_failure("server.state: cannot make the folder %s: %s", config->state,
                           strerror(errno));
    daemon->parts.dataplane = dataplane_open(config);
    if (!daemon->parts.dataplane)
        return false;
    log_ports(daemon);
    daemon->parts.control = control_new(config, daemon->parts.dataplane);
    if (!daemon->parts.control)
        return false;
    daemon->parts.stream =
        stream_new(daemon->parts.config, daemon->parts.dataplane, daemon->parts.control);
    if (!daemon->parts.stream)
        return false;
    daemon->parts.started_at = clock_msec();
    daemon->admin = admin_open(daemon->base, &daemon->parts);
    return daemon->admin != NULL;
}

static void on_port_check(evutil_socket_t fd, short events, void *control)
{
    (void)fd;
    (void)events;
    control_check_ports(control);
}

static bool watch_ports(struct daemon *daemon)
{
    daemon->port_check =
        event_new(daemon->base, -1, EV_PERSIST, on_port_check, daemon->parts.control);
    return (daemon->port_check &&
            event_add(daemon->port_check, &(struct timeval){.tv_usec = PORT_CHECK_USEC}) == 0) ||
           log_failure("out of memory");
}

static bool start(struct daemon *daemon)
{
    struct doorbell *bells[DATAPLANE_PEERS] = {
        [PEER_CONTROL] = &daemon->parts.control->bell,
        [PEER_KERNEL] = stream_bell(daemon->parts.stream),
    };
    return dataplane_start(daemon->parts.dataplane, &daemon->parts.control->context, bells) &&
           control_start(daemon->parts.control) && stream_start(daemon->parts.stream) &&
           watch_ports(daemon);
}

/* Each thread stops before those that it sends to, and all stop before anything is freed. */
static void dismantle(struct daemon *daemon)
{
    admin_close(daemon->admin);
    stream_stop(daemon->parts.stream);
    control_stop(daemon->parts.control);
    dataplane_stop(daemon->parts.dataplane);
    stream_free(daemon->parts.stream);
    control_free(daemon->parts.control);
    dataplane_close(daemon->parts.dataplane);
    if (daemon->port_check)
        event_free(daemon->port_check);
    if (daemon->on_signal)
        event_free(daemon->on_signal);
    if (daemon->base)
        event_base_free(daemon->base);
    close(daemon->signals);
    if (daemon->parts.config != daemon->parts.first)
        config_free(daemon->parts.config);
}

bool daemon_run(struct config *config, const char *file)
{
    struct daemon daemon = {.parts = {.file = file, .first = config, .config = config}};
    bool started = catch_signals(&daemon) && assemble(&daemon) && start(&daemon);
    if (started) {
        log_info("ready");
        event_base_dispatch(daemon.base);
    }
    dismantle(&daemon);
    return started;
}
