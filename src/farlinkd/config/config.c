#include "config/config.h"

#include <sched.h>
#include <stdlib.h>

#include "base/log.h"
#include "config/link_ids.h"
#include "config/sections.h"
#include "config/text_file.h"
#include "proxy/reply_cache.h"

#define CACHE_RECORDS        2000000
#define CACHE_BYTES          (1U << 30)
#define REPLY_CACHE_SIZE     (384U << 20)
#define REPLY_CACHE_SIZE_MAX (UINT64_C(64) << 30)

static void read_workers(const struct field *workers, struct config *config)
{
    field_check_keys(workers, "cores poll hugepages");
    struct field cores = field_get(workers, "cores");
    struct field poll = field_get(workers, "poll");
    struct field hugepages = field_get(workers, "hugepages");
    config->busy = field_choice(&poll, "adaptive busy", 0);
    config->hugepages = field_flag(&hugepages, true);
    config->core_count = field_count(&cores, CONFIG_WORKERS_MAX);
    for (size_t i = 0; i < config->core_count; i++) {
        struct field core = field_at(&cores, i);
        config->cores[i] = (unsigned)field_number(&core, 0, CPU_SETSIZE - 1, 0);
        for (size_t earlier = 0; earlier < i; earlier++) {
            if (config->cores[earlier] == config->cores[i])
                field_fail(&core, "core %u appears twice; each worker needs its own",
                           config->cores[i]);
        }
    }
}

static void read_cache(const struct field *cache, struct config *config)
{
    field_check_keys(cache, "records bytes replies");
    struct field records = field_get(cache, "records");
    struct field bytes = field_get(cache, "bytes");
    config->cache =
        field_limits(&records, &bytes, (struct mdns_limits){CACHE_RECORDS, CACHE_BYTES});
    struct field replies = field_get(cache, "replies");
    config->reply_cache_size = field_size(&replies, REPLY_CACHE_SIZE_MIN, REPLY_CACHE_SIZE);
    if (config->reply_cache_size > REPLY_CACHE_SIZE_MAX)
        field_fail(&replies, "is more than 64G");
}

static void read_root(const struct field *root, int rows, struct config *config)
{
    struct field workers = field_get(root, "workers");
    struct field cache = field_get(root, "cache");
    struct field timing = field_get(root, "timing");
    struct field ports = field_get(root, "ports");
    struct field defaults = field_get(root, "link-defaults");
    struct field links[CONFIG_LINK_LISTS] = {field_get(root, "links"),
                                             field_of_node(root, rows, "links")};
    struct field server = field_get(root, "server");
    read_workers(&workers, config);
    read_cache(&cache, config);
    config_read_timing(&timing);
    config_read_ports(&ports);
    struct field network = field_get(root, "network");
    config_read_network(&network);
    if (field_ok(root))
        config_read_links(links, &defaults);
    struct field srp = field_get(root, "srp");
    if (field_ok(root))
        config_read_srp(&srp);
    if (field_ok(root))
        config_read_server(&server);
    config_read_node_addresses(&network);
    if (field_ok(root))
        config_read_tls_push_llq(root);
    config_check_upstreams(&srp);
    struct field dnssec = field_get(root, "dnssec");
    config_read_dnssec(&dnssec);
}

struct config *config_from_source(struct config_source *source)
{
    struct field root = field_root(source);
    source->config = calloc(1, sizeof(*source->config));
    if (source->config) {
        field_check_keys(&root,
                         "server workers cache timing ports link-defaults links links-file tls "
                         "push llq dnssec srp network");
        struct field file = field_get(&root, "links-file");
        struct field defaults = field_get(&root, "link-defaults");
        int rows = config_load_links_file(&file, &defaults);
        root = field_root(source);
        read_root(&root, rows, source->config);
        source->config->file = source->file;
        config_warn_of_host_zones(source);
        source->config->text = source->text ? field_keep_file_text(&root, source->text) : NULL;
    } else {
        field_fail_without_memory(&root);
    }
    field_count_hidden_warnings(source);
    yaml_document_delete(&source->document);
    field_free_blocks(&source->scratch);
    if (!source->failed)
        return source->config;
    config_free(source->config);
    return NULL;
}

/* Returns the line of a byte offset. For a forbidden character, libyaml gives only the offset. */
static size_t line_at(const char *text, size_t offset)
{
    size_t line = 1;
    for (size_t i = 0; i < offset && text[i]; i++)
        line += text[i] == '\n';
    return line;
}

/*
 * Looks for the usual invisible causes of a syntax error, tabs and no-break spaces, on line `index`
 * (from 0) and the line before. Returns text to append to the message, or "".
 */
static const char *hint_near(const char *text, size_t index)
{
    const char *hint = "";
    for (size_t i = 0; i <= index && *text; i++) {
        size_t len = strcspn(text, "\n");
        if (i + 1 >= index && text[strspn(text, " ")] == '\t')
            hint = "; indent with spaces, not tabs";
        else if (i + 1 >= index && memmem(text, len, "\xc2\xa0", 2))
            hint = "; there is a no-break space (U+00A0) here or on the line before";
        text += len + (text[len] == '\n');
    }
    return hint;
}

static bool load_document(const char *path, const char *text, yaml_parser_t *parser,
                          yaml_document_t *document)
{
    if (yaml_parser_load(parser, document))
        return true;
    const char *problem = parser->problem ? parser->problem : "out of memory";
    if (parser->error == YAML_READER_ERROR)
        return log_failure("%s:%zu: %s; save the file as UTF-8 text", path,
                           line_at(text, parser->problem_offset), problem);
    size_t index = parser->problem_mark.line;
    const char *hint = hint_near(text, index);
    if (*hint || !parser->context)
        return log_failure("%s:%zu: not valid YAML: %s%s", path, index + 1, problem, hint);
    return log_failure("%s:%zu: not valid YAML: %s, %s that starts on line %zu", path, index + 1,
                       problem, parser->context, parser->context_mark.line + 1);
}

/* A second YAML document is an error, because its settings would be silently ignored. */
static bool has_no_second_document(const char *path, const char *text, yaml_parser_t *parser)
{
    yaml_document_t next;
    if (!load_document(path, text, parser, &next))
        return false;
    const yaml_node_t *root = yaml_document_get_root_node(&next);
    bool finished = !root || (root->type == YAML_SCALAR_NODE && root->data.scalar.length == 0);
    if (!finished)
        log_error("%s:%zu: a second YAML document starts here; remove the `---`", path,
                  next.start_mark.line + 1);
    yaml_document_delete(&next);
    return finished;
}

/*
 * Parses and reads `source->text`. Returns NULL on failure; `source->lacks_memory` then tells a
 * failed allocation from a fault in the text.
 */
static struct config *from_text(struct config_source *source)
{
    const char *path = source->file;
    const char *text = source->text;
    struct config *config = NULL;
    yaml_parser_t parser;
    if (!yaml_parser_initialize(&parser)) {
        source->lacks_memory = true;
        log_error("out of memory");
        return NULL;
    }
    yaml_parser_set_input_string(&parser, (const unsigned char *)text, strlen(text));
    bool is_loaded = load_document(path, text, &parser, &source->document);
    source->failed = !is_loaded || !has_no_second_document(path, text, &parser);
    /* libyaml names a problem for every fault but a failed allocation. */
    source->lacks_memory = source->failed && !parser.problem;
    if (is_loaded)
        config = config_from_source(source);
    yaml_parser_delete(&parser);
    return config;
}

enum parse_result config_rebuild(const struct config *earlier, const struct node_state *node_state,
                                 struct config **config)
{
    struct config_source source = {.file = earlier->file,
                                   .text = earlier->text,
                                   .rebuilt_from = earlier,
                                   .ids_from = earlier,
                                   .node_state = node_state};
    *config = from_text(&source);
    if (*config)
        return PARSE_OK;
    return source.lacks_memory ? PARSE_NO_MEMORY : PARSE_INVALID;
}

/*
 * Reads the text again as if `vlan: auto` had adopted every VLAN in its range. A fault in such an
 * entry then shows when the file is loaded, rather than when some VLAN is first heard.
 */
static bool is_valid_for_every_vlan(const struct config *config)
{
    struct config *full = from_text(&(struct config_source){.file = config->file,
                                                            .text = config->text,
                                                            .rebuilt_from = config,
                                                            .node_state = &(struct node_state){0},
                                                            .adopts_every_vlan = true});
    bool is_valid = full != NULL;
    config_free(full);
    return is_valid;
}

struct config *config_from_file(const char *path, const struct config *running)
{
    char *text = text_file_read(path);
    struct config *config =
        text ? from_text(&(struct config_source){.file = path, .text = text, .ids_from = running})
             : NULL;
    free(text);
    if (!config || !config->network.has_auto_vlans || is_valid_for_every_vlan(config))
        return config;
    config_free(config);
    return NULL;
}

void config_retire(struct config *config)
{
    field_free_blocks(&config->bulk_blocks);
    config->text = config->links_text = NULL;
}

void config_free(struct config *config)
{
    if (!config)
        return;
    dnssec_keys_free(&config->proxy.keys);
    zones_free(&config->proxy.zones);
    link_ids_free(config);
    field_free_blocks(&config->blocks);
    field_free_blocks(&config->bulk_blocks);
    free(config);
}
