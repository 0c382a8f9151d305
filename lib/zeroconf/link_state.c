#include "zeroconf/link_state.h"

#include "dns/message.h"

#define FIRST_BEACONS       5 /* 1, 3, 9 and 27 s apart, to outlast STP's forward delay */
#define BEACON_PERIOD       SECONDS(300)
#define IDENTIFIER_LIFETIME 1000       /* seconds; more than three beacon periods */
#define REPLY_GAP           SECONDS(2) /* least gap before a beacon that corrects another node */

/* A prefix from an earlier run lasts for twice the longest interval between advertisements. */
#define KNOWN_PREFIX_LIFETIME SECONDS(3600)

#define PREFIX_LIFETIME_MAX (7 * 86400) /* seconds */
#define ADVERT_HEAD_LEN     16
#define OPTION_PREFIX       3
#define ON_LINK             0x80

/*
 * The fixed start of a beacon: one TXT record with a TTL of 0. The record's string continues with
 * the identifier and the seconds for which the identifier stays valid.
 */
static const uint8_t head[] = "\0\0\x84\0\0\0\0\1\0\0\0\0"
                              "\15_farlink-link\5local\0"
                              "\0\x10\0\1\0\0\0\0\0\x18"
                              "\x17"
                              "v1=";
#define HEAD_LEN (sizeof(head) - 1)
#define DIGITS   "0123456789abcdef"
_Static_assert(HEAD_LEN + 16 + 4 == LINK_STATE_BEACON_LEN, "a beacon's length is fixed");

void link_state_init(struct link_state *state, uint64_t own_identifier,
                     const struct link_state_summary *known, msec_t now)
{
    *state = (struct link_state){.own_identifier = own_identifier,
                                 .answered_at = known->has_devices ? now : MSEC_NEVER};
    for (size_t i = 0; i < known->prefix_count; i++) {
        memcpy(state->prefixes[i].bytes, known->prefixes[i], LINK_STATE_PREFIX_LEN);
        state->prefixes[i].until = now + KNOWN_PREFIX_LIFETIME;
    }
    link_state_restart(state, now);
}

void link_state_restart(struct link_state *state, msec_t now)
{
    state->next_beacon_at = now;
    state->beacons = 0;
}

/* Returns the lowest identifier heard while that is valid, and otherwise this node's own. */
static uint64_t current_identifier(const struct link_state *state, msec_t now)
{
    return now < state->lowest_until ? state->lowest_identifier : state->own_identifier;
}

static uint64_t read_hex(struct reader *in, size_t digits)
{
    uint64_t value = 0;
    while (digits-- > 0) {
        uint8_t byte = read_u8(in);
        const char *digit = byte ? strchr(DIGITS, byte) : NULL;
        in->failed |= !digit;
        value = value << 4 | (digit ? (uint64_t)(digit - DIGITS) : 0);
    }
    return value;
}

static void write_hex(struct writer *out, uint64_t value, size_t digits)
{
    while (digits-- > 0)
        write_u8(out, (uint8_t)DIGITS[value >> 4 * digits & 0xf]);
}

bool link_state_hear_mdns(struct link_state *state, const uint8_t *message, size_t len, msec_t now)
{
    struct reader in = reader_of(message, len);
    struct dns_header header;
    if (len != LINK_STATE_BEACON_LEN || memcmp(message, head, HEAD_LEN) != 0) {
        if (dns_read_header(&in, &header) && header.flags & DNS_QR && header.counts[DNS_ANSWER] > 0)
            state->answered_at = now;
        return false;
    }
    read_bytes(&in, HEAD_LEN);
    uint64_t heard = read_hex(&in, 16);
    uint64_t left = read_hex(&in, 4);
    msec_t until = now + SECONDS(MIN(left, IDENTIFIER_LIFETIME));
    uint64_t identifier = current_identifier(state, now);
    if (in.failed || heard == 0 || heard == state->own_identifier)
        return true;
    if (heard > identifier) {
        state->next_beacon_at =
            MIN(state->next_beacon_at, MAX(now, state->last_beacon_at + REPLY_GAP));
        return true;
    }
    state->lowest_until = heard == identifier ? MAX(state->lowest_until, until) : until;
    state->lowest_identifier = heard;
    state->next_beacon_at = state->lowest_until;
    return true;
}

/*
 * A beacon that repeats another node's identifier carries only the remaining lifetime, so the
 * identifier expires after that node has gone.
 */
bool link_state_write_beacon(struct link_state *state, uint8_t message[LINK_STATE_BEACON_LEN],
                             msec_t now)
{
    static const msec_t gaps[FIRST_BEACONS] = {SECONDS(1), SECONDS(3), SECONDS(9), SECONDS(27),
                                               BEACON_PERIOD};
    struct writer out = writer_of(message, LINK_STATE_BEACON_LEN);
    uint64_t identifier = current_identifier(state, now);
    if (now < state->next_beacon_at)
        return false;
    write_bytes(&out, head, HEAD_LEN);
    write_hex(&out, identifier, 16);
    write_hex(&out,
              identifier == state->own_identifier ? IDENTIFIER_LIFETIME
                                                  : (state->lowest_until - now) / SECONDS(1),
              4);
    state->last_beacon_at = now;
    state->next_beacon_at =
        identifier == state->own_identifier ? now + gaps[state->beacons] : state->lowest_until;
    state->beacons = MIN(state->beacons + 1, FIRST_BEACONS - 1);
    return true;
}

/* Adds, renews or withdraws a prefix. Returns false if a new prefix found no free slot. */
static bool learn_prefix(struct link_state *state, const uint8_t *bytes, uint32_t lifetime,
                         msec_t now)
{
    size_t slot = LINK_STATE_PREFIXES_MAX;
    for (size_t i = LINK_STATE_PREFIXES_MAX; i-- > 0;) {
        if (memcmp(state->prefixes[i].bytes, bytes, LINK_STATE_PREFIX_LEN) == 0) {
            slot = i;
            break;
        }
        slot = state->prefixes[i].until <= now ? i : slot;
    }
    if (slot == LINK_STATE_PREFIXES_MAX)
        return lifetime == 0;
    memcpy(state->prefixes[slot].bytes, bytes, LINK_STATE_PREFIX_LEN);
    state->prefixes[slot].until = now + SECONDS(MIN(lifetime, PREFIX_LIFETIME_MAX));
    return true;
}

static bool has_valid_options(struct reader in)
{
    while (reader_left(&in) > 0 && !in.failed) {
        read_u8(&in);
        size_t units = read_u8(&in);
        in.failed |= units == 0;
        read_bytes(&in, 8 * units - 2);
    }
    return !in.failed;
}

unsigned link_state_hear_router(struct link_state *state, const struct net_frame *frame, msec_t now)
{
    struct reader in = reader_of(frame->payload, frame->payload_len);
    const uint8_t *advert = read_bytes(&in, ADVERT_HEAD_LEN);
    unsigned refused = 0;
    if (!advert || advert[1] != 0 || frame->path.hop_limit != 255 ||
        !ip_is_link_local(&frame->path.src) || !has_valid_options(in))
        return 0;
    while (reader_left(&in) > 0) {
        uint8_t type = read_u8(&in);
        size_t len = 8U * read_u8(&in) - 2;
        struct reader option = reader_of(read_bytes(&in, len), len);
        uint8_t bits = read_u8(&option);
        uint8_t flags = read_u8(&option);
        uint32_t lifetime = read_u32(&option);
        read_bytes(&option, 2 * sizeof(uint32_t));
        const uint8_t *bytes = read_bytes(&option, 16);
        if (type != OPTION_PREFIX || !bytes || bits != 8 * LINK_STATE_PREFIX_LEN ||
            !(flags & ON_LINK))
            continue;
        bool is_global_or_unique_local = (bytes[0] & 0xe0) == 0x20 || (bytes[0] & 0xfe) == 0xfc;
        refused += is_global_or_unique_local && !learn_prefix(state, bytes, lifetime, now);
    }
    return refused;
}

struct link_state_summary link_state_summary(const struct link_state *state, msec_t quiet,
                                             msec_t now)
{
    struct link_state_summary summary = {.link_identifier = current_identifier(state, now),
                                         .has_devices = state->answered_at != MSEC_NEVER &&
                                                        now < state->answered_at + quiet};
    for (size_t i = 0; i < LINK_STATE_PREFIXES_MAX; i++) {
        if (now < state->prefixes[i].until)
            memcpy(summary.prefixes[summary.prefix_count++], state->prefixes[i].bytes,
                   LINK_STATE_PREFIX_LEN);
    }
    return summary;
}
