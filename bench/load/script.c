#include "script.h"

#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define SCRIPTS_MAX 16

static void load(struct script *script, const char *path)
{
    uint32_t head[2];
    FILE *file = fopen(path, "rb");
    if (!file || fread(head, sizeof(head), 1, file) != 1 || head[0] == 0 || head[1] == 0)
        errx(EXIT_FAILURE, "cannot read %s", path);
    size_t size = (size_t)head[0] * head[1];
    void *entries = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    madvise(entries, size, MADV_HUGEPAGE);
    *script = (struct script){strdup(path), head[0], head[1], 0, entries};
    if (entries == MAP_FAILED || !script->path || fread(entries, size, 1, file) != 1)
        errx(EXIT_FAILURE, "cannot read all of %s", path);
    fclose(file);
}

struct script *script_open(const char *path)
{
    static struct script scripts[SCRIPTS_MAX];
    for (struct script *script = scripts; script < scripts + SCRIPTS_MAX; script++) {
        if (!script->path)
            load(script, path);
        if (strcmp(script->path, path) == 0)
            return script;
    }
    errx(EXIT_FAILURE, "more than %d scripts", SCRIPTS_MAX);
}
