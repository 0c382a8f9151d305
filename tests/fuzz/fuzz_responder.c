/* Feeds queries, probes and responses to a responder that has a registered service. */
#include "fuzz.h"
#include "mdns/responder/claim.h"
#include "support/responder.h"

static void claim(const char *owner, uint16_t type, const char *data)
{
    struct bytes rdata = bytes("%s", data);
    struct mdns_rr rr = {name(owner), type, 120, rdata.data, (uint16_t)rdata.len};
    mdns_claim(&responding.publisher, 0, &rr, 1, &(struct tsr){1, (int64_t)sim.now}, true, sim.now);
}

void fuzz(struct reader *input)
{
    static const char *const sources[] = {ALICE, ALICE "@4000", "fe80::9", "198.51.100.9"};
    responder_start(2);
    publish(RR("_ipp._tcp.local", DNS_PTR, 4500, "<P._ipp._tcp.local>"));
    claim("P._ipp._tcp.local", DNS_SRV, "0000 0000 0277 <p.local>");
    claim("p.local", DNS_A, "(192.0.2.50)");
    for (struct piece piece; fuzz_next(input, &piece);) {
        advance((msec_t)(piece.choice >> 3) * 200);
        forget_sent();
        receive_at(piece.choice % 8 == 4 ? "192.0.2.1" : NULL, sources[piece.choice & 3],
                   piece.bytes);
        advance(piece.choice & 4 ? 600 : 0);
        for (size_t i = 0; i < responding.count; i++) {
            assert_int_equal(responding.sent[i].link, 0);
            fuzz_sent(responding.sent[i].message);
        }
    }
    assert_int_equal(responder_tear_down(NULL), 0);
}
