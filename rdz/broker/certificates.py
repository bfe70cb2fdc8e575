"""A zone's own certificate authority."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from typing import Self

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

_VALID_FROM = datetime(1970, 1, 1, tzinfo=UTC)
"""A Pi that has lost the time must still connect, or nobody learns that it has."""
_LIFE = timedelta(days=20 * 365)
_LIST_VALID_UNTIL = datetime(9999, 1, 1, tzinfo=UTC)


class Authority:
    """Certificates and keys are PEM text."""

    def __init__(self, cert: str, key: str) -> None:
        """Raises `ValueError` if they are not what `create` made."""
        self.cert, self.key = cert, key
        self._own = _parsed(cert)
        self._name = self._own.subject
        loaded = serialization.load_pem_private_key(key.encode(), None)
        if not isinstance(loaded, ec.EllipticCurvePrivateKey):
            raise ValueError("the key is of another kind")
        self._key = loaded

    @classmethod
    def create(cls, zone_name: str) -> Self:
        key, name = ec.generate_private_key(ec.SECP256R1()), _named(f"rdz authority of {zone_name[:40]}")
        only_signs = x509.KeyUsage(False, False, False, False, False, True, True, False, False)
        draft = _draft(name, key, name, key).add_extension(x509.BasicConstraints(True, 0), True)
        return cls(*_signed(draft.add_extension(only_signs, True), key, key))

    def issue(self, name: str, hosts: list[str]) -> tuple[str, str]:
        """A server's certificate and key or, with no hosts, a client's."""
        key = ec.generate_private_key(ec.SECP256R1())
        purpose = ExtendedKeyUsageOID.SERVER_AUTH if hosts else ExtendedKeyUsageOID.CLIENT_AUTH
        draft = _draft(_named(name), key, self._name, self._key).add_extension(x509.BasicConstraints(False, None), True)
        draft = draft.add_extension(x509.ExtendedKeyUsage([purpose]), False)
        if hosts:
            draft = draft.add_extension(x509.SubjectAlternativeName(map(_host, hosts)), False)
        return _signed(draft, key, self._key)

    def has_issued(self, cert: str) -> bool:
        try:
            _parsed(cert).verify_directly_issued_by(self._own)
        except (ValueError, TypeError, InvalidSignature):
            return False
        return True

    def revocation_list(self, certs: Iterable[str]) -> str:
        """A broker refuses every client while its list is out of date, so this one is valid whenever they are."""
        entries = [x509.RevokedCertificateBuilder(serial_of(cert), _VALID_FROM).build() for cert in certs]
        draft = x509.CertificateRevocationListBuilder(self._name, _VALID_FROM, _LIST_VALID_UNTIL, [], entries)
        return draft.sign(self._key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM).decode()


def serial_of(cert: str) -> int:
    return _parsed(cert).serial_number


def holder_of(cert: str) -> str:
    return str(_parsed(cert).subject.get_attributes_for_oid(NameOID.COMMON_NAME)[0].value)


def hosts_of(cert: str) -> list[str]:
    """The names and addresses in a server's certificate."""
    names = (one.value for one in _parsed(cert).extensions if isinstance(one.value, x509.SubjectAlternativeName))
    return [str(host.value) for hosts in names for host in hosts]


def as_in_certificates(host: str) -> str:
    """The one spelling of a name or address. Raises `ValueError` if it is neither."""
    return str(_host(host).value).lower()


def _parsed(cert: str) -> x509.Certificate:
    return x509.load_pem_x509_certificate(cert.encode())


def _named(text: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])


def _host(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())


def _draft(
    subject: x509.Name, key: ec.EllipticCurvePrivateKey, issuer: x509.Name, issuer_key: ec.EllipticCurvePrivateKey
) -> x509.CertificateBuilder:
    until = datetime.now(UTC) + _LIFE
    return (
        x509.CertificateBuilder(issuer, subject, key.public_key(), x509.random_serial_number(), _VALID_FROM, until)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(issuer_key.public_key()), False)
    )


def _signed(
    draft: x509.CertificateBuilder, key: ec.EllipticCurvePrivateKey, issuer_key: ec.EllipticCurvePrivateKey
) -> tuple[str, str]:
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return draft.sign(issuer_key, hashes.SHA256()).public_bytes(pem).decode(), private.decode()
