/* A text file as an editor or a spreadsheet saved it. */
#pragma once

#include "base/util.h"

#define TEXT_FILE_MAX (64U << 20)

/*
 * Reads UTF-8, UTF-16 or UTF-32, and returns UTF-8 with no byte-order mark, lines that end in "\n",
 * and no zero byte before the last. Logs a fault with its line, and then returns NULL.
 */
char *text_file_read(const char *path);
