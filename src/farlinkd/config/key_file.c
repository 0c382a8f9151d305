#include "config/key_file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "dnssec/bind.h"

#define FILE_MAX 16384 /* bytes; the rest of a longer file is ignored */

const char *key_file_name(char out[PATH_MAX], const char *path, const char *suffix)
{
    const char *dot = strrchr(path, '.');
    bool has_suffix = dot && (strcmp(dot, ".key") == 0 || strcmp(dot, ".private") == 0);
    snprintf(out, PATH_MAX, "%.*s%s", (int)(has_suffix ? (size_t)(dot - path) : strlen(path)), path,
             suffix);
    return out;
}

/* Reads a file into `text` as a string. Returns 0, or an errno value. */
static int read_text(const char *path, char text[FILE_MAX + 1])
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return errno;
    size_t len = 0;
    ssize_t got = 0;
    while ((got = read(fd, text + len, FILE_MAX - len)) > 0)
        len += (size_t)got;
    int error = got < 0 ? errno : 0;
    text[len] = '\0';
    close(fd);
    return error;
}

int key_file_read(const char *path, struct dnssec_key *key, char fault[KEY_FAULT_SIZE])
{
    char name[PATH_MAX];
    char private[FILE_MAX + 1];
    char public[FILE_MAX + 1];
    const char *parse_fault = NULL;
    int error = read_text(key_file_name(name, path, ".private"), private);
    error = error ? error : read_text(key_file_name(name, path, ".key"), public);
    enum parse_result result =
        error ? PARSE_OK : dnssec_bind_parse(private, public, key, &parse_fault);
    if (result != PARSE_OK)
        error = result == PARSE_INVALID ? EINVAL : ENOMEM;
    explicit_bzero(private, sizeof(private));
    if (parse_fault)
        snprintf(fault, KEY_FAULT_SIZE, "%s %s", key_file_name(name, path, ".private"),
                 parse_fault);
    else if (error)
        snprintf(fault, KEY_FAULT_SIZE, "cannot read %s: %s", name, strerror(error));
    return error;
}
