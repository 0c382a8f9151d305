#include "config/text_file.h"

#include <errno.h>
#include <iconv.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"

#define CHUNK 65536

static char *read_bytes_of(const char *path, size_t *len)
{
    FILE *file = fopen(path, "re");
    char *data = NULL;
    bool failed = !file;
    for (*len = 0; !failed && !feof(file) && *len <= TEXT_FILE_MAX;) {
        char *grown = realloc(data, *len + CHUNK);
        data = grown ? grown : data;
        *len += grown ? fread(data + *len, 1, CHUNK, file) : 0;
        failed = !grown || ferror(file);
    }
    if (failed || *len > TEXT_FILE_MAX) {
        log_error("cannot read %s: %s", path, failed ? strerror(errno) : "it has more than 64 MiB");
        free(data);
        data = NULL;
    }
    if (file)
        fclose(file);
    return data;
}

/*
 * Detects the encoding from the byte order mark, or else from the zero bytes of the first
 * character, which is taken to be ASCII (YAML 1.2, 5.2).
 */
static const char *encoding_of(const char *data, size_t len)
{
    uint8_t start[4] = {1, 1, 1, 1};
    memcpy(start, data, MIN(len, sizeof(start)));
    bool is_little_endian = start[1] == 0 || (start[0] == 0xff && start[1] == 0xfe);
    if (start[0] == 0 && start[1] == 0)
        return "UTF-32BE";
    if (is_little_endian)
        return start[2] == 0 && start[3] == 0 ? "UTF-32LE" : "UTF-16LE";
    return start[0] == 0 || (start[0] == 0xfe && start[1] == 0xff) ? "UTF-16BE" : "UTF-8";
}

/*
 * Removes leading byte order marks and turns CR LF and CR into LF, in place, up to the first zero
 * byte. Returns the number of the last line.
 */
static size_t normalize(char *text)
{
    static const char bom[] = "\xef\xbb\xbf";
    size_t line = 1;
    char *out = text;
    const char *in = text;
    while (strncmp(in, bom, strlen(bom)) == 0)
        in += strlen(bom);
    for (; *in; in++) {
        if (in[0] == '\r' && in[1] == '\n')
            continue;
        *out = (char)(*in == '\r' ? '\n' : *in);
        line += *out++ == '\n';
    }
    *out = '\0';
    return line;
}

/* Returns what kind of binary file `data` is, by its first bytes, or NULL. */
static const char *binary_kind(const char *data, size_t len)
{
    static const struct {
        const char *start;
        const char *kind;
    } kinds[] = {
        {"PK\3\4", "a spreadsheet's own file (.xlsx or .ods) or another ZIP archive"},
        {"\xd0\xcf\x11\xe0", "a spreadsheet's own file (.xls) or another Office document"},
        {"\x1f\x8b", "a file that is compressed with gzip"},
        {"%PDF-", "a PDF document"},
    };
    for (size_t i = 0; i < ARRAY_LEN(kinds); i++) {
        size_t start_len = strlen(kinds[i].start);
        if (len >= start_len && memcmp(data, kinds[i].start, start_len) == 0)
            return kinds[i].kind;
    }
    return NULL;
}

static bool decode(const char *path, char *data, size_t len, char *text, size_t room)
{
    const char *kind = binary_kind(data, len);
    const char *encoding = encoding_of(data, len);
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return log_failure("%s: cannot read %s: %s", path, encoding, strerror(errno));
    char *end = text;
    iconv(converter, &data, &len, &end, &room);
    iconv_close(converter);
    *end = '\0';
    bool has_zero = text + strlen(text) < end;
    size_t line = normalize(text);
    if (kind && (has_zero || len > 0))
        return log_failure("%s: this is %s, not text; save a table as CSV in UTF-8", path, kind);
    if (has_zero)
        return log_failure("%s:%zu: a zero byte, so this is no text; save the file as UTF-8 text",
                           path, line);
    return len == 0 ||
           log_failure("%s:%zu: invalid %s at the byte 0x%02x, as from a code page such as "
                       "Windows-1252; save the file as UTF-8",
                       path, line, encoding, (uint8_t)*data);
}

char *text_file_read(const char *path)
{
    size_t len = 0;
    char *data = read_bytes_of(path, &len);
    char *text = data ? malloc(2 * len + 1) : NULL;
    if (data && !(text ? decode(path, data, len, text, 2 * len) : log_failure("out of memory"))) {
        free(text);
        text = NULL;
    }
    free(data);
    return text;
}
