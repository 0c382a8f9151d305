/*
 * The result code of the parsers that allocate memory. It lets a caller tell bad input, which the
 * operator must correct, from a lack of memory, which is worth another try.
 */
#pragma once

enum parse_result {
    PARSE_OK,
    PARSE_INVALID, /* the input is damaged, or in a later format */
    PARSE_NO_MEMORY,
};
