/*
 * The entry point of farlinkctl: parses the command line and runs the command. The whole program
 * runs in one thread, so no module in this folder takes a lock.
 */
#include <locale.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/words.h"
#include "farlinkctl/command_line.h"
#include "farlinkctl/show.h"
#include "farlinkctl/stats_client.h"
#include "farlinkctl/top.h"

#define LETTERS      ":s:hV"
#define EXIT_PROBLEM 3

static const struct option long_options[] = {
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
    {"remove", no_argument, NULL, OPTION_REMOVE},
    {"zones", no_argument, NULL, OPTION_ZONES},
    {"key", required_argument, NULL, OPTION_KEY},
    {"zone", required_argument, NULL, OPTION_ZONE},
    {"service", required_argument, NULL, OPTION_SERVICE},
    {"port", required_argument, NULL, OPTION_PORT},
    {"txt", required_argument, NULL, OPTION_TXT},
    {"subtype", required_argument, NULL, OPTION_SUBTYPE},
    {"lease", required_argument, NULL, OPTION_LEASE},
    {"key-lease", required_argument, NULL, OPTION_KEY_LEASE},
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'V'},
    {0},
};

/* The commands that farlinkctl carries out itself. The daemon carries out all others. */
enum { COMMAND_TOP = COMMAND_COUNT, COMMAND_WATCH, COMMAND_REGISTER };
#define ALL_NAMES          COMMAND_NAMES "top watch register"
#define CONNECTION_OPTIONS "server ca name pin cleartext "

static const struct command_syntax local_forms[] = {
    {"top", "", 0, "count", "live rates, and the busiest links"},
    {"watch", "name type", 2, CONNECTION_OPTIONS "count",
     "subscribe by DNS Push, and print each change"},
    {"register", "host address", 1,
     CONNECTION_OPTIONS "key zone service port txt subtype lease key-lease remove",
     "register a host and a service by SRP"},
};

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
    "                        network: the search list, for dnsmasq or kea\n"
    "      --zones           network: every node's zones\n"
    "      --parent ZONE     delegation: only what belongs in this zone\n"
    "      --remove          registrations: that host; register: the service, or the host\n"
    "      --count N         top, watch: stop after N screens, or lines\n"
    "  -h, --help            show this text\n"
    "  -V, --version         show the version\n"
    "\n"
    "For watch and register, which without --ca or --pin believe any server:\n"
    "      --server ADDRESS[@PORT]\n"
    "      --ca FILE         trust these certificates\n"
    "      --name HOST       the name in the server's certificate (default: its address)\n"
    "      --pin BASE64      the pin of the server's key, as farlinkd logs it\n"
    "      --cleartext       use TCP and port 53, not TLS and 853\n"
    "\n"
    "For register, which takes any number of addresses:\n"
    "      --key FILE        the host's key in PEM; made if it is missing\n"
    "      --service NAME    an instance, such as 'Lobby._ipp._tcp'\n"
    "      --port N          its port\n"
    "      --txt STRING      one of its TXT strings\n"
    "      --subtype LABEL   one of its subtypes\n"
    "      --zone ZONE       (default: default.service.arpa)\n"
    "      --lease N         seconds (default: 7200)\n"
    "      --key-lease N     seconds for which the names are held (default: 14 days)\n"
    "\n"
    "The exit status is 0 on success, 1 if the daemon refused or gave no answer, 2 for\n"
    "misuse, and 3 if status finds a problem or explain finds no answer.\n"
    "For watch and register it is 1 for a failure here, and if the server is unreachable 3,\n"
    "is not trusted 4, refuses 5, asks for a later try 6, or breaks off the session 7.\n";

static void print_form(const struct command_syntax *form)
{
    char word[WORDS_HINT_SIZE];
    int width = printf("  %s", form->name);
    for (size_t i = 0; *words_at(form->arguments, i, word); i++) {
        for (char *letter = word; *letter; letter++)
            *letter = (char)(*letter - 'a' + 'A');
        width += printf(i < form->required ? " %s" : " [%s]", word);
    }
    printf("%*s%s\n", 26 - width, "", form->summary);
}

static void print_usage(void)
{
    puts("Usage: farlinkctl [-s SOCKET] COMMAND [OPTION]...\n\nCommands:");
    for (size_t i = 0; i < COMMAND_COUNT; i++)
        print_form(&command_syntaxes[i]);
    for (size_t i = 0; i < ARRAY_LEN(local_forms); i++)
        print_form(&local_forms[i]);
    fputs(option_help, stdout);
}

static void log_to_stderr(enum log_level level, const char *format, const char *text)
{
    (void)format;
    fprintf(stderr, "farlinkctl: %s: %s\n", log_level_name(level), text);
}

static bool put_word(FILE *line, const char *word)
{
    json_t *string = json_string(word);
    bool written =
        string && fputc(' ', line) != EOF && json_dumpf(string, line, JSON_ENCODE_ANY) == 0;
    json_decref(string);
    return written;
}

/*
 * Returns the request line for the stats socket, which the caller frees. Returns NULL if an
 * argument is not UTF-8 or memory ran out.
 */
static char *format_request(const struct command_syntax *form, char *const *arguments,
                            const char *const *values)
{
    char *text = NULL;
    size_t len = 0;
    FILE *line = open_memstream(&text, &len);
    bool written = line && fputs(form->name, line) != EOF;
    for (; written && *arguments; arguments++)
        written = put_word(line, *arguments);
    for (const struct option *option = long_options; written && option->name; option++) {
        if (option->val > OPTION_JSON && values[option->val])
            written = fprintf(line, " --%s", option->name) > 0 &&
                      (!option->has_arg || put_word(line, values[option->val]));
    }
    if (line && fclose(line) == 0 && written)
        return text;
    free(text);
    return NULL;
}

/* Sends a command to the daemon, prints the reply, and returns the exit status. */
static int run_in_daemon(enum command_id command, char *const *arguments, const char *const *values)
{
#define SHOW_FUNCTION(id, ...) show_##id,
    static void (*const shows[])(json_t *) = {FARLINK_COMMANDS(SHOW_FUNCTION)};
    char *line = format_request(&command_syntaxes[command], arguments, values);
    if (!line)
        return usage_error("a word is not UTF-8; in a name, write such bytes as \\DDD", "");
    json_t *reply = stats_client_request(values['s'], line);
    free(line);
    if (!reply)
        return EXIT_FAILURE;
    const char *result = json_string_value(json_object_get(reply, "result"));
    bool is_ok = !json_is_false(json_object_get(reply, "healthy")) &&
                 (!result || strcmp(result, "answer") == 0);
    if (values[OPTION_JSON])
        reply_print(reply, JSON_INDENT(2));
    else
        shows[command](reply);
    json_decref(reply);
    return !reply_flush() ? EXIT_FAILURE : is_ok ? EXIT_SUCCESS : EXIT_PROBLEM;
}

/* Checks the options and arguments of the command `name`, runs it, and returns the exit status. */
static int dispatch(const char *name, const struct command_line *line)
{
    const char *const *values = line->values;
    char text[WORDS_HINT_SIZE];
    int command = words_find(ALL_NAMES, name);
    if (command < 0) {
        const char *hint = words_hint(ALL_NAMES, name, text);
        log_error("unknown command %s%s", name, *hint ? hint : "; see farlinkctl --help");
        return EXIT_USAGE;
    }
    const struct command_syntax *form = command < COMMAND_COUNT
                                            ? &command_syntaxes[command]
                                            : &local_forms[command - COMMAND_COUNT];
    for (const struct option *option = long_options; option->name; option++) {
        if (option->val > OPTION_JSON && values[option->val] &&
            words_find(form->options, option->name) < 0)
            return usage_error("this command has no option --", option->name);
    }
    uint64_t times = 0;
    if (values[OPTION_COUNT] && (!text_to_number(values[OPTION_COUNT], &times) || times == 0))
        return usage_error("--count needs a number above 0, not ", values[OPTION_COUNT]);
    if (command > COMMAND_TOP)
        return command == COMMAND_WATCH ? command_line_run_watch(line, times)
                                        : command_line_run_register(line);
    for (size_t i = 0; i < line->count; i++) {
        if (!*words_at(form->arguments, i, text))
            return usage_error(i > 0 ? "put quotes around a name with spaces; unexpected argument "
                                     : "unexpected argument ",
                               line->arguments[i]);
    }
    if (line->count < form->required)
        return usage_error("this command needs a ", words_at(form->arguments, line->count, text));
    if (command == COMMAND_TOP)
        return top_run(values['s'], times, values[OPTION_JSON]) ? EXIT_SUCCESS : EXIT_FAILURE;
    return run_in_daemon((enum command_id)command, line->arguments, values);
}

int main(int count, char **words)
{
    struct command_line line = {.values['s'] = FARLINK_DEFAULT_SOCKET};
    log_set_sink(log_to_stderr);
    setlocale(LC_CTYPE, "C.UTF-8"); /* the daemon sends UTF-8, and wcwidth() needs to know */
    for (int option = 0; (option = getopt_long(count, words, LETTERS, long_options, NULL)) != -1;) {
        if (option == 'h')
            print_usage();
        if (option == 'V')
            puts("farlinkctl " FARLINK_VERSION);
        if (option == 'h' || option == 'V')
            return EXIT_SUCCESS;
        if (option != 's' && option < OPTION_JSON)
            return usage_error(option == ':' ? "a value must follow " : "unknown option ",
                               option_rejected(words, LETTERS));
        line.values[option] = optarg ? optarg : "";
        struct string_list *list = option == OPTION_TXT       ? &line.txt
                                   : option == OPTION_SUBTYPE ? &line.subtypes
                                                              : NULL;
        if (list && list->count == REGISTER_LIST_MAX)
            return usage_error("--txt and --subtype can each be given at most 32 times", "");
        if (list)
            list->all[list->count++] = optarg;
    }
    if (optind == count)
        return usage_error("a command is needed", "");
    line.arguments = words + optind + 1;
    line.count = (size_t)(count - optind - 1);
    return dispatch(words[optind], &line);
}
