#include "cluster/transaction.h"

#include <stdio.h>
#include <stdlib.h>

#include "os/clock.h"
#include "srp/merge.h"

#define BYTES_MAX (512U << 10) /* beyond which no more is added; etcd takes three times that */

static bool has_key(const struct entries *entries, const char *key)
{
    size_t i = 0;
    while (i < entries->count && strcmp(entries->keys[i], key) != 0)
        i++;
    return i < entries->count;
}

/* A `host` of NULL removes it. */
static enum entry_verdict put(struct entries *entries, const struct mirror *mirror,
                              struct dns_name name, const struct srp_host *host)
{
    char *key = entries->keys[entries->count];
    const struct srp_host *held = mirror_find(mirror, &name);
    dns_name_fold(&name, &name);
    snprintf(key, SHARING_KEY_SIZE, ENTRY_PREFIX "%s",
             dns_name_format(&name, (char[DNS_NAME_TEXT_SIZE]){0}));
    if (entries->count == SHARING_CHANGES_MAX - 1 || has_key(entries, key))
        return ENTRY_LATER;
    struct sharing_item item = {
        key, .revision =
                 held ? (int64_t)(held->serial & ((UINT64_C(1) << ENTRY_REVISION_BITS) - 1)) : 0};
    item.value = host ? srp_host_encode(host, clock_calendar_shift(), &item.len) : NULL;
    if (host && !item.value)
        return ENTRY_FAILED;
    entries->changes[entries->count++] = item;
    entries->bytes += item.len;
    return ENTRY_ADDED;
}

static void drop_last(struct entries *entries)
{
    entries->bytes -= entries->changes[--entries->count].len;
    free((void *)entries->changes[entries->count].value);
}

void entries_empty(struct entries *entries)
{
    while (entries->count > 0)
        drop_last(entries);
    entries->adds_names = false;
}

/* A service that moves leaves its former host in the same commit, and after it has arrived. */
static enum entry_verdict put_moving(struct entries *entries, const struct mirror *mirror,
                                     const struct srp_host *host)
{
    const struct srp_host *formers[SRP_SERVICES_MAX];
    size_t count = mirror_find_formers(mirror, host, formers);
    size_t before = entries->count;
    enum entry_verdict verdict = put(entries, mirror, srp_name_of(host->names[0]), host);
    for (size_t i = 0; verdict == ENTRY_ADDED && i < count; i++) {
        struct srp_host *rest = srp_without(formers[i], host);
        verdict = rest ? put(entries, mirror, srp_name_of(rest->names[0]), rest) : ENTRY_FAILED;
        srp_host_free(rest);
    }
    while (verdict != ENTRY_ADDED && entries->count > before)
        drop_last(entries);
    return verdict;
}

static enum entry_verdict add_removal(struct entries *entries, const struct mirror *mirror,
                                      const struct registration_write *write, msec_t now)
{
    const struct srp_host *held = mirror_find(mirror, &write->row.name);
    const struct srp_host *wish = write->job ? write->job->update.host : NULL;
    bool is_live = held && held->names[0]->key_end > (int64_t)now;
    if (!held || (is_live && !write->job))
        return ENTRY_NEEDLESS;
    return is_live && wish && !srp_same_key(held, wish)
               ? ENTRY_TAKEN
               : put(entries, mirror, write->row.name, NULL);
}

enum entry_verdict entries_add(struct entries *entries, const struct mirror *mirror,
                               const struct registration_write *write, bool is_new, msec_t now)
{
    if (entries->bytes > BYTES_MAX)
        return ENTRY_LATER;
    if (!write->row.bytes)
        return add_removal(entries, mirror, write, now);
    const struct srp_host *held = mirror_find(mirror, &write->row.name);
    struct srp_host *host =
        srp_host_decode(write->row.bytes, write->row.len, clock_calendar_shift());
    if (host && held && srp_same_key(held, host)) {
        struct srp_host *own = host;
        host = srp_merge(own, held, write->job ? write->job->update.host : NULL, is_new, now);
        srp_host_free(own);
    }
    enum mirror_claim claim = host ? mirror_judge(mirror, host, now) : MIRROR_RENEWS;
    enum entry_verdict verdict = !host                     ? ENTRY_FAILED
                                 : claim == MIRROR_CLASHES ? ENTRY_TAKEN
                                                           : put_moving(entries, mirror, host);
    entries->adds_names |= verdict == ENTRY_ADDED && claim == MIRROR_ADDS;
    srp_host_free(host);
    return verdict;
}
