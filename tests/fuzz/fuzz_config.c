/*
 * Fuzzes the configuration loader. The input's first piece is the configuration file, and its
 * second is links.csv, which that file may name as its `links-file`.
 */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "config/config.h"
#include "fuzz.h"

static const char *const files[] = {"farlink.yaml", "links.csv"};
static char folder[] = "/tmp/farlink-fuzz-XXXXXX";

static void clean_up(void)
{
    FOR_EACH(file, files)
    unlink(text("%s/%s", folder, *file));
    rmdir(folder);
}

void fuzz(struct reader *input)
{
    static bool has_folder;
    has_folder = has_folder || (mkdtemp(folder) && atexit(clean_up) == 0);
    FOR_EACH(file, files)
    {
        struct piece piece = {.bytes = bytes(" ")};
        fuzz_next(input, &piece);
        FILE *out = fopen(text("%s/%s", folder, *file), "we");
        assert_true(out && fwrite(piece.bytes.data, 1, piece.bytes.len, out) == piece.bytes.len);
        fclose(out);
    }
    config_free(config_from_file(text("%s/%s", folder, files[0]), NULL));
}
