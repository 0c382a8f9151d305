/*
 * Reads a text file in whichever Unicode encoding an editor or a spreadsheet saved it. Any thread
 * may call.
 */
#pragma once

#include "base/util.h"

#define TEXT_FILE_MAX (64U << 20)

/*
 * Reads a file in UTF-8, UTF-16 or UTF-32. Returns a UTF-8 string, which the caller frees, with no
 * byte order mark and with "\n" as the line ending. On failure, logs the fault and returns NULL. A
 * zero byte in the text is a fault.
 */
char *text_file_read(const char *path);
