#include "control/watch_handle.h"

void feed_tell(void *feed, msec_t now)
{
    (void)now;
    struct feed *to = feed;
    if (!atomic_exchange(&to->has_news, true))
        mailbox_post(to->reply_to, &to->news.in_box);
}

void feeds_take_letter(struct watches *watches, struct upkeep *upkeep, struct feed_letter *letter,
                       msec_t now)
{
    if (letter->subject == FEED_START) {
        struct feed *feed = CONTAINER_OF(letter, struct feed, start);
        watch_start(watches, feed->watch, feed->load, now);
    } else if (letter->subject == FEED_STOP) {
        struct feed *feed = CONTAINER_OF(letter, struct feed, stop);
        watch_stop(feed->watch, now);
        mailbox_post(feed->reply_to, &letter->in_box);
    } else {
        struct reconfirmation *request = CONTAINER_OF(letter, struct reconfirmation, letter);
        upkeep_reconfirm(upkeep, &request->question, request->rdata, request->len, &request->client,
                         now);
        mailbox_post(request->reply_to, &letter->in_box);
    }
}
