"""DNSSEC for the tests: keys from BIND's tools, a signed root zone, and validation by dnspython."""

import dns.dnssec
import dns.flags
import dns.message
import dns.rdatatype
from lab.process import run

from .messages import query, rcode
from .resolvers import start_bind

ALGORITHMS = ("ECDSAP256SHA256", "ED25519")


def make_key(folder, algorithm=ALGORITHMS[0], zone="example.com", flags=("-f", "KSK")):
    """Generate a key with dnssec-keygen. Returns the path of its two files, without the suffix."""
    return folder / run(["dnssec-keygen", "-q", "-K", folder, "-a", algorithm, *flags,
                         zone]).stdout.strip()


def ask_signed(client, owner, kind, payload=1232):
    client.send(query(owner, kind, edns=0, ednsflags=dns.flags.DO, payload=payload).to_wire())
    return dns.message.from_wire(client.receive())


def validated(client, owner, kind, truncated=0):
    """Ask with DO and return the reply. Every RRset must be signed by every key of its zone."""
    reply = ask_signed(client, owner, kind)
    assert rcode(reply) == "NOERROR" and reply.flags & dns.flags.TC == truncated, reply
    assert reply.answer or reply.authority
    for section in (reply.answer, reply.authority, reply.additional):
        signatures = {(each.name, each.covers): each for each in section if each.covers}
        sets = [each for each in section if each.rdtype != dns.rdatatype.RRSIG]
        assert len(sets) == len(signatures), reply
        for rrset in sets:
            signed = signatures[rrset.name, rrset.rdtype]
            zone = signed[0].signer
            keys = ask_signed(client, zone.to_text(), "DNSKEY").answer[0]
            assert rrset.name.is_subdomain(zone) and keys.name == zone
            assert (len(signed), signed.ttl) == (len(keys), rrset.ttl)
            for signature in signed:
                dns.dnssec.validate_rrsig(rrset, signature, {zone: keys})
    return reply


class SignedRoot:
    """BIND serving a signed root zone with the records in `text`.

    A resolver needs `hints` as its root hints and `anchor` as its trust anchor. `options` are
    further lines for named.conf's options block.
    """

    hints = ". 1 NS ns.root.\nns.root. 1 A 203.0.113.2\n"

    def __init__(self, namespace, text, options=()):
        self.options = options
        self.namespace = namespace
        self.folder = namespace.lab.folder("root")
        self.process = None
        key = make_key(self.folder, zone=".")
        self.anchor = run(["dnssec-dsfromkey", "-2", key]).stdout.strip()
        namespace.ip("address", "replace", "203.0.113.2/32", "dev", "lo")
        self.publish(text)

    def publish(self, text):
        """Sign and load a new root zone. DS records get a TTL of one second."""
        source = self.folder / "source"
        source.write_text(f". 1 SOA ns.root. h.root. 1 9 9 9 1\n{self.hints}"
                          + text.replace(" 3600 IN DS ", " 1 IN DS "))
        run(["dnssec-signzone", "-q", "-S", "-z", "-K", self.folder, "-d", self.folder, "-o", ".",
             "-f", self.folder / "0.zone", source])
        if self.process:
            loads = self.process.log().count("all zones loaded")
            self.process.send_signal(1)
            self.process.wait_for_log(f"(?s)(all zones loaded.*){{{loads + 1}}}")
        else:
            self.process = start_bind(self.namespace, self.folder, "203.0.113.2", 53,
                                      ["recursion no;", "notify no;", *self.options],
                                      [(".", "primary", (self.folder / "0.zone").read_text())])
