/* Tests QU and QM probes against simulated devices, and which unicast responses are accepted. */
#include "mdns/responder/claim.h"

#include "support/responder.h"

#define LAMP     "lamp.local"
#define OURS     UNIQUE(LAMP, DNS_A, 120, "(192.0.2.50)")
#define THEIRS   UNIQUE(LAMP, DNS_A, 120, "(192.0.2.51)")
#define PROXY    "192.0.2.1"
#define CHECKSUM 0x12345678

/* A device that has the name LAMP. It answers a QU probe by unicast, as Apple's devices do. */
struct device {
    const char *address;
    const char *proxy;       /* where its unicast responses arrive; NULL if it has no route to us */
    bool has_just_multicast; /* so it does not answer a QM probe */
};

static const struct device devices[] = {
    {ALICE, PROXY, true},
    {"fe80::10", "fe80::1", true},
    {"169.254.0.10", PROXY, true},
    {"10.9.9.9", "169.254.7.7", true}, /* on a link where we have no IPv4 address */
    {"10.9.9.9", NULL, false},
    {"fe80::10", NULL, false},
};

static struct mdns_claim *claim_of(const char *owner, bool has_tsr, bool confirmed)
{
    struct mdns_rr rr = {name(owner), DNS_A, 120, bytes("(192.0.2.50)").data, 4};
    struct tsr tsr = {CHECKSUM, (int64_t)sim.now - (int64_t)SECONDS(100)};
    return mdns_claim(&responding.publisher, 0, &rr, 1, has_tsr ? &tsr : NULL, confirmed, sim.now);
}

/* Returns the class with which the packet asks for `owner`, or 0 if it does not. */
static uint16_t class_asked(const struct sent_response *sent, const char *owner)
{
    struct reader in = reader_of(sent->message.data, sent->message.len);
    read_bytes(&in, DNS_HEADER_LEN);
    struct dns_question question;
    for (unsigned i = header_of(sent->message).counts[DNS_QUESTION]; i > 0; i--) {
        assert_true(dns_read_question(&in, &question));
        if (dns_name_equal(&question.name, name(owner)))
            return question.class;
    }
    return 0;
}

static void run_with(const struct device *device)
{
    forget_sent();
    for (size_t seen = 0, step = 0; step < 1500; step++) {
        for (advance(1); seen < responding.count; seen++) {
            const struct sent_response *sent = &responding.sent[seen];
            uint16_t class =
                sent->family == ip(device->address)->family ? class_asked(sent, LAMP) : 0;
            if (class == CLASS_FLUSH && device->proxy)
                receive_at(device->proxy, device->address, response(THEIRS));
            else if (class == DNS_IN && !device->has_just_multicast)
                receive(device->address, response(THEIRS));
        }
    }
}

static void assert_lost_to(const struct device *device, struct mdns_claim *claim)
{
    run_with(device);
    assert_int_equal(mdns_claim_state(claim), MDNS_CLAIM_LOST);
    assert_int_equal(answers_sent(), 0);
    mdns_claim_release(claim, false, sim.now);
}

static void advance_to_a_probe(void)
{
    forget_sent();
    while (responding.count == 0)
        advance(1);
}

RESPONDER_TEST(a_live_device_keeps_its_name_whatever_the_reason_for_the_probe)
{
    FOR_EACH(device, devices) {
        assert_lost_to(device, claim_of(LAMP, true, false)); /* a new registration */
        assert_lost_to(device, claim_of(LAMP, true, true));  /* after a restart */
        assert_lost_to(device, claim_of(LAMP, false, true)); /* the node's own name */

        struct mdns_claim *claim = claim_of(LAMP, true, true);
        settle();
        receive(device->address, response(THEIRS));
        assert_lost_to(device, claim);

        claim = claim_of(LAMP, true, true);
        settle();
        mdns_responder_link_ready(responding.responder, 0, IP_V4, sim.now);
        assert_lost_to(device, claim);
    }
}

RESPONDER_TEST(each_name_gets_two_qu_probes_and_then_a_qm_probe_on_both_families)
{
    static const char *const owners[] = {LAMP, "late.local"};
    FOR_EACH(owner, owners) {
        claim_of(*owner, true, false);
        advance(250);
    }
    advance(SECONDS(2));
    FOR_EACH(owner, owners) {
        unsigned counts[IP_FAMILIES] = {0};
        for (size_t i = 0; i < responding.count; i++) {
            uint16_t class = class_asked(&responding.sent[i], *owner);
            if (class != 0)
                assert_int_equal(class,
                                 counts[responding.sent[i].family]++ < 2 ? CLASS_FLUSH : DNS_IN);
        }
        assert_true(counts[IP_V4] == 3 && counts[IP_V6] == 3);
    }
}

RESPONDER_TEST(a_unicast_response_is_ignored_unless_it_is_from_the_link_and_for_a_probed_name)
{
    struct mdns_claim *claim = claim_of(LAMP, true, false);
    receive_at(PROXY, ALICE, response(THEIRS));
    advance_to_a_probe();
    receive_at(PROXY, "203.0.113.9", response(THEIRS));
    receive_at("fe80::1", "2001:db8:99::9", response(THEIRS));
    receive_at("169.254.7.7", "127.0.0.1", response(THEIRS));
    receive_at(PROXY, ALICE "@4000", response(THEIRS));
    receive_at(PROXY, ALICE, response(UNIQUE("other.local", DNS_A, 120, "(192.0.2.51)")));
    assert_responder(ignored, 6);
    assert_responder(probe_replies, 0);
    settle();
    assert_int_equal(mdns_claim_state(claim), MDNS_CLAIM_PROBED);
}

RESPONDER_TEST(a_unicast_response_counts_for_two_seconds_after_the_last_qu_probe)
{
    struct mdns_claim *claim = claim_of(LAMP, true, true);
    advance_to_a_probe();
    advance(responding.sent[0].at + 250 + 1999 - elapsed());
    receive_at(PROXY, ALICE, response(OURS));
    assert_responder(probe_replies, 1);
    advance(1);
    receive_at(PROXY, ALICE, response(THEIRS));
    assert_responder(ignored, 1);
    assert_int_equal(mdns_claim_state(claim), MDNS_CLAIM_HELD);
}

RESPONDER_TEST(a_probe_reply_affects_only_the_probed_names)
{
    struct mdns_claim *held = claim_of("held.local", true, true);
    publish(ONE);
    settle();
    struct mdns_claim *probed = claim_of(LAMP, true, false);
    advance_to_a_probe();
    receive_at(PROXY, ALICE,
               bytes("0000 8400 0000 0003 0000 0001 %s %s %s 00 0029 05a0 00000000"
                     "[fdea [00000000 %08x 0000] fdea [00000000 %08x 0001]]",
                     record_text(UNIQUE("held.local", DNS_A, 120, "(192.0.2.51)")),
                     record_text(THEIRS), record_text(with_ttl(ONE, 0)), CHECKSUM, CHECKSUM));
    assert_int_equal(mdns_claim_state(probed), MDNS_CLAIM_STALE);
    assert_int_equal(mdns_claim_state(held), MDNS_CLAIM_HELD);
    assert_responder(rescues, 0);
}
