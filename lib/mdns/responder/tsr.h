/*
 * Time Since Received (draft-ietf-dnssd-tsr): an EDNS option that tells how old a proxy's data for
 * a name is, and whose, so that newer data from another proxy is no conflict.
 */
#pragma once

#include "dns/message.h"

#define TSR_OPTION_LEN 14 /* with its code and length */

/* The draft has no code yet, and Apple sends its fields in the reverse order. */
struct tsr_format {
    uint16_t code;
    bool age_first;
};

#define TSR_FORMAT_APPLE ((struct tsr_format){65002, true})

struct tsr {
    uint32_t checksum;
    int64_t received_at; /* on the caller's clock, on which it may lie before the start */
};

/* `key` is the public key, without the head of its KEY record. */
uint32_t tsr_checksum(const uint8_t *key, size_t len);

/* `index` is that of a record of the name, counted over the whole message. */
void tsr_write(struct writer *out, struct tsr_format format, const struct tsr *tsr, uint16_t index,
               uint64_t now);

/* The next TSR among a message's options. False if there is none. */
bool tsr_read(struct reader *options, struct tsr_format format, struct tsr *tsr, uint16_t *index,
              uint64_t now);

enum tsr_order { TSR_FOREIGN, TSR_OLDER, TSR_SAME, TSR_NEWER };

/* How `theirs` stands to `ours`. */
enum tsr_order tsr_compare(const struct tsr *theirs, const struct tsr *ours, uint64_t now);
