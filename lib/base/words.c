#include "base/words.h"

#include <ctype.h>
#include <stdio.h>
#include <strings.h>

#define WORD_MAX 64

int words_find(const char *words, const char *word)
{
    size_t len = strlen(word);
    for (int position = 0; *words; position++) {
        size_t span = strcspn(words, " ");
        if (span == len && strncasecmp(words, word, len) == 0)
            return position;
        words += span + (words[span] == ' ');
    }
    return -1;
}

const char *words_at(const char *words, size_t index, char word[WORDS_HINT_SIZE])
{
    for (; index > 0 && *words; index--) {
        words += strcspn(words, " ");
        words += *words == ' ';
    }
    snprintf(word, WORDS_HINT_SIZE, "%.*s", (int)strcspn(words, " "), words);
    return word;
}

static bool same_letter(char a, char b)
{
    return tolower((unsigned char)a) == tolower((unsigned char)b);
}

size_t words_distance(const char *word, size_t len, const char *typed)
{
    size_t typed_len = strlen(typed);
    size_t edits[WORD_MAX + 1][WORD_MAX + 1];
    if (len > WORD_MAX || typed_len > WORD_MAX)
        return SIZE_MAX;
    for (size_t i = 0; i <= len; i++) {
        for (size_t j = 0; j <= typed_len; j++) {
            size_t least = i + j;
            if (i > 0 && j > 0)
                least = MIN(edits[i - 1][j - 1] + !same_letter(word[i - 1], typed[j - 1]),
                            MIN(edits[i - 1][j], edits[i][j - 1]) + 1);
            if (i > 1 && j > 1 && same_letter(word[i - 1], typed[j - 2]) &&
                same_letter(word[i - 2], typed[j - 1]))
                least = MIN(least, edits[i - 2][j - 2] + 1);
            edits[i][j] = least;
        }
    }
    return edits[len][typed_len] <= MAX(len / 3, 1) ? edits[len][typed_len] : SIZE_MAX;
}

const char *words_hint(const char *words, const char *typed, char hint[WORDS_HINT_SIZE])
{
    hint[0] = '\0';
    for (size_t least = SIZE_MAX; *words;) {
        size_t span = strcspn(words, " ");
        size_t distance = words_distance(words, span, typed);
        if (distance < least)
            snprintf(hint, WORDS_HINT_SIZE, "; did you mean %.*s?", (int)span, words);
        least = MIN(least, distance);
        words += span + (words[span] == ' ');
    }
    return hint;
}
