"""Where a broker is and how to log in. Secrets come from the environment, read only here."""

import json
import os
import ssl
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from gridflock.errors import InputError

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}
_INHERITED_LOGINS = "GRIDFLOCK_INHERITED_LOGINS"  # JSON: URL to [username, password]


@dataclass(frozen=True)
class BrokerAddress:
    """One broker. Neither `str` nor `repr` shows the password."""

    host: str
    port: int = 1883
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None

    @property
    def url(self) -> str:
        """The address without its login: fit for a log or a command line."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    def __str__(self) -> str:
        return self.url

    def tls_context(self) -> ssl.SSLContext:
        """A context that verifies the broker, against `ca_file` or the system's authorities."""
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise InputError(
                f"GRIDFLOCK_CA_FILE: cannot use {self.ca_file} ({error.strerror}); "
                "name the PEM certificate of the authority that signed the broker's"
            ) from None
        if self.cert_file:
            try:  # the empty password stops OpenSSL from prompting for one
                context.load_cert_chain(self.cert_file, self.key_file, password="")
            except OSError as error:
                raise InputError(
                    f"GRIDFLOCK_CERT_FILE: cannot use {self.cert_file} with the key in "
                    f"{self.key_file or 'the same file'} ({error.strerror}); name a PEM "
                    "certificate, and its unencrypted key in GRIDFLOCK_KEY_FILE"
                ) from None
        return context


def parse_broker(url: str) -> BrokerAddress:
    """Read `mqtt[s]://[USER[:PASSWORD]@]HOST[:PORT]`; the environment gives what it leaves out."""
    try:
        parts = urlsplit(url.strip())
        port = parts.port
    except ValueError:
        raise _bad_url(url, "the host or the port is malformed") from None
    if parts.scheme not in _DEFAULT_PORTS:
        raise _bad_url(url, "it does not start with mqtt:// or mqtts://")
    if not parts.hostname or any(c.isspace() or c == "," for c in parts.hostname):
        raise _bad_url(url, "it does not name one host")
    if port == 0:
        raise _bad_url(url, "the port is not between 1 and 65535")
    if parts.path not in ("", "/") or parts.query or parts.fragment:
        raise _bad_url(url, "something follows the host and port")

    host, port, tls = parts.hostname, port or _DEFAULT_PORTS[parts.scheme], parts.scheme == "mqtts"
    if parts.username and parts.password is not None:
        login: tuple[str | None, str | None] = unquote(parts.username), unquote(parts.password)
    elif parts.password:
        login = _setting("USERNAME"), unquote(parts.password)
    elif parts.username:
        login = unquote(parts.username), _password()
    else:
        inherited = json.loads(os.environ.get(_INHERITED_LOGINS) or "{}")
        login = inherited.get(BrokerAddress(host, port, tls).url) or (
            _setting("USERNAME"),
            _password(),
        )
    username, password = login
    if password is not None and username is None:
        raise _missing("a password is given without a user name", "USERNAME")
    if not tls:
        return BrokerAddress(host, port, tls, username, password)

    ca, cert, key = _setting("CA_FILE"), _setting("CERT_FILE"), _setting("KEY_FILE")
    if key and not cert:
        raise _missing("GRIDFLOCK_KEY_FILE is set without a certificate", "CERT_FILE")
    address = BrokerAddress(host, port, tls, username, password, ca, cert, key)
    address.tls_context()  # a bad file is reported now, not at each attempt to connect
    return address


def child_environment(addresses: Iterable[BrokerAddress]) -> dict[str, str]:
    """The variables to add so that `parse_broker(address.url)` in a child gives `address`."""
    environment, logins = {}, {}
    for address in addresses:
        logins[address.url] = address.username, address.password
        files = {"CA": address.ca_file, "CERT": address.cert_file, "KEY": address.key_file}
        for name, file in files.items():
            if file:
                environment[f"GRIDFLOCK_{name}_FILE"] = str(Path(file).absolute())
    return environment | {_INHERITED_LOGINS: json.dumps(logins)}


def _setting(name: str) -> str | None:
    return os.environ.get(f"GRIDFLOCK_{name}") or None


def _password() -> str | None:
    password, file = _setting("PASSWORD"), _setting("PASSWORD_FILE")
    if file is None:
        return password
    if password is not None:
        raise InputError("GRIDFLOCK_PASSWORD and GRIDFLOCK_PASSWORD_FILE are both set; unset one")
    try:
        return Path(file).read_text(encoding="utf-8").rstrip("\r\n")
    except (OSError, UnicodeDecodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "not UTF-8 text"
        raise InputError(
            f"GRIDFLOCK_PASSWORD_FILE: cannot read {file} ({cause}); "
            "name a file that holds only the password"
        ) from None


def _missing(problem: str, setting: str) -> InputError:
    return InputError(f"broker login: {problem}; set GRIDFLOCK_{setting}")


def _bad_url(url: str, problem: str) -> InputError:
    login, at, place = url.rpartition("@")
    place = place.partition("?")[0]  # a query may hold a secret too
    cure = "write mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS, with an IPv6 host in brackets"
    if at:
        scheme, separator, _ = login.partition("://")
        place = f"{scheme + separator if separator else ''}***@{place}"
        cure += "; put a password in GRIDFLOCK_PASSWORD, or percent-encode it"
    return InputError(f"broker URL {place!r}: {problem}; {cure}")
