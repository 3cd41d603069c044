"""This private certificate authority issues what a test needs."""

import ipaddress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import NameOID


@dataclass
class Issued:
    certificate: str
    key: str

    def save(self, path):
        """Write the certificate and its key to one file."""
        path.write_text(self.certificate + self.key)
        path.chmod(0o600)
        return path


class Authority:
    def __init__(self, name="Test CA"):
        self._name, self._key = _name(name), ec.generate_private_key(ec.SECP256R1())
        usage = x509.KeyUsage(False, False, False, False, False, True, True, False, False)
        is_ca = x509.BasicConstraints(ca=True, path_length=None)
        self.certificate = self._sign(self._name, self._key, 30, (is_ca, True), (usage, True))

    def issue(self, *names, days=30):
        """Issue a certificate for hosts or a client. With negative `days` it has expired."""
        key = ec.generate_private_key(ec.SECP256R1())
        alternatives = x509.SubjectAlternativeName(map(_host, names))
        certificate = self._sign(_name(names[0]), key, days, (alternatives, False))
        formats = serialization.Encoding.PEM, serialization.PrivateFormat.TraditionalOpenSSL
        return Issued(
            certificate, key.private_bytes(*formats, serialization.NoEncryption()).decode()
        )

    def save(self, path):
        path.write_text(self.certificate)
        return path

    def _sign(self, subject, key, days, *extensions):
        now = datetime.now(UTC)
        builder = (
            x509.CertificateBuilder()
            .subject_name(subject)
            .issuer_name(self._name)
            .public_key(key.public_key())
            .serial_number(x509.random_serial_number())
            .not_valid_before(now - timedelta(days=60))
            .not_valid_after(now + timedelta(days=days))
        )
        for extension, critical in [
            (x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False),
            (x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key()), False),
            *extensions,
        ]:
            builder = builder.add_extension(extension, critical)
        signed = builder.sign(self._key, hashes.SHA256())
        return signed.public_bytes(serialization.Encoding.PEM).decode()


def _name(text):
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])


def _host(name):
    return x509.IPAddress(ipaddress.ip_address(name)) if name[0].isdigit() else x509.DNSName(name)
