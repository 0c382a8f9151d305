#include "config/labels.h"

#include <stdio.h>
#include <string.h>

#define LATIN_FIRST 0xc0

/* The base letters of U+00C0 to U+017F, and "-" for a character that has no single one. */
static const char latin[] = "aaaaaa-ceeeeiiiidnooooo-ouuuuy--aaaaaa-ceeeeiiiidnooooo-ouuuuy-y"
                            "aaaaaaccccccccddddeeeeeeeeeegggggggghhhhiiiiiiiiiiiijjkkklllllll"
                            "lllnnnnnnnnnoooooo--rrrrrrssssssssttttttuuuuuuuuuuuuwwyyyzzzzzzs";

static bool is_continuation(char byte)
{
    return ((uint8_t)byte & 0xc0) == 0x80;
}

void label_cut(char label[LABEL_SIZE], const char *text, size_t max)
{
    size_t len = strnlen(text, max);
    while (len > 0 && is_continuation(text[len]))
        len--;
    while (len > 1 && text[len] && (text[len - 1] == ' ' || text[len - 1] == '-'))
        len--;
    memcpy(label, text, len);
    label[len] = '\0';
}

bool label_with_vlan(char label[LABEL_SIZE], const char *base, size_t max, unsigned vlan,
                     unsigned attempt)
{
    char suffix[32] = "-untagged";
    if (vlan != 0)
        snprintf(suffix, sizeof(suffix), "-%u", vlan);
    size_t len = strlen(suffix);
    if (attempt > 1)
        len += (size_t)snprintf(suffix + len, sizeof(suffix) - len, "-%u", attempt);
    label_cut(label, base, max - MIN(max, len));
    size_t kept = strlen(label);
    memcpy(label + kept, suffix, len + 1);
    return kept > 0;
}

/* Returns the code point at `*text`, which is valid UTF-8, and moves `*text` past it. */
static uint32_t next_character(const char **text)
{
    uint32_t code = (uint8_t) * *text;
    code &= code < 0x80 ? 0x7f : code < 0xe0 ? 0x1f : code < 0xf0 ? 0x0f : 0x07;
    for (++*text; is_continuation(**text); ++*text)
        code = code << 6 | ((uint8_t) * *text & 0x3fU);
    return code;
}

/* Returns the letters or the digit for a character, "-" between words, or "" to leave it out. */
static const char *spell(uint32_t code, char single[2])
{
    static const struct {
        uint32_t code;
        const char *letters;
    } special[] = {{'\'', ""},   {0x2019, ""}, {0xc6, "ae"},  {0xe6, "ae"}, {0xde, "th"},
                   {0xfe, "th"}, {0xdf, "ss"}, {0x152, "oe"}, {0x153, "oe"}};
    for (size_t i = 0; i < ARRAY_LEN(special); i++) {
        if (special[i].code == code)
            return special[i].letters;
    }
    if (code >= 0x300 && code <= 0x36f) /* a combining accent */
        return "";
    if (code >= 'A' && code <= 'Z')
        code += 'a' - 'A';
    single[0] = '-';
    single[1] = '\0';
    if ((code >= 'a' && code <= 'z') || (code >= '0' && code <= '9'))
        single[0] = (char)code;
    else if (code >= LATIN_FIRST && code - LATIN_FIRST < sizeof(latin) - 1)
        single[0] = latin[code - LATIN_FIRST];
    return single;
}

void label_slug(char slug[LABEL_SIZE], const char *name, unsigned vlan)
{
    size_t len = 0;
    while (*name) {
        char single[2];
        for (const char *at = spell(next_character(&name), single); *at; at++) {
            if (len < DNS_LABEL_MAX && (*at != '-' || (len > 0 && slug[len - 1] != '-')))
                slug[len++] = *at;
        }
    }
    len -= len > 0 && slug[len - 1] == '-';
    slug[len] = '\0';
    if (len == 0 && vlan == 0)
        snprintf(slug, LABEL_SIZE, "untagged");
    else if (len == 0)
        snprintf(slug, LABEL_SIZE, "vlan%u", vlan);
}
