/*
 * farlinkd's entry point: parses the command line, reads the configuration, and either checks it or
 * runs the daemon. This code runs on the main thread.
 */
#include <openssl/rand.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/hash.h"
#include "base/log.h"
#include "daemon.h"
#include "options.h"
#include "os/logger.h"
#include "release.h"

#define SHORT_OPTIONS ":c:hV"

/*
 * Options for jemalloc. Lookups touch the cache's memory at random, so without huge pages nearly
 * every lookup would miss the TLB.
 */
__attribute__((used, visibility("default"))) const char *malloc_conf = "thp:always,narenas:2";

enum { OPTION_CHECK = OPTION_LONG_ONLY, OPTION_INTERFACE, OPTION_ZONE, OPTION_LISTEN };

static const char usage[] =
    "Usage: farlinkd -c FILE [--check]\n"
    "       farlinkd --interface NAME [--zone NAME] [--listen ADDRESS@PORT]...\n"
    "\n"
    "Makes Multicast DNS services visible in ordinary DNS (RFC 8766). It stays in the\n"
    "foreground, logs to standard error, reloads its file on SIGHUP, and stops on\n"
    "SIGTERM or SIGINT.\n"
    "\n"
    "  -c, --config FILE         read the configuration from FILE\n"
    "      --check               only check it; needs neither root nor the devices\n"
    "      --interface NAME      serve one untagged link, with no file; the host keeps\n"
    "                            its network\n"
    "      --zone NAME           that link's zone (default: INTERFACE.home.arpa)\n"
    "      --listen ADDRESS@PORT where to answer (default: 127.0.0.1@53)\n"
    "  -h, --help                show this text\n"
    "  -V, --version             show the version\n";

/* What the command line asks for. The order matters: parsing stops at any value after CHECK. */
enum action { RUN, CHECK, HELP, VERSION, USAGE_ERROR };

struct arguments {
    const char *file;
    const char *listen[CONFIG_LISTEN_MAX];
    struct config_options options;
};

static enum action usage_error(const char *problem, const char *argument)
{
    log_error("%s%s; see farlinkd --help", problem, argument);
    return USAGE_ERROR;
}

static enum action check_combination(const struct arguments *arguments, enum action action)
{
    const struct config_options *options = &arguments->options;
    if (!arguments->file == !options->interface)
        return usage_error("give either -c FILE or --interface NAME", "");
    if (arguments->file && (options->zone || options->listen_count > 0))
        return usage_error("--zone and --listen go with --interface; a file has keys for them", "");
    return action;
}

static enum action set_once(const char **setting, const char *option, enum action action)
{
    if (*setting)
        return usage_error("this option can be given only once: ", option);
    *setting = optarg;
    return action;
}

static enum action parse(int argc, char **argv, struct arguments *arguments)
{
    static const struct option long_options[] = {
        {"config", required_argument, NULL, 'c'},
        {"check", no_argument, NULL, OPTION_CHECK},
        {"interface", required_argument, NULL, OPTION_INTERFACE},
        {"zone", required_argument, NULL, OPTION_ZONE},
        {"listen", required_argument, NULL, OPTION_LISTEN},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        {0},
    };
    struct config_options *options = &arguments->options;
    options->listen = arguments->listen;
    enum action action = RUN;
    for (int option = 0; action <= CHECK && option != -1;) {
        option = getopt_long(argc, argv, SHORT_OPTIONS, long_options, NULL);
        if (option == 'c')
            action = set_once(&arguments->file, "-c", action);
        else if (option == OPTION_INTERFACE)
            action = set_once(&options->interface, "--interface", action);
        else if (option == OPTION_ZONE)
            action = set_once(&options->zone, "--zone", action);
        else if (option == OPTION_LISTEN && options->listen_count < CONFIG_LISTEN_MAX)
            arguments->listen[options->listen_count++] = optarg;
        else if (option == OPTION_LISTEN)
            action = usage_error("--listen can be given at most 64 times", "");
        else if (option == OPTION_CHECK)
            action = CHECK;
        else if (option == 'h' || option == 'V')
            action = option == 'h' ? HELP : VERSION;
        else if (option != -1)
            action = usage_error(option == ':' ? "a value must follow " : "unknown option ",
                                 option_rejected(argv, SHORT_OPTIONS));
    }
    if (action > CHECK)
        return action;
    return optind < argc ? usage_error("unexpected argument ", argv[optind])
                         : check_combination(arguments, action);
}

/* Gives the hash tables a random key, so that an attacker cannot predict collisions. */
static bool choose_hash_key(void)
{
    uint8_t key[HASH_KEY_LEN];
    if (RAND_bytes(key, sizeof(key)) != 1)
        return log_failure("OpenSSL has no random numbers to give");
    hash_set_key(key);
    return true;
}

int main(int argc, char **argv)
{
    struct arguments arguments = {0};
    logger_open();
    enum action action = parse(argc, argv, &arguments);
    if (action == USAGE_ERROR)
        return EXIT_USAGE;
    if (action == HELP || action == VERSION) {
        fputs(action == HELP ? usage : "farlinkd " FARLINK_VERSION "\n", stdout);
        return EXIT_SUCCESS;
    }
    if (!choose_hash_key())
        return EXIT_FAILURE;

    struct config *config = arguments.file ? config_from_file(arguments.file, NULL)
                                           : config_from_options(&arguments.options);
    bool succeeded = config && (action == CHECK || daemon_run(config, arguments.file));
    if (succeeded && action == CHECK)
        printf("The configuration is valid: %zu port%s, %u link%s, %zu zone%s.\n",
               config->port_count, config->port_count == 1 ? "" : "s", config->link_count,
               config->link_count == 1 ? "" : "s", config->proxy.zones.count,
               config->proxy.zones.count == 1 ? "" : "s");
    config_free(config);
    return succeeded ? EXIT_SUCCESS : EXIT_FAILURE;
}
