#include "control/watch_handle.h"

void watch_handle_notify(void *context, msec_t now)
{
    (void)now;
    struct watch_handle *handle = context;
    if (!atomic_exchange(&handle->change_is_queued, true))
        message_return(&handle->changed.message);
}

void watch_message_take(struct watches *watches, struct prefetch *prefetch,
                        struct watch_message *message, msec_t now)
{
    if (message->kind == WATCH_START) {
        struct watch_handle *handle = CONTAINER_OF(message, struct watch_handle, start);
        watch_start(watches, handle->watch, handle->load, now);
    } else if (message->kind == WATCH_STOP) {
        struct watch_handle *handle = CONTAINER_OF(message, struct watch_handle, stop);
        watch_stop(handle->watch, now);
        message_return(&message->message);
    } else {
        struct reconfirmation *request = CONTAINER_OF(message, struct reconfirmation, header);
        prefetch_reconfirm(prefetch, &request->question, request->rdata, request->len,
                           &request->client, now);
        message_return(&message->message);
    }
}
