/*
 * Runs a fuzz target without libFuzzer, in one thread. Each line of standard input is one input, in
 * hexadecimal.
 */
#include <stdio.h>
#include <stdlib.h>

#include "fuzz.h"

int main(void)
{
    char *line = NULL;
    size_t size = 0;
    fuzz_prints = true;
    for (ssize_t len; (len = getline(&line, &size, stdin)) > 0;) {
        uint8_t *input = malloc((size_t)len / 2 + 1);
        if (!input)
            abort();
        for (ssize_t i = 0; i < len / 2; i++)
            input[i] = (uint8_t)strtoul((char[]){line[2 * i], line[2 * i + 1], '\0'}, NULL, 16);
        LLVMFuzzerTestOneInput(input, (size_t)len / 2);
        free(input);
    }
    free(line);
    return 0;
}
