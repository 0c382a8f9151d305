#include "config/placeholders.h"

#include <ctype.h>
#include <stdio.h>
#include <strings.h>

#include "base/text.h"
#include "config/labels.h"

#define WORD_MAX   32
#define WORD_BYTES "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_ .:|"

enum mark { MARK_VLAN, MARK_NAME, MARK_SLUG, MARK_UNKNOWN, MARK_NONE };

/* The last unknown placeholder that was seen in `link-defaults`, or the last misspelt one. */
struct unknown_placeholder {
    struct field field;
    bool is_misspelt;
    char message[WORD_MAX + WORDS_HINT_SIZE + 128];
};

/* Returns the kind of placeholder that starts at `text`, and sets `*len` to its length. */
static enum mark mark_at(const char *text, size_t *len)
{
    static const char *const known[] = {"{vlan}", "{name}", "{slug}"};
    size_t word = *text == '{' ? strspn(text + 1, WORD_BYTES) : 0;
    if (word == 0 || word > WORD_MAX || text[1 + word] != '}')
        return MARK_NONE;
    *len = word + 2;
    enum mark mark = MARK_VLAN;
    while (mark < MARK_UNKNOWN && strncasecmp(text, known[mark], *len) != 0)
        mark++;
    return mark;
}

/* Returns the bytes that each "{name}" or "{slug}" may take in the label that starts at `text`. */
static size_t room_in_label(const struct field *field, const char *text)
{
    size_t fixed = 0;
    size_t names = 0;
    for (size_t len = 0; *text && *text != '.'; text += len) {
        enum mark mark = mark_at(text, &len);
        if (mark == MARK_VLAN) {
            fixed += (size_t)snprintf(NULL, 0, "%u", field->vlan);
        } else if (mark == MARK_NAME || mark == MARK_SLUG) {
            names++;
        } else {
            len = *text != '\\' ? 1 : strnlen(text, isdigit((unsigned char)text[1]) ? 4 : 2);
            fixed++;
        }
    }
    return (DNS_LABEL_MAX - MIN(fixed, DNS_LABEL_MAX)) / MAX(names, 1);
}

/* Writes `name` as part of a label. A name that is cut to `room` bytes ends in the VLAN's number.
 */
static void write_in_label(const struct field *field, const char *name, size_t room, char *out)
{
    char cut[LABEL_SIZE];
    if (strlen(name) <= room || !label_with_vlan(cut, name, room, field->vlan, 1))
        label_cut(cut, name, DNS_LABEL_MAX);
    text_escape(out, (const uint8_t *)cut, strlen(cut), ".\\");
}

/* Whether an unknown placeholder is close to a known one, as {nmae} and {vlan_id} are. */
static bool is_misspelt(const char *text, size_t len)
{
    static const char *const known[] = {"vlan", "name", "slug"};
    char word[WORD_MAX + 1];
    snprintf(word, sizeof(word), "%.*s", (int)len - 2, text + 1);
    for (size_t i = 0; i < ARRAY_LEN(known); i++) {
        if (strcasestr(word, known[i]) ||
            words_distance(known[i], strlen(known[i]), word) != SIZE_MAX)
            return true;
    }
    return false;
}

static void note_unknown(const struct field *field, const char *text, size_t len)
{
    struct config_source *source = field->source;
    if (!source->unknown_placeholder)
        source->unknown_placeholder =
            field_alloc_scratch(field, 1, sizeof(*source->unknown_placeholder));
    struct unknown_placeholder *unknown = source->unknown_placeholder;
    if (!unknown || (unknown->is_misspelt && !is_misspelt(text, len)))
        return;
    unknown->field = *field;
    unknown->is_misspelt = is_misspelt(text, len);
    snprintf(unknown->message, sizeof(unknown->message),
             "unknown placeholder %.*s; those known are {vlan}, {name} and {slug}", (int)len, text);
}

/* Writes the value of the placeholder at `text`. Returns false if the braces are plain text. */
static bool replace(const struct field *field, const char *text, const char *label, char *out)
{
    struct config_source *source = field->source;
    size_t len = 0;
    enum mark mark = mark_at(text, &len);
    const char *name = mark == MARK_NAME ? field->link_name : field->link_slug;
    source->placeholder_count++;
    if (mark == MARK_VLAN) {
        if (field->vlan == 0)
            field_fail(field, "{vlan} can be used only in a link that has a vlan");
        snprintf(out, LABEL_SIZE, "%u", field->vlan);
        return true;
    }
    if (mark == MARK_UNKNOWN) {
        if (field->is_default)
            note_unknown(field, text, len);
        else if (field->link_name && is_misspelt(text, len))
            field_warn_bounded(field, "%.*s is plain text; only {vlan} is replaced here", (int)len,
                               text);
        return false;
    }
    if (!field->is_default) {
        if (field->link_name)
            field_warn_bounded(field, "%.*s is plain text here; it works only in link-defaults",
                               (int)len, text);
        return false;
    }
    source->has_strict_braces = true;
    if (!name)
        field_fail(field, "%.*s cannot be used in a link's name, port or vlan", (int)len, text);
    else if (label)
        write_in_label(field, name, room_in_label(field, label), out);
    else
        snprintf(out, LABEL_SIZE, "%s", name);
    return name != NULL;
}

void placeholders_expand(const struct field *field, const char *text, bool is_domain,
                         char copy[FIELD_TEXT_SIZE])
{
    const char *label = is_domain ? text : NULL;
    bool is_escaped = false;
    size_t used = 0;
    for (size_t len = 0; *text && field_ok(field); text += len) {
        char value[TEXT_ESCAPED_SIZE(DNS_LABEL_MAX)];
        enum mark mark = mark_at(text, &len);
        if (mark == MARK_NONE || (is_escaped && mark != MARK_VLAN) ||
            !replace(field, text, label, value)) {
            value[0] = *text;
            value[1] = '\0';
            len = 1;
        }
        if (label && *text == '.' && !is_escaped)
            label = text + 1;
        is_escaped = *text == '\\' && !is_escaped;
        size_t added = strlen(value);
        if (used + added >= FIELD_TEXT_SIZE) {
            field_fail(field, "has more than %d bytes once its placeholders are replaced",
                       FIELD_TEXT_SIZE - 1);
            break;
        }
        memcpy(copy + used, value, added + 1);
        used += added;
    }
    copy[used] = '\0';
}

const char *placeholders_fault_in(const struct field *field)
{
    const struct unknown_placeholder *unknown = field->source->unknown_placeholder;
    return unknown && field->node == unknown->field.node ? unknown->message : NULL;
}

void placeholders_finish(const struct config_source *source)
{
    const struct unknown_placeholder *unknown = source->unknown_placeholder;
    if (unknown && (unknown->is_misspelt || source->has_strict_braces))
        field_fail(&unknown->field, "%s", unknown->message);
    else if (unknown && !source->failed)
        field_warn(&unknown->field, "%s. It is taken as plain text; write \\{ if that is meant",
                   unknown->message);
}
