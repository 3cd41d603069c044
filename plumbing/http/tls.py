"""Decide whom an outbound TLS connection trusts, and which certificate it presents.

Nothing here can switch verification off.
"""

import contextlib
import functools
import logging
import os
import secrets
import ssl
import tempfile
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from cryptography.hazmat.primitives import serialization

from plumbing.http import pem

logger = logging.getLogger(__name__)

CA_VARIABLE = "CALLWARDEN_CA_FILE"
# OpenSSL itself reads SSL_CERT_FILE and SSL_CERT_DIR, in place of the system's file and folder.
_ADDED = (CA_VARIABLE, "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE")
_MAX_KEPT = 256
_building = threading.Lock()


@dataclass(frozen=True)
class Tls:
    """This holds, as PEM, more authorities to trust, and a client certificate with its key."""

    ca: str = ""
    certificate: str = ""
    key: str = field(default="", repr=False)

    def anonymous(self) -> "Tls":
        """Return the same trust without the identity, for an origin that is not the key's own."""
        return Tls(self.ca)


def context(tls: Tls, protocol: str = "http") -> ssl.SSLContext:
    """Return the context for these settings, which is built once, since that reads every CA.

    Each protocol has its own, because HTTP libraries make a context announce HTTP.
    """
    with _building:
        return _context(tls, protocol)


@functools.lru_cache(_MAX_KEPT)
def _context(tls: Tls, protocol: str) -> ssl.SSLContext:
    built = ssl.create_default_context()
    built.post_handshake_auth = True
    # Operators often have the issuing CA's certificate, and not that of its root.
    built.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    for path in _added_paths():
        try:
            built.load_verify_locations(*((None, path) if path.is_dir() else (path, None)))
        except OSError as error:
            logger.warning("The certificates in %s cannot be read: %s", path, error)
    if tls.ca:
        built.load_verify_locations(cadata="".join(pem.certificate_blocks(tls.ca)))
    if tls.certificate:
        with identity_file(tls) as (name, passphrase):
            built.load_cert_chain(name, password=passphrase)
    return built


def _added_paths() -> list[Path]:
    named = [os.environ.get(name, "").strip() for name in _ADDED]
    system = ssl.get_default_verify_paths()
    if not (system.cafile or system.capath or {"SSL_CERT_FILE", "SSL_CERT_DIR"} & {*os.environ}):
        # This Python was built for a system that keeps its authorities elsewhere.
        import certifi

        named.append(certifi.where())
    loaded = ("", system.cafile)
    return [Path(name) for name in dict.fromkeys(named) if name not in loaded]


def check_identity(tls: Tls) -> None:
    """Raise ValueError, with the cause, unless the key and the certificate make a pair."""
    _encrypted_identity(tls)


@functools.lru_cache(_MAX_KEPT)
def _encrypted_identity(tls: Tls) -> tuple[bytes, str]:
    key, passphrase = pem.private_key(tls.key), secrets.token_hex(32)
    if key.public_key() != pem.first_certificate(tls.certificate).public_key():
        raise ValueError("The private key does not belong to the first client certificate.")
    encrypted = key.private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.PKCS8,
        serialization.BestAvailableEncryption(passphrase.encode()),
    )
    return "".join(pem.certificate_blocks(tls.certificate)).encode() + encrypted, passphrase


@contextlib.contextmanager
def identity_file(tls: Tls) -> Iterator[tuple[str, str]]:
    """Yield the name of a file with the certificate and its key, and the key's passphrase.

    OpenSSL and libpq read keys only from files. The passphrase never leaves this process, so the
    file is of no use to anybody, even if a crash leaves it behind.
    """
    content, passphrase = _encrypted_identity(tls)
    with _file_of(content) as name:
        yield name, passphrase


@contextlib.contextmanager
def authorities_file(ca: str, *, alone: bool) -> Iterator[str]:
    """Yield the name of a file of trusted authorities, for a library that takes no context."""
    content = "".join(pem.certificate_blocks(ca)).encode()
    with _file_of(content if alone else content + _shared_authorities()) as name:
        yield name


@functools.cache
def _shared_authorities() -> bytes:
    system = ssl.get_default_verify_paths()
    texts = []
    for path in [*_added_paths(), *map(Path, filter(None, [system.cafile, system.capath]))]:
        # In a folder, OpenSSL reads only the files that are named by a hash and a number.
        for file in path.glob("*.[0-9]") if path.is_dir() else [path]:
            with contextlib.suppress(OSError, ValueError):
                texts += pem.certificate_blocks(file.read_text(errors="replace"))
    return "".join(dict.fromkeys(texts)).encode()


@contextlib.contextmanager
def _file_of(content: bytes) -> Iterator[str]:
    with tempfile.NamedTemporaryFile(prefix="callwarden-", suffix=".pem") as file:
        file.write(content)
        file.flush()
        yield file.name
