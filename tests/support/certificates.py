"""A private authority, and certificates from it for loopback."""

import ipaddress
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

_PEM = serialization.Encoding.PEM


def _issue(name, key, issuer_name, issuer_key, *extensions):
    def named(text):
        return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, text)])

    now = datetime.now(UTC)
    builder = x509.CertificateBuilder(
        named(issuer_name),
        named(name),
        key.public_key(),
        x509.random_serial_number(),
        now - timedelta(1),
        now + timedelta(2),
    )
    identifiers = [
        x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
        x509.AuthorityKeyIdentifier.from_issuer_public_key(issuer_key.public_key()),
    ]
    for extension in (*extensions, *identifiers):
        builder = builder.add_extension(extension, critical=isinstance(extension, x509.BasicConstraints))
    return builder.sign(issuer_key, hashes.SHA256()).public_bytes(_PEM)


def make_certificates(folder, plain=False):
    """Writes ca.pem, cert.pem and key.pem, and returns their paths. A `plain` authority states no key usage."""
    folder.mkdir(exist_ok=True)
    authority, server = (rsa.generate_private_key(65537, 2048) for _ in range(2))
    signs = x509.KeyUsage(True, False, False, False, False, True, True, False, False)
    names = [x509.DNSName(name) for name in ("localhost", "s3.localhost", "*.s3.localhost")]
    names += [x509.IPAddress(ipaddress.ip_address(address)) for address in ("127.0.0.1", "::1")]
    files = {
        "ca.pem": _issue(
            "Test CA", authority, "Test CA", authority, x509.BasicConstraints(True, None), *[signs][plain:]
        ),
        "cert.pem": _issue("localhost", server, "Test CA", authority, x509.SubjectAlternativeName(names)),
        "key.pem": server.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()),
    }
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return [str(folder / name) for name in files]
