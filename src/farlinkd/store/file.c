#include "store/file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/log.h"

#define TEMP_SUFFIX ".XXXXXX"

bool store_path(char path[PATH_MAX], const char *folder, const char *name)
{
    int len = snprintf(path, PATH_MAX, "%s/%s", folder, name);
    return (size_t)len + sizeof(TEMP_SUFFIX) <= PATH_MAX ||
           log_failure("server.state: the path is too long");
}

static bool write_all(int fd, const uint8_t *data, size_t len)
{
    while (len > 0) {
        ssize_t written = write(fd, data, len);
        if (written < 0)
            return false;
        data += written;
        len -= (size_t)written;
    }
    return true;
}

static bool sync_folder(const char *folder)
{
    int fd = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    bool synced = fd >= 0 && fsync(fd) == 0;
    if (fd >= 0)
        close(fd);
    return synced;
}

bool store_fail_without_memory(const char *path)
{
    return log_failure("cannot read %s: out of memory", path);
}

bool store_rename(const char *folder, const char *from, const char *to)
{
    return (rename(from, to) == 0 && sync_folder(folder)) ||
           log_failure("cannot write %s: %s", to, strerror(errno));
}

bool store_write(const char *folder, const char *name, const void *data, size_t len, mode_t mode)
{
    char path[PATH_MAX];
    char temp_path[PATH_MAX + sizeof(TEMP_SUFFIX)];
    if (!store_path(path, folder, name))
        return false;
    snprintf(temp_path, sizeof(temp_path), "%s" TEMP_SUFFIX, path);
    int fd = mkostemp(temp_path, O_CLOEXEC);
    bool written = fd >= 0 && write_all(fd, data, len) && fchmod(fd, mode) == 0 && fsync(fd) == 0 &&
                   rename(temp_path, path) == 0 && sync_folder(folder);
    if (!written)
        log_error("cannot write %s: %s", path, strerror(errno));
    if (fd >= 0)
        close(fd);
    if (fd >= 0 && !written)
        unlink(temp_path);
    return written;
}
