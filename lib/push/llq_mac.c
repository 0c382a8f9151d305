/*
 * Generates LLQ-IDs and message IDs that an off-path attacker cannot guess (RFC 8764 8.3). Runs on
 * the stream thread.
 */
#include "push/llq_internal.h"

/* The first byte of the MAC's input, so that a value for one purpose is useless for another. */
enum mac_purpose { FOR_DATAGRAMS, FOR_CONNECTION, FOR_EVENT };

bool llq_mac_init(struct llq_mac *mac, const uint8_t secret[LLQ_SECRET_LEN])
{
    memcpy(mac->secret, secret, LLQ_SECRET_LEN);
    mac->event_ids = 0;
    return siphash_init(&mac->siphash);
}

void llq_mac_free(struct llq_mac *mac)
{
    siphash_free(&mac->siphash);
}

static uint64_t digest(struct llq_mac *mac, const struct writer *input)
{
    uint64_t value = 0;
    return siphash_digest(&mac->siphash, mac->secret, input->base, input->pos, (uint8_t *)&value)
               ? value
               : 0;
}

uint64_t llq_mac_id(struct llq_mac *mac, const struct llq_peer *peer,
                    const struct dns_question *question, uint32_t lease, uint64_t period)
{
    uint8_t input[1 + sizeof(period) + sizeof(peer->endpoint) + sizeof(lease) + sizeof(*question)];
    struct writer out = writer_of(input, sizeof(input));
    struct dns_name name;
    dns_name_fold(&name, &question->name);
    write_u8(&out, peer->connection ? FOR_CONNECTION : FOR_DATAGRAMS);
    write_bytes(&out, &period, sizeof(period));
    write_bytes(&out, &peer->endpoint.addr, sizeof(peer->endpoint.addr));
    write_u16(&out, peer->endpoint.port);
    write_u32(&out, lease);
    write_bytes(&out, name.wire, name.len);
    write_u16(&out, question->type);
    write_u16(&out, question->class);
    return digest(mac, &out);
}

uint16_t llq_mac_event_id(struct llq_mac *mac, uint16_t last)
{
    uint8_t input[1 + sizeof(mac->event_ids)];
    struct writer out = writer_of(input, sizeof(input));
    mac->event_ids++;
    write_u8(&out, FOR_EVENT);
    write_bytes(&out, &mac->event_ids, sizeof(mac->event_ids));
    return (uint16_t)(last + 1U + digest(mac, &out) % UINT16_MAX);
}
