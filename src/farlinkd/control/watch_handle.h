/*
 * The messages about watches (resolve/watch.h). The stream thread sends them to start and stop a
 * watch for its subscribers, and the control thread sends them to report a change.
 *
 * The stream thread allocates each handle and each reconfirmation, and frees it when its last
 * message has come back. Messages keep their order, so no WATCH_CHANGED follows the return of
 * WATCH_STOP.
 */
#pragma once

#include "ipc/queue.h"
#include "push/topics.h"
#include "resolve/watch.h"

enum watch_message_kind { WATCH_START, WATCH_STOP, WATCH_CHANGED, WATCH_RECONFIRM };

struct watch_message {
    struct message message;
    enum watch_message_kind kind;
};

/* One topic's watch, with the three messages that can be sent about it. */
struct watch_handle {
    struct watch_message start; /* is not returned */
    struct watch_message stop;
    struct watch_message changed; /* from the control thread to the stream thread */
    atomic_bool change_is_queued; /* the stream thread clears it, and then reads the cache */
    struct watch *watch;
    size_t load;         /* for watch_start() */
    struct topic *topic; /* for the stream thread; NULL once the topic has ended */
    struct topics_stopping_watch stopping_watch; /* for the stream thread, after the topic ends */
};

/* A subscriber's report that a record seems to be stale (RECONFIRM, RFC 8765 6.5). */
struct reconfirmation {
    struct watch_message header;
    struct ip_addr client;
    struct dns_question question;
    size_t len;
    uint8_t rdata[];
};

/*
 * For the control thread. The callback of a handle's watch: sends WATCH_CHANGED, unless one is
 * already on its way.
 */
void watch_handle_notify(void *context, msec_t now);

/* For the control thread: acts on a message from the stream thread. */
void watch_message_take(struct watches *watches, struct prefetch *prefetch,
                        struct watch_message *message, msec_t now);
