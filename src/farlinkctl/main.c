/* farlinkctl: asks farlinkd one question on its stats socket, or watches a name. */
#include <errno.h>
#include <locale.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/log.h"
#include "dns/format.h"
#include "farlinkctl/show.h"
#include "farlinkctl/watch.h"
#include "options.h"
#include "release.h"

#define TIMEOUT_SECONDS 10
#define LETTERS         ":s:hV"
#define TLS_PORT        853

/* Those after the first are for `watch`. */
enum {
    OPTION_JSON = OPTION_LONG_ONLY,
    OPTION_SERVER,
    OPTION_CA,
    OPTION_NAME,
    OPTION_PIN,
    OPTION_CLEARTEXT,
    OPTION_COUNT,
    OPTIONS_END
};

static const char usage[] =
    "Usage: farlinkctl [-s SOCKET] COMMAND [--json]\n"
    "       farlinkctl watch NAME TYPE --server ADDRESS[@PORT] [OPTION]...\n"
    "\n"
    "Commands:\n"
    "  stats                the daemon's counters, workers and ports\n"
    "  links                each link, with its zone, addresses and counters\n"
    "  reload               read the configuration file again\n"
    "  watch                subscribe by DNS Push, and print each addition and removal\n"
    "\n"
    "  -s, --socket SOCKET  the daemon's server.control\n"
    "                       (default: " FARLINK_DEFAULT_SOCKET ")\n"
    "      --json           print JSON, with every field\n"
    "  -h, --help           show this text\n"
    "  -V, --version        show the version\n"
    "\n"
    "For watch, which without --ca or --pin does not check who the server is:\n"
    "      --ca FILE        trust these certificates\n"
    "      --name HOST      the name in the server's certificate (default: its address)\n"
    "      --pin BASE64     the pin of the server's key, as farlinkd logs it\n"
    "      --cleartext      use TCP and port 53, not TLS and 853\n"
    "      --count N        stop after N lines\n"
    "\n"
    "The exit status is 0 on success, 1 if the daemon gave no answer, 2 for misuse.\n"
    "For watch it is 1 for a failure on this side, and if the server is unreachable 3,\n"
    "is not trusted 4, refuses 5, asks for a later try 6, or breaks off the session 7.\n";

static const struct command {
    const char *name;
    void (*show)(json_t *reply);
} commands[] = {{"stats", show_stats}, {"links", show_links}, {"reload", show_values}};

static void log_to_stderr(const char *level, const char *text)
{
    fprintf(stderr, "farlinkctl: %s: %s\n", level, text);
}

static int misuse(const char *problem, const char *word)
{
    log_error("%s%s; see farlinkctl --help", problem, word);
    return EXIT_USAGE;
}

static FILE *connect_to(const char *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    struct timeval timeout = {.tv_sec = TIMEOUT_SECONDS};
    if (strlen(path) >= sizeof(address.sun_path)) {
        log_error("%s is too long for a socket's path", path);
        return NULL;
    }
    memcpy(address.sun_path, path, strlen(path));
    int fd = socket(AF_UNIX, SOCK_STREAM, 0);
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout));
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof(timeout));
    FILE *stream =
        connect(fd, (struct sockaddr *)&address, sizeof(address)) == 0 ? fdopen(fd, "r") : NULL;
    if (!stream) {
        log_error("cannot reach farlinkd at %s: %s; %s", path, strerror(errno),
                  errno == EACCES
                      ? "run this as the user that runs farlinkd"
                      : "check that it is running, and give its server.control with -s");
        close(fd);
    }
    return stream;
}

static json_t *ask(const char *path, const char *command)
{
    FILE *stream = connect_to(path);
    if (!stream)
        return NULL;
    json_error_t error;
    send(fileno(stream), command, strlen(command), MSG_NOSIGNAL);
    send(fileno(stream), "\n", 1, MSG_NOSIGNAL);
    json_t *reply = json_loadf(stream, JSON_DISABLE_EOF_CHECK, &error);
    const char *refusal = json_string_value(json_object_get(reply, "error"));
    if (!reply) {
        log_error("no answer from farlinkd at %s: %s", path,
                  ferror(stream) ? "it did not reply in time" : error.text);
    } else if (refusal) {
        log_error("farlinkd says: %s", refusal);
        json_decref(reply);
        reply = NULL;
    }
    fclose(stream);
    return reply;
}

static int run(const struct command *command, const char *path, bool as_json)
{
    json_t *reply = ask(path, command->name);
    if (!reply)
        return EXIT_FAILURE;
    if (as_json) {
        json_dumpf(reply, stdout, JSON_INDENT(2));
        putchar('\n');
    } else {
        command->show(reply);
    }
    json_decref(reply);
    if (fflush(stdout) == 0 && !ferror(stdout))
        return EXIT_SUCCESS;
    log_error("cannot write the output: %s", strerror(errno));
    return EXIT_FAILURE;
}

/* `values` has each long option's value, by its code. */
static int watch(char *const *arguments, int count, const char *const *values)
{
    struct watch_options options = {
        .channel = {.cleartext = values[OPTION_CLEARTEXT],
                    .ca = values[OPTION_CA],
                    .name = values[OPTION_NAME],
                    .pin = values[OPTION_PIN]},
        .question.class = DNS_IN,
        .as_json = values[OPTION_JSON],
    };
    struct channel_options *channel = &options.channel;
    if (count > 2)
        return misuse("unexpected argument (put quotes around a name with spaces): ", arguments[2]);
    if (count < 2 || !values[OPTION_SERVER])
        return misuse("watch needs a name, a type and --server", "");
    const char *fault = dns_name_parse(arguments[0], &options.question.name);
    if (fault)
        return misuse("not a domain name: ", fault);
    if (!dns_type_parse(arguments[1], &options.question.type))
        return misuse("not a type such as PTR, SRV or ANY: ", arguments[1]);
    if (!ip_endpoint_parse(values[OPTION_SERVER], channel->cleartext ? DNS_PORT : TLS_PORT,
                           &channel->server))
        return misuse("not ADDRESS or ADDRESS@PORT: ", values[OPTION_SERVER]);
    if (values[OPTION_COUNT] &&
        (!text_to_number(values[OPTION_COUNT], &options.count) || options.count == 0))
        return misuse("--count needs a number above 0, not ", values[OPTION_COUNT]);
    if (channel->cleartext && (channel->ca || channel->pin))
        return misuse("--cleartext has no certificate to check", "");
    if (channel->name && !channel->ca)
        return misuse("--name is checked only with --ca", "");
    return (int)watch_run(&options);
}

int main(int count, char **words)
{
    static const struct option known[] = {
        {"socket", required_argument, NULL, 's'},
        {"json", no_argument, NULL, OPTION_JSON},
        {"server", required_argument, NULL, OPTION_SERVER},
        {"ca", required_argument, NULL, OPTION_CA},
        {"name", required_argument, NULL, OPTION_NAME},
        {"pin", required_argument, NULL, OPTION_PIN},
        {"cleartext", no_argument, NULL, OPTION_CLEARTEXT},
        {"count", required_argument, NULL, OPTION_COUNT},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        {0},
    };
    const char *values[OPTIONS_END] = {['s'] = FARLINK_DEFAULT_SOCKET};
    bool for_watch = false;
    log_set_sink(log_to_stderr);
    setlocale(LC_CTYPE, "C.UTF-8"); /* what the daemon sends, for the widths of its characters */
    for (int option = 0; (option = getopt_long(count, words, LETTERS, known, NULL)) != -1;) {
        if (option == 'h' || option == 'V') {
            fputs(option == 'h' ? usage : "farlinkctl " FARLINK_VERSION "\n", stdout);
            return EXIT_SUCCESS;
        }
        if (option != 's' && option < OPTION_JSON)
            return misuse(option == ':' ? "a value must follow " : "unknown option ",
                          option_at_fault(words, LETTERS));
        values[option] = optarg ? optarg : "";
        for_watch |= option > OPTION_JSON;
    }
    if (optind == count)
        return misuse("a command is needed", "");
    if (strcmp(words[optind], "watch") == 0)
        return watch(words + optind + 1, count - optind - 1, values);
    if (for_watch)
        return misuse("that option is only for watch", "");
    for (size_t i = 0; i < ARRAY_LEN(commands); i++) {
        if (strcmp(words[optind], commands[i].name) == 0)
            return optind + 1 < count ? misuse("unexpected argument ", words[optind + 1])
                                      : run(&commands[i], values['s'], values[OPTION_JSON]);
    }
    return misuse("unknown command ", words[optind]);
}
