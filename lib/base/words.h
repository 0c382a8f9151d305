/*
 * Searches lists of words, such as the keys that a configuration section may have, and suggests
 * corrections for typos. A list is one string with single spaces between its words, for example
 * "zone host-zone rate". Any thread may call.
 */
#pragma once

#include "base/util.h"

#define WORDS_HINT_SIZE 96

/* Returns the index of `word` in the list, ignoring case, or -1. */
int words_find(const char *words, const char *word);

/* Copies the word at `index` to `word`, or "" if the list is shorter. Returns `word`. */
const char *words_at(const char *words, size_t index, char word[WORDS_HINT_SIZE]);

/*
 * Returns the edit distance between `typed` and the `len` bytes of `word`, ignoring case: how many
 * letters must be added, dropped, changed or swapped. Returns SIZE_MAX if the distance is too great
 * for a typo, which allows one edit for every three letters of `word`, and always at least one.
 */
size_t words_distance(const char *word, size_t len, const char *typed);

/*
 * Writes "; did you mean WORD?" to `hint` for the word that is closest to `typed`, or "" if no word
 * is close. Returns `hint`.
 */
const char *words_hint(const char *words, const char *typed, char hint[WORDS_HINT_SIZE]);
