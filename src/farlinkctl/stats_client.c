#include "farlinkctl/stats_client.h"

#include <errno.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/log.h"

#define TIMEOUT_SECONDS 45 /* a command may wait 8 s and then timing.silence for the links */

static FILE *connect_to(const char *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    struct timeval timeout = {.tv_sec = TIMEOUT_SECONDS};
    if (strlen(path) >= sizeof(address.sun_path)) {
        log_error("%s is too long for a socket's path", path);
        return NULL;
    }
    memcpy(address.sun_path, path, strlen(path));
    int fd = socket(AF_UNIX, SOCK_STREAM, 0);
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout));
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof(timeout));
    FILE *stream =
        connect(fd, (struct sockaddr *)&address, sizeof(address)) == 0 ? fdopen(fd, "r") : NULL;
    if (!stream) {
        log_error("cannot reach farlinkd at %s: %s; %s", path, strerror(errno),
                  errno == EACCES
                      ? "run this as root, or as a member of the daemon's group"
                      : "check that it is running, and give its server.control with -s");
        close(fd);
    }
    return stream;
}

json_t *stats_client_request(const char *path, const char *command)
{
    FILE *stream = connect_to(path);
    if (!stream)
        return NULL;
    json_error_t error;
    send(fileno(stream), command, strlen(command), MSG_NOSIGNAL);
    send(fileno(stream), "\n", 1, MSG_NOSIGNAL);
    json_t *reply = json_loadf(stream, JSON_DISABLE_EOF_CHECK, &error);
    const char *refusal = json_string_value(json_object_get(reply, "error"));
    if (!reply) {
        log_error("no answer from farlinkd at %s: %s", path,
                  ferror(stream) ? "it did not reply in time" : error.text);
    } else if (refusal) {
        log_error("farlinkd says: %s", refusal);
        json_decref(reply);
        reply = NULL;
    }
    fclose(stream);
    return reply;
}

void reply_print(const json_t *reply, size_t layout)
{
    json_dumpf(reply, stdout, layout | JSON_REAL_PRECISION(12));
    putchar('\n');
}

bool reply_flush(void)
{
    return (fflush(stdout) == 0 && !ferror(stdout)) ||
           log_failure("cannot write the output: %s", strerror(errno));
}
