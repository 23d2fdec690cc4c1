"""A site's own certificate authority. What it has issued is kept for as long as it still fits."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from gridflock.deploy.folder import Folder
from gridflock.errors import InputError

AUTHORITY_LIFE = timedelta(days=30 * 365)
LIFE = timedelta(days=10 * 365)
RENEW_WITHIN = timedelta(days=365)
BACKDATE = timedelta(days=2 * 365)
"""A Raspberry Pi without a clock battery boots at the date of its image, or its last shutdown."""

_Key = ec.EllipticCurvePrivateKey


class Authority:
    def __init__(self, folder: Folder, site_name: str) -> None:
        self._folder = folder
        stem = "authority/ca"
        if kept := self._load(stem):
            self._certificate, self._key = kept
        elif folder.earlier:
            raise InputError(
                f"{folder.path / stem}.key: it or ca.crt is missing or damaged, and a new "
                "authority would lock out every running service; restore both, or use a new folder"
            )
        else:
            self._key = ec.generate_private_key(ec.SECP256R1())
            name = _name(f"gridflock {site_name}"[:64])
            self._certificate = (
                self._draft(name, name, self._key, AUTHORITY_LIFE, authority=True)
            ).sign(self._key, hashes.SHA256())
        self._add(stem, self._certificate, self._key)
        self.pem = self._certificate.public_bytes(serialization.Encoding.PEM)

    def issue(self, stem: str, common_name: str, hosts: Sequence[str] = ()) -> None:
        """Add STEM.crt and STEM.key: a server's if there are hosts, and else a client's."""
        names = [_alternative_name(host) for host in hosts]
        kept = self._load(stem)
        if kept and self._fits(kept[0], names):
            self._add(stem, *kept)
            return
        key = kept[1] if kept else ec.generate_private_key(ec.SECP256R1())
        use = ExtendedKeyUsageOID.SERVER_AUTH if hosts else ExtendedKeyUsageOID.CLIENT_AUTH
        draft = self._draft(_name(common_name), self._certificate.subject, key, LIFE)
        draft = draft.add_extension(x509.ExtendedKeyUsage([use]), critical=False)
        if names:
            draft = draft.add_extension(x509.SubjectAlternativeName(names), critical=False)
        self._add(stem, draft.sign(self._key, hashes.SHA256()), key)

    def _draft(
        self,
        subject: x509.Name,
        issuer: x509.Name,
        key: _Key,
        life: timedelta,
        authority: bool = False,
    ) -> x509.CertificateBuilder:
        """With the extensions that strict verification, the default from Python 3.13, asks for."""
        now, public = datetime.now(UTC), key.public_key()
        usage = x509.KeyUsage(
            digital_signature=True,
            content_commitment=False,
            key_encipherment=False,
            data_encipherment=False,
            key_agreement=False,
            key_cert_sign=authority,
            crl_sign=authority,
            encipher_only=False,
            decipher_only=False,
        )
        signer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())
        return (
            x509.CertificateBuilder(
                issuer, subject, public, x509.random_serial_number(), now - BACKDATE, now + life
            )
            .add_extension(x509.BasicConstraints(authority, 0 if authority else None), True)
            .add_extension(usage, critical=True)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
            .add_extension(signer, critical=False)
        )

    def _fits(self, certificate: x509.Certificate, names: Sequence[x509.GeneralName]) -> bool:
        try:
            certificate.verify_directly_issued_by(self._certificate)
        except (ValueError, InvalidSignature):
            return False
        listed = {
            name
            for extension in certificate.extensions
            if isinstance(extension.value, x509.SubjectAlternativeName)
            for name in extension.value
        }
        lasts = certificate.not_valid_after_utc - datetime.now(UTC)
        return listed == set(names) and lasts > RENEW_WITHIN

    def _load(self, stem: str) -> tuple[x509.Certificate, _Key] | None:
        try:
            certificate = x509.load_pem_x509_certificate(
                self._folder.existing(f"{stem}.crt") or b""
            )
            pem = self._folder.existing(f"{stem}.key") or b""
            key = serialization.load_pem_private_key(pem, password=None)
        except (ValueError, TypeError):
            return None
        if isinstance(key, _Key) and key.public_key() == certificate.public_key():
            return certificate, key
        return None

    def _add(self, stem: str, certificate: x509.Certificate, key: _Key) -> None:
        pem = serialization.Encoding.PEM
        private = key.private_bytes(
            pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        self._folder.add(f"{stem}.crt", certificate.public_bytes(pem))
        self._folder.add(f"{stem}.key", private, secret=True)


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _alternative_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ip_address(host))
    except ValueError:
        return x509.DNSName(host)
