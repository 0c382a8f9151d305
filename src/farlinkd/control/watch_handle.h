/*
 * What the stream thread asks of control for its subscribers, and control's news in return.
 *
 * Stream makes each feed and each reconfirmation, and frees it when its last letter has come back.
 * Letters keep their order, so no news follows the return of FEED_STOP.
 */
#pragma once

#include "ipc/mailbox.h"
#include "push/topics.h"
#include "resolve/watch.h"

enum feed_subject { FEED_START, FEED_STOP, FEED_NEWS, FEED_RECONFIRM };

struct feed_letter {
    struct cds_list_head in_box;
    enum feed_subject subject;
};

/* One topic's watch. */
struct feed {
    struct feed_letter start; /* does not come back */
    struct feed_letter stop;
    struct feed_letter news;
    atomic_bool has_news; /* `news` is on its way; stream clears this before it looks */
    struct mailbox *reply_to;
    struct watch *watch;
    size_t load;
    struct topic *topic;     /* stream's own; NULL once it has gone */
    struct topics_debt debt; /* likewise its own; set by then */
};

struct reconfirmation {
    struct feed_letter letter;
    struct mailbox *reply_to;
    uint32_t *clients_count; /* stream's own */
    struct ip_addr client;
    struct dns_question question;
    size_t len;
    uint8_t rdata[];
};

/* The watch_news_fn of a feed. */
void feed_tell(void *feed, msec_t now);

/* For control. */
void feeds_take_letter(struct watches *watches, struct upkeep *upkeep, struct feed_letter *letter,
                       msec_t now);
