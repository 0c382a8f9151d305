/* A reply being written. Only the parts of the answer function share this. */
#pragma once

#include "proxy/answer.h"
#include "proxy/view.h"

struct reply {
    const struct proxy_context *context;
    const struct proxy_request *request;
    msec_t now;
    bool live;        /* for proxy_answer_live() */
    bool overflowed;  /* the answer or authority section did not fit */
    bool unsettled;   /* as in `struct view` */
    bool met_records; /* whether or not they were shown */
    struct dns_builder builder;
};

static inline struct view reply_view(const struct reply *reply, uint32_t link)
{
    return view_of(reply->context, link, &reply->request->client, reply->now);
}

/* Something was left out for want of room. */
static inline void reply_note_filled(const struct reply *reply)
{
    if (reply->context->trace)
        reply->context->trace->filled = true;
}

/* The answers from the cache, and then their additional records (records.c). */
void reply_put_records(struct reply *reply, const struct place *place);

/* The NSEC or NSEC3 record that was asked for (types.c). None if the name does not exist. */
void reply_put_types(struct reply *reply, const struct place *place, enum dns_section section);
