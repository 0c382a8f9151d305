"""TLS in the lab: a client that trusts any server, and throwaway certificates."""

import ssl
from pathlib import Path

from .process import Word, run


def tls_context(version: ssl.TLSVersion | None = None) -> ssl.SSLContext:
    """A client context that accepts any certificate, such as the daemon's self-signed one."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if version:
        context.minimum_version = context.maximum_version = version
    return context


def make_certificate(certificate: Path, key: Path, name: str, *options: Word,
                     ed25519: bool = False) -> None:
    """Write a new key, by default P-256, and its certificate. `options` go to `openssl req`."""
    algorithm = ["ed25519"] if ed25519 else ["ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    run(["openssl", "req", "-x509", "-newkey", *algorithm, "-nodes", "-subj", f"/CN={name}",
         "-keyout", key, "-out", certificate, *options])
