/* farlinkctl's command line. */
#include <locale.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/words.h"
#include "dns/format.h"
#include "farlinkctl/show.h"
#include "farlinkctl/socket.h"
#include "farlinkctl/top.h"
#include "farlinkctl/watch.h"
#include "options.h"
#include "release.h"

#define LETTERS       ":s:hV"
#define TLS_PORT      853
#define EXIT_NOT_WELL 3

enum {
    OPTION_JSON = OPTION_LONG_ONLY,
    OPTION_SERVER,
    OPTION_CA,
    OPTION_NAME,
    OPTION_PIN,
    OPTION_CLEARTEXT,
    OPTION_COUNT,
    OPTION_BRIEF,
    OPTION_CACHED,
    OPTION_CLIENT,
    OPTION_FORMAT,
    OPTION_LIMIT,
    OPTION_PARENT,
    OPTION_SEARCH,
    OPTIONS_END
};

static const struct option known[] = {
    {"socket", required_argument, NULL, 's'},
    {"json", no_argument, NULL, OPTION_JSON},
    {"server", required_argument, NULL, OPTION_SERVER},
    {"ca", required_argument, NULL, OPTION_CA},
    {"name", required_argument, NULL, OPTION_NAME},
    {"pin", required_argument, NULL, OPTION_PIN},
    {"cleartext", no_argument, NULL, OPTION_CLEARTEXT},
    {"count", required_argument, NULL, OPTION_COUNT},
    {"brief", no_argument, NULL, OPTION_BRIEF},
    {"cached", no_argument, NULL, OPTION_CACHED},
    {"client", required_argument, NULL, OPTION_CLIENT},
    {"format", required_argument, NULL, OPTION_FORMAT},
    {"limit", required_argument, NULL, OPTION_LIMIT},
    {"parent", required_argument, NULL, OPTION_PARENT},
    {"search", required_argument, NULL, OPTION_SEARCH},
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'V'},
    {0},
};

/* These run here, and not in the daemon. */
static const struct command_form top_form = {"top", "", 0, "count",
                                             "live rates, and the busiest links"};
static const struct command_form watch_form = {"watch", "name type", 2,
                                               "server ca name pin cleartext count",
                                               "subscribe by DNS Push, and print each change"};

static const char option_help[] =
    "\n"
    "  -s, --socket SOCKET   the daemon's server.control\n"
    "                        (default: " FARLINK_DEFAULT_SOCKET ")\n"
    "      --json            print JSON, with every field\n"
    "      --client ADDRESS  explain: as this client, or resolver, would see it\n"
    "      --cached          explain, browse: do not ask the links\n"
    "      --search TEXT     browse, cache: only the entries that have this text\n"
    "      --limit N         browse, cache, subscriptions: at most N entries\n"
    "      --brief           links: only the main counters\n"
    "      --format FORMAT   delegation: zone (the default), unbound, bind or dnsmasq\n"
    "      --parent ZONE     delegation: only what belongs in this zone\n"
    "      --count N         top, watch: stop after N screens, or lines\n"
    "  -h, --help            show this text\n"
    "  -V, --version         show the version\n"
    "\n"
    "For watch, which without --ca or --pin does not check who the server is:\n"
    "      --server ADDRESS[@PORT]\n"
    "      --ca FILE         trust these certificates\n"
    "      --name HOST       the name in the server's certificate (default: its address)\n"
    "      --pin BASE64      the pin of the server's key, as farlinkd logs it\n"
    "      --cleartext       use TCP and port 53, not TLS and 853\n"
    "\n"
    "The exit status is 0 on success, 1 if the daemon refused or gave no answer, 2 for\n"
    "misuse, and 3 if status finds a problem or explain finds no answer.\n"
    "For watch it is 1 for a failure on this side, and if the server is unreachable 3,\n"
    "is not trusted 4, refuses 5, asks for a later try 6, or breaks off the session 7.\n";

static void print_form(const struct command_form *form)
{
    char word[WORDS_HINT_SIZE];
    int width = printf("  %s", form->name);
    for (size_t i = 0; *words_at(form->arguments, i, word); i++) {
        for (char *letter = word; *letter; letter++)
            *letter = (char)(*letter - 'a' + 'A');
        width += printf(i < form->required ? " %s" : " [%s]", word);
    }
    printf("%*s%s\n", 24 - width, "", form->summary);
}

static void print_usage(void)
{
    puts("Usage: farlinkctl [-s SOCKET] COMMAND [OPTION]...\n\nCommands:");
    for (size_t i = 0; i < COMMAND_COUNT; i++)
        print_form(&command_forms[i]);
    print_form(&top_form);
    print_form(&watch_form);
    fputs(option_help, stdout);
}

static void log_to_stderr(enum log_level level, const char *format, const char *text)
{
    (void)format;
    fprintf(stderr, "farlinkctl: %s: %s\n", log_level_name(level), text);
}

static int misuse(const char *problem, const char *word)
{
    log_error("%s%s; see farlinkctl --help", problem, word);
    return EXIT_USAGE;
}

static bool put_word(FILE *line, const char *word)
{
    json_t *string = json_string(word);
    bool written =
        string && fputc(' ', line) != EOF && json_dumpf(string, line, JSON_ENCODE_ANY) == 0;
    json_decref(string);
    return written;
}

/* The line for the socket; NULL if a word is not UTF-8. */
static char *compose(const struct command_form *form, char *const *arguments,
                     const char *const *values)
{
    char *text = NULL;
    size_t len = 0;
    FILE *line = open_memstream(&text, &len);
    bool written = line && fputs(form->name, line) != EOF;
    for (; written && *arguments; arguments++)
        written = put_word(line, *arguments);
    for (const struct option *option = known; written && option->name; option++) {
        if (option->val > OPTION_JSON && values[option->val])
            written = fprintf(line, " --%s", option->name) > 0 &&
                      (!option->has_arg || put_word(line, values[option->val]));
    }
    if (line && fclose(line) == 0 && written)
        return text;
    free(text);
    return NULL;
}

static int run(enum command_id command, char *const *arguments, const char *const *values)
{
#define SHOW_FUNCTION(id, ...) show_##id,
    static void (*const shows[])(json_t *) = {FARLINK_COMMANDS(SHOW_FUNCTION)};
    char *line = compose(&command_forms[command], arguments, values);
    if (!line)
        return misuse("a word is not UTF-8; in a name, write such bytes as \\DDD", "");
    json_t *reply = socket_ask(values['s'], line);
    free(line);
    if (!reply)
        return EXIT_FAILURE;
    const char *result = json_string_value(json_object_get(reply, "result"));
    bool is_well = !json_is_false(json_object_get(reply, "healthy")) &&
                   (!result || strcmp(result, "answer") == 0);
    if (values[OPTION_JSON])
        reply_print(reply, JSON_INDENT(2));
    else
        shows[command](reply);
    json_decref(reply);
    return !reply_flush() ? EXIT_FAILURE : is_well ? EXIT_SUCCESS : EXIT_NOT_WELL;
}

/* `values` has each long option's value, by its code. */
static int watch(char *const *arguments, int count, const char *const *values, uint64_t lines)
{
    struct watch_options options = {
        .channel = {.cleartext = values[OPTION_CLEARTEXT],
                    .ca = values[OPTION_CA],
                    .name = values[OPTION_NAME],
                    .pin = values[OPTION_PIN]},
        .question.class = DNS_IN,
        .count = lines,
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
    if (channel->cleartext && (channel->ca || channel->pin))
        return misuse("--cleartext has no certificate to check", "");
    if (channel->name && !channel->ca)
        return misuse("--name is checked only with --ca", "");
    return (int)watch_run(&options);
}

static int dispatch(char *const *words, size_t count, const char *const *values)
{
    char text[WORDS_HINT_SIZE];
    int command = words_find(COMMAND_NAMES "top watch", words[0]);
    if (command < 0) {
        const char *hint = words_hint(COMMAND_NAMES "top watch", words[0], text);
        log_error("unknown command %s%s", words[0], *hint ? hint : "; see farlinkctl --help");
        return EXIT_USAGE;
    }
    const struct command_form *form = command < COMMAND_COUNT    ? &command_forms[command]
                                      : command == COMMAND_COUNT ? &top_form
                                                                 : &watch_form;
    for (const struct option *option = known; option->name; option++) {
        if (option->val > OPTION_JSON && values[option->val] &&
            words_find(form->options, option->name) < 0)
            return misuse("this command has no option --", option->name);
    }
    uint64_t times = 0;
    if (values[OPTION_COUNT] && (!text_to_number(values[OPTION_COUNT], &times) || times == 0))
        return misuse("--count needs a number above 0, not ", values[OPTION_COUNT]);
    if (form == &watch_form)
        return watch(words + 1, (int)count - 1, values, times);
    for (size_t i = 1; i < count; i++) {
        if (!*words_at(form->arguments, i - 1, text))
            return misuse(i > 1 ? "put quotes around a name with spaces; unexpected argument "
                                : "unexpected argument ",
                          words[i]);
    }
    if (count <= form->required)
        return misuse("this command needs a ", words_at(form->arguments, count - 1, text));
    if (form == &top_form)
        return top_run(values['s'], times, values[OPTION_JSON]) ? EXIT_SUCCESS : EXIT_FAILURE;
    return run((enum command_id)command, words + 1, values);
}

int main(int count, char **words)
{
    const char *values[OPTIONS_END] = {['s'] = FARLINK_DEFAULT_SOCKET};
    log_set_sink(log_to_stderr);
    setlocale(LC_CTYPE, "C.UTF-8"); /* what the daemon sends, for the widths of its characters */
    for (int option = 0; (option = getopt_long(count, words, LETTERS, known, NULL)) != -1;) {
        if (option == 'h')
            print_usage();
        if (option == 'V')
            puts("farlinkctl " FARLINK_VERSION);
        if (option == 'h' || option == 'V')
            return EXIT_SUCCESS;
        if (option != 's' && option < OPTION_JSON)
            return misuse(option == ':' ? "a value must follow " : "unknown option ",
                          option_at_fault(words, LETTERS));
        values[option] = optarg ? optarg : "";
    }
    return optind < count ? dispatch(words + optind, (size_t)(count - optind), values)
                          : misuse("a command is needed", "");
}
