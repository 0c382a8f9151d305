#include "farlinkctl/top.h"

#include <stdlib.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#include "base/words.h"
#include "farlinkctl/stats_client.h"
#include "farlinkctl/text_table.h"

#define TOTAL_RATES "queries misses servfail mdns_in mdns_out"
#define LINK_RATES  "hits misses mdns_in mdns_out held_back"
#define ROWS        20 /* links to show when the output is JSON or is not a terminal */
#define HEAD_ROWS   6

struct sample {
    json_t *status;
    json_t *links; /* by name */
    double at;
};

static bool take_sample(const char *path, struct sample *sample)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    *sample = (struct sample){stats_client_request(path, "status"), json_object(),
                              (double)now.tv_sec + (double)now.tv_nsec / 1e9};
    json_t *reply = sample->status ? stats_client_request(path, "links --brief") : NULL;
    size_t index = 0;
    json_t *link = NULL;
    json_array_foreach(json_object_get(reply, "links"), index, link)
        json_object_set(sample->links, json_string_value(json_object_get(link, "name")), link);
    json_decref(reply);
    return reply != NULL;
}

static void free_sample(struct sample *sample)
{
    json_decref(sample->status);
    json_decref(sample->links);
}

/* Returns a copy of `after` in which each counter that `keys` names is replaced by its rate. */
static json_t *rates_of(const json_t *before, json_t *after, const char *keys, double seconds)
{
    json_t *rates = json_copy(after);
    char key[WORDS_HINT_SIZE];
    for (size_t i = 0; *words_at(keys, i, key); i++) {
        json_int_t growth = json_integer_value(json_object_get(after, key)) -
                            json_integer_value(json_object_get(before ? before : after, key));
        json_int_t tenths = (json_int_t)((double)MAX(growth, 0) * 10 / seconds + 0.5);
        json_object_set_new(rates, key, json_real((double)tenths / 10));
    }
    return rates;
}

struct ranked {
    json_t *link;
    double activity;
    size_t position;
};

static int compare_ranked(const void *left, const void *right)
{
    const struct ranked *a = left;
    const struct ranked *b = right;
    if (a->activity != b->activity)
        return a->activity > b->activity ? -1 : 1;
    return a->position < b->position ? -1 : 1;
}

static json_t *busiest_links(const struct sample *before, const struct sample *after, size_t max)
{
    struct ranked *all = calloc(json_object_size(after->links) + 1, sizeof(*all));
    size_t count = 0;
    const char *name = NULL;
    json_t *link = NULL;
    char key[WORDS_HINT_SIZE];
    json_object_foreach(all ? after->links : NULL, name, link) {
        all[count].link = rates_of(json_object_get(before->links, name), link, LINK_RATES,
                                   after->at - before->at);
        all[count].position = count;
        for (size_t i = 0; *words_at(LINK_RATES, i, key); i++)
            all[count].activity += json_real_value(json_object_get(all[count].link, key));
        count++;
    }
    json_t *links = json_array();
    if (count > 1)
        qsort(all, count, sizeof(*all), compare_ranked);
    for (size_t i = 0; i < count; i++)
        json_array_append_new(i < max ? links : NULL, all[i].link);
    free(all);
    return links;
}

static void show(const json_t *rates)
{
    static const struct column columns[] = {
        {"LINK", NULL, "name"},        {"HEALTH", NULL, "health"},   {"HITS/S", NULL, "hits"},
        {"MISSES/S", NULL, "misses"},  {"IN/S", NULL, "mdns_in"},    {"OUT/S", NULL, "mdns_out"},
        {"HELD/S", NULL, "held_back"}, {"RECORDS", NULL, "records"},
    };
    printf("%s%s: %s, %s records, %s subscriptions\n", isatty(STDOUT_FILENO) ? "\033[H\033[2J" : "",
           FIELD(rates, "hostname"),
           json_is_true(json_object_get(rates, "healthy")) ? "healthy" : FIELD(rates, "problems"),
           FIELD(rates, "records"), FIELD(rates, "subscriptions"));
    printf("a second: %s queries, %s misses, %s SERVFAIL; mDNS %s in, %s out\n\n",
           FIELD(rates, "queries"), FIELD(rates, "misses"), FIELD(rates, "servfail"),
           FIELD(rates, "mdns_in"), FIELD(rates, "mdns_out"));
    text_table_show(json_object_get(rates, "busiest"), columns, ARRAY_LEN(columns));
    putchar('\n');
}

static bool report(const struct sample *before, const struct sample *after, bool as_json)
{
    struct winsize window = {0};
    bool has_window =
        !as_json && ioctl(STDOUT_FILENO, TIOCGWINSZ, &window) == 0 && window.ws_row > HEAD_ROWS;
    json_t *rates = rates_of(before->status, after->status, TOTAL_RATES, after->at - before->at);
    json_object_set_new(
        rates, "busiest",
        busiest_links(before, after, has_window ? (size_t)window.ws_row - HEAD_ROWS : ROWS));
    if (as_json)
        reply_print(rates, JSON_COMPACT);
    else
        show(rates);
    json_decref(rates);
    return reply_flush();
}

bool top_run(const char *path, uint64_t count, bool as_json)
{
    struct sample before;
    bool ok = take_sample(path, &before);
    for (uint64_t done = 0; ok && (count == 0 || done < count); done++) {
        struct sample after;
        sleep(1);
        ok = take_sample(path, &after) && report(&before, &after, as_json);
        free_sample(&before);
        before = after;
    }
    free_sample(&before);
    return ok;
}
