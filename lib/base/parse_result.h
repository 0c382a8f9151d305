/*
 * What a parser returns if it allocates. The caller must tell bad input from a lack of memory: the
 * first is for the operator to mend, and the second is worth another try.
 */
#pragma once

enum parse_result {
    PARSE_OK,
    PARSE_INVALID, /* the input is damaged, or in a later format */
    PARSE_NO_MEMORY,
};
