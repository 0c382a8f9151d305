"""What a running node shows of its stored state, as data that can be recorded and compared.

Each function picks the fields that the state decides, so a later release may add others.
"""

import base64
import hashlib
import ssl

import dns.flags
import dns.rdatatype
from cryptography import x509
from cryptography.hazmat.primitives import serialization

from support.clients import open_socket
from support.messages import parse, rcode, records


def _pick(entry, fields):
    return {field: entry[field] for field in fields.split()}


def _by_name(entries, fields):
    return {entry["name"]: _pick(entry, fields) for entry in entries}


def tls(node):
    """The certificate that a client is given, and the pin of its key."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    with context.wrap_socket(open_socket(node.proxy, "127.0.0.1", ssl.SOCK_STREAM)) as connection:
        connection.connect(("127.0.0.1", 853))
        der = connection.getpeercert(binary_form=True)
    key = x509.load_der_x509_certificate(der).public_key().public_bytes(
        serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo)
    return {"certificate_sha256": hashlib.sha256(der).hexdigest(),
            "pin": base64.b64encode(hashlib.sha256(key).digest()).decode()}


def replies(node, questions):
    """For each "NAME TYPE", the RCODE and the answer, or the records of a referral."""
    client, found = node.tcp(), {}
    for question in questions:
        reply = client.ask(*question.rsplit(" ", 1))
        shown = records(reply.answer) or records(reply.authority) | records(reply.additional)
        found[question] = [rcode(reply), *sorted(" ".join(record) for record in shown
                                                 if record.type != "SOA")]
    return found


def hosts(node):
    return {host["name"]: {**_pick(host, "source link key algorithm addresses"),
                           "services": _by_name(host["services"], "port lists txt")}
            for host in node.ask("registrations")["registrations"]}


def lease_ends(node):
    """When each name's lease and key lease end, in seconds since 1970; 0 for one that has ended."""
    return {f"{entry['name']} {lease}": entry[lease] and round(node.now()) + entry[lease]
            for host in node.ask("registrations")["registrations"]
            for entry in (host, *host["services"]) for lease in ("lease", "key_lease")}


def advertised(node):
    """The TTL that each "NAME TYPE" last had in the node's mDNS responses on the link "lan"."""
    ttls = {}
    for frame in node.link_at("east", 20).queries():
        message = parse(frame.data)
        if message.flags & dns.flags.QR:
            ttls.update({f"{each.name} {dns.rdatatype.to_text(each.rdtype)}": each.ttl
                         for each in message.answer})
    return {record: ttl for record, ttl in sorted(ttls.items()) if ttl > 0}


def links(node):
    return _by_name(node.ask("links --brief")["links"], "port vlan zone")


def identity(node):
    view = node.ask("network")
    [own] = [each for each in view["nodes"] if each["own"]]
    return {**_pick(view, "domain node"), "id": own["id"]}


def nodes(node):
    """Every node that this one knows, with the zones that each publishes."""
    zones = node.ask("network --zones")["zones"]
    return {each["name"]: {**_pick(each, "id precedence addresses"),
                           "zones": _by_name((zone for zone in zones
                                              if zone["node"] == each["name"]), "address bits")}
            for each in node.ask("network")["nodes"]}
