#include "admin/request.h"

#include "admin/fields.h"
#include "base/words.h"

#define BLANKS " \t"

static bool is_utf8(const char *word)
{
    json_t *string = json_string(word);
    json_decref(string);
    return string != NULL;
}

json_t *request_start(struct request *request, const char *command)
{
    char hint[WORDS_HINT_SIZE];
    int found = words_find(COMMAND_NAMES, command);
    *request = (struct request){(enum command_id)MAX(found, 0), json_object()};
    if (found >= 0)
        return NULL;
    words_hint(COMMAND_NAMES, command, hint);
    return fields_error("unknown command%s", *hint ? hint : "; these are known: " COMMAND_NAMES);
}

json_t *request_set(struct request *request, const char *key, const char *value)
{
    const struct command_syntax *form = &command_syntaxes[request->command];
    char name[WORDS_HINT_SIZE];
    if (!is_utf8(key) || !is_utf8(value))
        return fields_error("a word is not UTF-8; in a name, write such bytes as \\DDD");
    int argument = words_find(form->arguments, key);
    int option = words_find(form->options, key);
    if (argument < 0 && option < 0)
        return fields_error("%s has no option %s%s", form->name, key,
                            words_hint(form->options, key, name));
    words_at(argument >= 0 ? form->arguments : form->options, (size_t)MAX(argument, option), name);
    if (request_value(request, name))
        return fields_error("%s is given twice", name);
    return json_object_set_new(request->values, name, json_string(value)) == 0
               ? NULL
               : fields_error("out of memory");
}

json_t *request_finish(const struct request *request)
{
    const struct command_syntax *form = &command_syntaxes[request->command];
    char key[WORDS_HINT_SIZE];
    for (size_t i = 0; i < form->required; i++) {
        if (!request_value(request, words_at(form->arguments, i, key)))
            return fields_error("%s needs a %s", form->name, key);
    }
    return NULL;
}

/*
 * Splits a line at blanks. Returns an array with a pair [text, was quoted] for each word. Returns
 * NULL if a word is not UTF-8, a quoted word is not a JSON string, or memory ran out.
 */
static json_t *split(const char *line)
{
    json_t *words = json_array();
    while (words && *(line += strspn(line, BLANKS))) {
        json_error_t error = {.position = (int)strcspn(line, BLANKS)};
        bool quoted = *line == '"';
        json_t *text = quoted ? json_loads(line, JSON_DECODE_ANY | JSON_DISABLE_EOF_CHECK, &error)
                              : json_stringn(line, (size_t)error.position);
        line += text ? error.position : 0;
        if (json_array_append_new(words, json_pack("[ob]", text, quoted)) != 0 ||
            (*line && !strchr(BLANKS, *line))) {
            json_decref(words);
            return NULL;
        }
    }
    return words;
}

static const char *text_at(const json_t *words, size_t index)
{
    return json_string_value(json_array_get(json_array_get(words, index), 0));
}

/*
 * Builds the request from the result of split(). An unquoted word that starts with "--" is an
 * option. Returns NULL, or an error reply.
 */
static json_t *take_words(struct request *request, const json_t *words)
{
    json_t *error = request_start(request, text_at(words, 0) ? text_at(words, 0) : "");
    const struct command_syntax *form = &command_syntaxes[request->command];
    char key[WORDS_HINT_SIZE];
    for (size_t i = 1, arguments = 0; !error && i < json_array_size(words); i++) {
        const char *word = text_at(words, i);
        bool quoted = json_is_true(json_array_get(json_array_get(words, i), 1));
        if (!quoted && strncmp(word, "--", 2) == 0) {
            const char *value =
                words_find(COMMAND_SWITCHES, word + 2) >= 0 ? "" : text_at(words, ++i);
            error = value ? request_set(request, word + 2, value)
                          : fields_error("a value must follow %s", word);
        } else if (*words_at(form->arguments, arguments++, key)) {
            error = request_set(request, key, word);
        } else {
            error =
                fields_error("unexpected argument %s; put quotes around a name with spaces", word);
        }
    }
    return error ? error : request_finish(request);
}

json_t *request_parse(struct request *request, const char *line, size_t len)
{
    *request = (struct request){0};
    if (strlen(line) != len)
        return fields_error("the line holds a zero byte");
    json_t *words = split(line);
    json_t *error = words
                        ? take_words(request, words)
                        : fields_error("each word must be UTF-8, and one in quotes a JSON string");
    json_decref(words);
    return error;
}

void request_free(struct request *request)
{
    json_decref(request->values);
    request->values = NULL;
}
