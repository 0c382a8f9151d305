#include "farlinkctl/pushed_records.h"

#include <jansson.h>
#include <stdlib.h>

#include "dns/format.h"
#include "push/dso.h"

#define RECORDS_MAX 65536 /* so that a server cannot exhaust the client's memory */

struct pushed_record {
    struct cds_list_head in_list;
    uint16_t type;
    uint32_t ttl;
    size_t len;
    uint8_t rdata[];
};

bool pushed_records_is_done(const struct pushed_records *pushed)
{
    return pushed->options->count > 0 && pushed->lines >= pushed->options->count;
}

static bool print(struct pushed_records *pushed, bool added, const struct pushed_record *record)
{
    static char data[DNS_RDATA_TEXT_SIZE(PUSH_MESSAGE_MAX + DNS_RDATA_GROWTH)];
    char name[DNS_NAME_TEXT_SIZE];
    char type[DNS_TYPE_TEXT_SIZE];
    if (pushed_records_is_done(pushed))
        return true;
    pushed->lines++;
    dns_name_format(&pushed->options->question.name, name);
    dns_type_format(record->type, type);
    dns_rdata_format(record->type, record->rdata, record->len, data);
    if (pushed->options->as_json) {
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

static void remove_record(struct pushed_records *pushed, struct pushed_record *record)
{
    cds_list_del(&record->in_list);
    pushed->count--;
    free(record);
}

/*
 * Applies one change (RFC 8765 6.3.1). `rdata` is NULL for a collective removal. An addition
 * replaces a record with the same type and RDATA.
 */
static bool apply_change(struct pushed_records *pushed, const struct dns_record *change,
                         const struct writer *rdata)
{
    bool adds = change->ttl <= INT32_MAX;
    bool all_types = !rdata && (change->type == DNS_ANY || change->class == DNS_CLASS_ANY);
    struct pushed_record *record = NULL;
    struct pushed_record *next = NULL;
    cds_list_for_each_entry_safe(record, next, &pushed->records, in_list) {
        if ((!all_types && record->type != change->type) ||
            (rdata && (record->len != rdata->pos ||
                       !dns_rdata_equal(record->type, record->rdata, rdata->base, record->len))))
            continue;
        if (!adds && !print(pushed, false, record))
            return false;
        remove_record(pushed, record);
    }
    if (!adds || !rdata)
        return true;
    record = pushed->count < RECORDS_MAX ? malloc(sizeof(*record) + rdata->pos) : NULL;
    if (!record)
        return log_failure("the server has sent more records than can be held");
    *record = (struct pushed_record){.type = change->type, .ttl = change->ttl, .len = rdata->pos};
    memcpy(record->rdata, rdata->base, rdata->pos);
    cds_list_add_tail(&record->in_list, &pushed->records);
    pushed->count++;
    return print(pushed, true, record);
}

/* The subscription is always for the class IN. */
static bool is_wanted(const struct dns_question *question, const struct dns_record *change)
{
    return dns_name_equal(&change->owner, &question->name) &&
           (change->class == question->class || change->class == DNS_CLASS_ANY) &&
           (change->ttl == PUSH_REMOVE_ALL || question->type == DNS_ANY ||
            change->type == question->type || change->type == DNS_CNAME);
}

enum exit_code pushed_records_apply(struct pushed_records *pushed, struct reader in)
{
    do {
        uint8_t buffer[PUSH_MESSAGE_MAX + DNS_RDATA_GROWTH];
        struct writer rdata = writer_of(buffer, sizeof(buffer));
        struct dns_record change;
        bool readable = dns_read_record(&in, &change);
        if (readable && change.ttl > INT32_MAX && change.ttl < PUSH_REMOVE_ALL)
            continue; /* the TTL is reserved, so the RDATA may have any form */
        bool collective = readable && change.ttl == PUSH_REMOVE_ALL;
        if (!readable || (collective ? reader_left(&change.rdata) > 0
                                     : change.type == DNS_ANY || change.class == DNS_CLASS_ANY ||
                                           !dns_rdata_expand(change.type, change.rdata, &rdata)))
            return log_exit_code(EXIT_CODE_ABORTED, "the server has sent a malformed PUSH");
        if (is_wanted(&pushed->options->question, &change) &&
            !apply_change(pushed, &change, collective ? NULL : &rdata))
            return EXIT_CODE_FAILED;
    } while (reader_left(&in) > 0);
    return EXIT_CODE_OK;
}

void pushed_records_init(struct pushed_records *pushed, const struct watch_options *options)
{
    *pushed = (struct pushed_records){.options = options};
    CDS_INIT_LIST_HEAD(&pushed->records);
}

void pushed_records_free(struct pushed_records *pushed)
{
    struct pushed_record *record = NULL;
    struct pushed_record *next = NULL;
    cds_list_for_each_entry_safe(record, next, &pushed->records, in_list)
        remove_record(pushed, record);
}
