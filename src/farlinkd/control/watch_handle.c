#include "control/watch_handle.h"

void watch_handle_notify(void *handle, msec_t now)
{
    (void)now;
    struct watch_handle *to = handle;
    if (!atomic_exchange(&to->has_news, true))
        message_return(&to->news.message);
}

void watch_message_take(struct watches *watches, struct prefetch *prefetch,
                        struct watch_message *letter, msec_t now)
{
    if (letter->subject == WATCH_START) {
        struct watch_handle *handle = CONTAINER_OF(letter, struct watch_handle, start);
        watch_start(watches, handle->watch, handle->load, now);
    } else if (letter->subject == WATCH_STOP) {
        struct watch_handle *handle = CONTAINER_OF(letter, struct watch_handle, stop);
        watch_stop(handle->watch, now);
        message_return(&letter->message);
    } else {
        struct reconfirmation *request = CONTAINER_OF(letter, struct reconfirmation, letter);
        prefetch_reconfirm(prefetch, &request->question, request->rdata, request->len,
                           &request->client, now);
        message_return(&letter->message);
    }
}
