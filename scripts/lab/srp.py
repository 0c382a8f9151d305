"""SRP updates (RFC 9665): DNS Update messages with a lease option, signed with SIG(0)."""

import io
import struct
from typing import Literal, Sequence

import dns.name
import dns.rdata
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, utils
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from .wire import ANY, name, name_bytes, question, record

P256, ED25519 = 13, 15  # DNSSEC algorithm numbers
LEASE = 2  # the EDNS option's code

# An owner, type, class, TTL and RDATA. A name or RDATA is text, or bytes in wire format.
Instruction = tuple[str | bytes, str, int, int, str | bytes]
_Compression = dict[dns.name.Name, int] | None


class Key:
    """A new key pair. `rdata` is for its KEY record, and `checksum` for the TSR option."""

    def __init__(self, algorithm: int = P256, flags: int = 0x0201) -> None:
        self.algorithm = algorithm
        self._secret: ec.EllipticCurvePrivateKey | ed25519.Ed25519PrivateKey
        if algorithm == P256:
            self._secret = ec.generate_private_key(ec.SECP256R1())
            self.public = self._secret.public_key().public_bytes(
                Encoding.X962, PublicFormat.UncompressedPoint)[1:]
        else:
            self._secret = ed25519.Ed25519PrivateKey.generate()
            self.public = self._secret.public_key().public_bytes(Encoding.Raw, PublicFormat.Raw)
        self.rdata = struct.pack("!HBB", flags, 3, algorithm) + self.public
        self.checksum = sum(struct.unpack(f"!{len(self.public) // 4}I", self.public)) % 2 ** 32

    def sign(self, data: bytes) -> bytes:
        if isinstance(self._secret, ed25519.Ed25519PrivateKey):
            return self._secret.sign(data)
        pair = utils.decode_dss_signature(self._secret.sign(data, ec.ECDSA(hashes.SHA256())))
        return b"".join(number.to_bytes(32, "big") for number in pair)


def update(id: int, zone: str | bytes, host: str | bytes, instructions: Sequence[Instruction], *,
           signer: Key | Literal[False], leases: Sequence[int], times: tuple[int, int] = (0, 0),
           prerequisites: Sequence[Instruction] = (), compress: bool = True) -> bytes:
    """An update that `signer` signs in the name of `host`. False leaves the signature out.

    `leases` are the lease and the key lease in seconds; with none, the option is left out.
    `times` are the signature's inception and expiration. Only names given as text are compressed.
    """
    out = io.BytesIO()
    table: _Compression = {} if compress else None
    out.write(struct.pack("!6H", id, 5 << 11, 1, len(prerequisites), len(instructions), 1))
    _write_name(out, table, zone)
    out.write(question(b"", "SOA"))
    for instruction in (*prerequisites, *instructions):
        _write_record(out, table, *instruction)
    option = struct.pack(f"!HH{len(leases)}I", LEASE, 4 * len(leases), *leases)
    out.write(record(b"\0", "OPT", 1232, 0, option if leases else b""))
    unsigned = out.getvalue()
    if not signer:
        return unsigned
    # The signature covers the signer's name uncompressed, but Apple's client sends a pointer.
    head = struct.pack("!HBBIIIH", 0, signer.algorithm, 0, 0, times[1], times[0], 0)
    sent = whole = name_bytes(host)
    if table and isinstance(host, str) and name(host) in table:
        sent = struct.pack("!H", 0xc000 | table[name(host)])
    signature = record(b"\0", "SIG", ANY, 0, head + sent + signer.sign(head + whole + unsigned))
    return unsigned[:11] + b"\2" + unsigned[12:] + signature


def _write_name(out: io.BytesIO, table: _Compression, owner: str | bytes) -> None:
    if isinstance(owner, bytes):
        out.write(owner)
    else:
        name(owner).to_wire(out, table)


def _write_record(out: io.BytesIO, table: _Compression, owner: str | bytes, type: str,
                  rdclass: int, ttl: int, rdata: str | bytes) -> None:
    _write_name(out, table, owner)
    out.write(record(b"", type, rdclass, ttl, rdata if isinstance(rdata, bytes) else b""))
    if isinstance(rdata, str):
        start = out.tell()
        dns.rdata.from_text("IN", type, rdata).to_wire(out, table)
        out.getbuffer()[start - 2:start] = struct.pack("!H", out.tell() - start)
