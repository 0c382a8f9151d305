/*
 * Time Since Received (draft-ietf-dnssd-tsr) is an EDNS option that tells how old a proxy's data
 * for a name is, and which key it came from. With it, newer data from another proxy is not taken
 * for a conflict. Any thread may call these functions.
 */
#pragma once

#include "dns/message.h"

#define TSR_OPTION_LEN 14 /* with its code and length */

/*
 * The option's code and layout. The draft has no code yet, and Apple sends the fields in the
 * reverse order.
 */
struct tsr_format {
    uint16_t code;
    bool age_first;
};

#define TSR_FORMAT_APPLE ((struct tsr_format){65002, true})

struct tsr {
    uint32_t checksum;
    int64_t received_at; /* in ms on the caller's clock; negative if before that clock's start */
};

/*
 * Returns the checksum of a public key. `key` excludes the KEY record's flags, protocol and
 * algorithm.
 */
uint32_t tsr_checksum(const uint8_t *key, size_t len);

/*
 * Writes one option. `index` is the position of one of the name's records, counted over the whole
 * message.
 */
void tsr_write(struct writer *out, struct tsr_format format, const struct tsr *tsr, uint16_t index,
               uint64_t now);

/* Reads the next TSR option among a message's options. Returns false if there is none. */
bool tsr_read(struct reader *options, struct tsr_format format, struct tsr *tsr, uint16_t *index,
              uint64_t now);

/* TSR_FOREIGN means another key. Ages that differ by at most two seconds are TSR_SAME. */
enum tsr_order { TSR_FOREIGN, TSR_OLDER, TSR_SAME, TSR_NEWER };

/* Returns how `theirs` compares with `ours`; TSR_NEWER means that `theirs` is newer. */
enum tsr_order tsr_compare(const struct tsr *theirs, const struct tsr *ours, uint64_t now);
