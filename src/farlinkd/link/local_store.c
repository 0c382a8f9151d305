/*
 * The kind of link that holds the records of SRP registrations. The registrar writes them straight
 * into the cache, so this link has no wire: it never has room for a message, and nothing is sent.
 */
#include "link/link.h"

static bool configure(struct link *link, const struct config_link *settings, bool was_active,
                      msec_t now)
{
    (void)link;
    (void)settings;
    (void)was_active;
    (void)now;
    return true;
}

static void stop(struct link *link)
{
    (void)link;
}

static void expedite(struct link *link, msec_t now)
{
    (void)link;
    (void)now;
}

static bool has_started(const struct link *link)
{
    (void)link;
    return false;
}

static size_t room(const struct link *link, enum ip_family family)
{
    (void)link;
    (void)family;
    return 0;
}

const struct link_ops local_store_link_ops = {.configure = configure,
                                              .stop = stop,
                                              .expedite = expedite,
                                              .has_started = has_started,
                                              .room = room};
