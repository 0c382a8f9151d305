/*
 * What the stream thread asks of control for its subscribers, and control's news in return.
 *
 * Stream makes each feed and each reconfirmation, and frees it when its last letter has come back.
 * Letters keep their order, so no news follows the return of WATCH_STOP.
 */
#pragma once

#include "ipc/queue.h"
#include "push/topics.h"
#include "resolve/watch.h"

enum watch_message_kind { WATCH_START, WATCH_STOP, WATCH_CHANGED, WATCH_RECONFIRM };

struct watch_message {
    struct message message;
    enum watch_message_kind subject;
};

/* One topic's watch. */
struct watch_handle {
    struct watch_message start; /* does not come back */
    struct watch_message stop;
    struct watch_message news;
    atomic_bool has_news; /* `news` is on its way; stream clears this before it looks */
    struct watch *watch;
    size_t load;
    struct topic *topic;                         /* stream's own; NULL once it has gone */
    struct topics_stopping_watch stopping_watch; /* likewise its own; set by then */
};

struct reconfirmation {
    struct watch_message letter;
    struct ip_addr client;
    struct dns_question question;
    size_t len;
    uint8_t rdata[];
};

/* The watch_news_fn of a feed. */
void watch_handle_notify(void *handle, msec_t now);

/* For control. */
void watch_message_take(struct watches *watches, struct prefetch *prefetch,
                        struct watch_message *letter, msec_t now);
