"""Read certificates and private keys in PEM, however their lines were folded on the way.

A password field drops line breaks, YAML may turn them into spaces, and a file of environment
variables writes them as `\\n`.
"""

import base64
import re
import ssl
from collections.abc import Iterator

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes

_BEGIN = re.compile(r"-----BEGIN ([A-Z0-9 ]{1,40})-----")
_PRIVATE = "PRIVATE KEY"


def holds_private_key(text: str) -> bool:
    return any(label.endswith(_PRIVATE) for label in _BEGIN.findall(text))


def check_certificates(text: str) -> None:
    """Raise ValueError unless the text holds certificates, and OpenSSL can read them all."""
    try:
        if blocks := certificate_blocks(text):
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata="".join(blocks))
    except (ValueError, ssl.SSLError):
        raise ValueError("A certificate in it is damaged or cut short.") from None
    if not blocks:
        raise ValueError("Give the certificate's text, which starts -----BEGIN CERTIFICATE-----.")


def first_certificate(text: str) -> x509.Certificate:
    check_certificates(text)
    return x509.load_der_x509_certificate(next(_blocks(text, "CERTIFICATE")))


def certificate_blocks(text: str) -> list[str]:
    """Return each certificate in the text, in the form that OpenSSL reads."""
    return [ssl.DER_cert_to_PEM_cert(der) for der in _blocks(text, "CERTIFICATE")]


def private_key(text: str) -> PrivateKeyTypes:
    """Return the private key in the text, or raise ValueError. No message quotes the text."""
    if "BEGIN ENCRYPTED" in text or "4,ENCRYPTED" in text:
        raise ValueError("The private key has a passphrase. Remove it with `openssl pkey`.")
    try:
        [der] = _blocks(text, _PRIVATE)
        return serialization.load_der_private_key(der, password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise ValueError("Give one whole private key in PEM, from BEGIN to END.") from None


def key_on_one_line(text: str) -> str:
    key = private_key(text).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    return " ".join(key.decode().splitlines())


def _blocks(text: str, ending: str) -> Iterator[bytes]:
    _, *parts = _BEGIN.split(text)
    for label, rest in zip(parts[::2], parts[1::2], strict=True):
        if label.endswith(ending):
            body, end, _ = rest.partition(f"-----END {label}-----")
            if not end:
                raise ValueError
            yield base64.b64decode(re.sub(r"\s|\\[nr]", "", body), validate=True)
