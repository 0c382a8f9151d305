/* Lists of words with a space between each two, such as the keys that a section may have. */
#pragma once

#include "base/util.h"

#define WORDS_HINT_SIZE 96

/* The position of `word`, in any case, or -1. */
int words_find(const char *words, const char *word);

/* Copies the word at a position; "" beyond the last. Returns `word`. */
const char *words_at(const char *words, size_t index, char word[WORDS_HINT_SIZE]);

/* How many letters must be added, dropped, changed or swapped; SIZE_MAX if it is no mere slip. */
size_t words_distance(const char *word, size_t len, const char *typed);

/* "; did you mean WORD?" for the closest word, or "" if none is close. Returns `hint`. */
const char *words_hint(const char *words, const char *typed, char hint[WORDS_HINT_SIZE]);
