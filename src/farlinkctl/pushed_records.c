#include "farlinkctl/pushed_records.h"

#include <jansson.h>
#include <stdlib.h>

#include "dns/format.h"
#include "push/dso.h"

#define HELD_MAX 65536 /* records, so that a server cannot fill our memory */

struct held {
    struct cds_list_head in_view;
    uint16_t type;
    uint32_t ttl;
    size_t len;
    uint8_t rdata[];
};

bool view_is_done(const struct view *view)
{
    return view->options->count > 0 && view->lines >= view->options->count;
}

static bool print(struct view *view, bool added, const struct held *record)
{
    static char data[DNS_RDATA_TEXT_SIZE(PUSH_MESSAGE_MAX + DNS_RDATA_GROWTH)];
    char name[DNS_NAME_TEXT_SIZE];
    char type[DNS_TYPE_TEXT_SIZE];
    if (view_is_done(view))
        return true;
    view->lines++;
    dns_name_format(&view->options->question.name, name);
    dns_type_format(record->type, type);
    dns_rdata_format(record->type, record->rdata, record->len, data);
    if (view->options->as_json) {
        json_t *line = json_pack("{ss ss ss sI ss}", "event", added ? "add" : "remove", "name",
                                 name, "type", type, "ttl", (json_int_t)record->ttl, "data", data);
        json_dumpf(line, stdout, JSON_COMPACT);
        json_decref(line);
        putchar('\n');
    } else {
        printf("%c %s %u %s %s\n", added ? '+' : '-', name, record->ttl, type, data);
    }
    return fflush(stdout) == 0 || log_failure("cannot write the output");
}

static void forget(struct view *view, struct held *record)
{
    cds_list_del(&record->in_view);
    view->held--;
    free(record);
}

/* RFC 8765 6.3.1. `rdata` is NULL for a collective removal. An addition replaces its like. */
static bool apply(struct view *view, const struct dns_record *change, const struct writer *rdata)
{
    bool adds = change->ttl <= INT32_MAX;
    bool all_types = !rdata && (change->type == DNS_ANY || change->class == DNS_CLASS_ANY);
    struct held *record = NULL;
    struct held *next = NULL;
    cds_list_for_each_entry_safe(record, next, &view->records, in_view) {
        if ((!all_types && record->type != change->type) ||
            (rdata && (record->len != rdata->pos ||
                       !dns_rdata_equal(record->type, record->rdata, rdata->base, record->len))))
            continue;
        if (!adds && !print(view, false, record))
            return false;
        forget(view, record);
    }
    if (!adds || !rdata)
        return true;
    record = view->held < HELD_MAX ? malloc(sizeof(*record) + rdata->pos) : NULL;
    if (!record)
        return log_failure("the server has sent more records than can be held");
    *record = (struct held){.type = change->type, .ttl = change->ttl, .len = rdata->pos};
    memcpy(record->rdata, rdata->base, rdata->pos);
    cds_list_add_tail(&record->in_view, &view->records);
    view->held++;
    return print(view, true, record);
}

/* The subscription is always for the class IN. */
static bool is_wanted(const struct dns_question *question, const struct dns_record *change)
{
    return dns_name_equal(&change->owner, &question->name) &&
           (change->class == question->class || change->class == DNS_CLASS_ANY) &&
           (change->ttl == PUSH_REMOVE_ALL || question->type == DNS_ANY ||
            change->type == question->type || change->type == DNS_CNAME);
}

enum outcome view_take_push(struct view *view, struct reader in)
{
    do {
        uint8_t buffer[PUSH_MESSAGE_MAX + DNS_RDATA_GROWTH];
        struct writer rdata = writer_of(buffer, sizeof(buffer));
        struct dns_record change;
        bool readable = dns_read_record(&in, &change);
        if (readable && change.ttl > INT32_MAX && change.ttl < PUSH_REMOVE_ALL)
            continue; /* reserved, so its data may have any form */
        bool collective = readable && change.ttl == PUSH_REMOVE_ALL;
        if (!readable || (collective ? reader_left(&change.rdata) > 0
                                     : change.type == DNS_ANY || change.class == DNS_CLASS_ANY ||
                                           !dns_rdata_expand(change.type, change.rdata, &rdata)))
            return log_outcome(OUTCOME_ABORTED, "the server has sent a malformed PUSH");
        if (is_wanted(&view->options->question, &change) &&
            !apply(view, &change, collective ? NULL : &rdata))
            return OUTCOME_FAILED;
    } while (reader_left(&in) > 0);
    return OUTCOME_OK;
}

void view_init(struct view *view, const struct watch_options *options)
{
    *view = (struct view){.options = options};
    CDS_INIT_LIST_HEAD(&view->records);
}

void view_free(struct view *view)
{
    struct held *record = NULL;
    struct held *next = NULL;
    cds_list_for_each_entry_safe(record, next, &view->records, in_view)
        forget(view, record);
}
