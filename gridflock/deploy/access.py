"""A site's brokers, authority and logins. Written again, they keep every secret that they had."""

import pwd
import re
import secrets
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from ipaddress import ip_address
from typing import Any, Self

from gridflock.broker.address import BrokerAddress
from gridflock.deploy import mosquitto
from gridflock.deploy.certificates import Authority
from gridflock.deploy.folder import Folder
from gridflock.deploy.names import slug
from gridflock.deploy.rights import Rights, bridged_topics, site_rights
from gridflock.errors import InputError
from gridflock.site import Site, graph
from gridflock.site.validation import read_toml

LOOPBACK = ("localhost", "127.0.0.1", "::1")
_LABEL = r"[A-Za-z0-9]([A-Za-z0-9-]{0,61}[A-Za-z0-9])?"


@dataclass(frozen=True)
class Options:
    hosts: Sequence[str] = ()
    """The first broker's names on the network. With none, it listens on loopback."""
    port: int = 8883
    auth: str = "password"
    viewers: Sequence[str] = ()
    bridged: Sequence[str] = ()
    """HOST[:PORT] of each further broker."""

    @classmethod
    def of(cls, folder: Folder, given: Mapping[str, Any]) -> Self:
        """What is not given stays as it was in the last run. An empty name empties a list."""
        chosen: dict[str, Any] = dict(folder.earlier.get("options", {}))
        for key, value in given.items():
            if value is not None:
                chosen[key] = list(filter(None, value)) if isinstance(value, list) else value
        options = cls(**chosen)
        for host in options.hosts:
            _check_host(host, "--host")
        check_port(options.port, "--port")
        folder.record["options"] = asdict(options)
        return options

    @property
    def address(self) -> BrokerAddress:
        return BrokerAddress(self.hosts[0] if self.hosts else "127.0.0.1", self.port, tls=True)

    @property
    def loopback(self) -> bool:
        return all(host in LOOPBACK for host in self.hosts)

    @property
    def further(self) -> list[BrokerAddress]:
        return [_further_broker(text, self.port) for text in self.bridged]


@dataclass(frozen=True)
class Placement:
    """Where the brokers will run, if not from the folder as it lies."""

    directory: str
    """Where a broker finds its files; `{name}` stands for its folder's name."""
    login_directory: str
    """Where the service `{name}` finds its secrets."""
    inner_host: str | None = None
    """The first broker's name on a private network of containers."""


def add_access(
    folder: Folder, site: Site, options: Options, placement: Placement | None = None
) -> dict[str, Rights]:
    """Add the authority, each broker's folder and each login's. Returns the logins."""
    logins = site_rights(site, _allowed_links(folder, site), options.viewers)
    further = {f"broker-{slug(f'{b.host}-{b.port}')}": b for b in options.further}
    if further and options.loopback and any(b.host not in LOOPBACK for b in further.values()):
        raise InputError("--bridged: the first broker has no name on the network; add --host NAME")
    crossing = bridged_topics(site, logins)
    logins |= dict.fromkeys(further, Rights(crossing, crossing))
    authority, passwords = Authority(folder, site.name), {}
    certificates = options.auth == "certificate"
    for login in logins:
        home = login if login in further else f"logins/{login}"
        folder.add(f"{home}/ca.crt", authority.pem)
        if certificates:
            authority.issue(f"{home}/client", login)
        else:
            passwords[login] = _keep_password(folder, f"{home}/password")
        if login not in further:
            variables = login_environment(login, str(folder.path / home), options)
            exports = (f"export {key}={shlex.quote(value)}\n" for key, value in variables.items())
            folder.add(f"{home}/env", "".join(exports))

    inner = [placement.inner_host] if placement and placement.inner_host else []
    first = options.address
    for name, address in {"broker": first, **further}.items():
        hosts, bridge = [*options.hosts, *inner], None
        if name in further:
            hosts = [address.host]
            bridge = mosquitto.Bridge(first.host, first.port, name, passwords.get(name), crossing)
        authority.issue(f"{name}/broker", name, list(dict.fromkeys([*hosts, *LOOPBACK])))
        text = mosquitto.configuration(
            placement.directory.format(name=name) if placement else str(folder.path / name),
            address.port,
            loopback=all(host in LOOPBACK for host in hosts),
            certificates=certificates,
            user=None if placement else _user_name(folder.owner(name)[0]),
            bridge=bridge,
        )
        folder.add(f"{name}/mosquitto.conf", text, secret=bridge is not None)
        folder.add(f"{name}/ca.crt", authority.pem)
        folder.add(f"{name}/acl", mosquitto.access_list(logins), secret=True)
        if passwords:
            folder.add(f"{name}/passwords", mosquitto.password_file(passwords), secret=True)
    return {login: rights for login, rights in logins.items() if login not in further}


def login_environment(login: str, directory: str, options: Options) -> dict[str, str]:
    """The variables with which a role logs in. They name files, and hold no secret."""
    if options.auth == "certificate":
        own = {"CERT_FILE": f"{directory}/client.crt", "KEY_FILE": f"{directory}/client.key"}
    else:
        own = {"USERNAME": login, "PASSWORD_FILE": f"{directory}/password"}
    return {f"GRIDFLOCK_{k}": v for k, v in {"CA_FILE": f"{directory}/ca.crt", **own}.items()}


def check_port(port: int, option: str) -> None:
    if not 1 <= port <= 65535:
        raise InputError(f"{option}: found {port}; give a port from 1 to 65535")


def _allowed_links(folder: Folder, site: Site) -> graph.Graph:
    """The site's links. A generated graph shifts as devices are added, while the running agents
    keep the neighbours that they started with: so its earlier links stay open."""
    links = set(graph.links_of(site.graph))
    if "graph" not in read_toml(site.path):
        earlier = folder.earlier.get("links", ())
        links |= {(a, b) for a, b in earlier if a in site.devices and b in site.devices}
    folder.record["links"] = sorted(links)
    return graph.from_links(site.devices, links)


def _keep_password(folder: Folder, name: str) -> str:
    kept = (folder.existing(name) or b"").decode(errors="replace").rstrip("\r\n")
    if not re.fullmatch(r"[!-~]*", kept):
        raise InputError(
            f"{folder.path / name}: not one word of ASCII; correct it, or delete it for a new one"
        )
    password = kept or secrets.token_hex(24)
    folder.add(name, password + "\n", secret=True)
    return password


def _check_host(host: str, option: str) -> None:
    try:
        sound = "%" not in host and not ip_address(host).is_unspecified
    except ValueError:
        sound = len(host) <= 253 and bool(re.fullmatch(rf"{_LABEL}(\.{_LABEL})*", host))
    if not sound:
        raise InputError(
            f"{option}: found {host!r}; give the host name or IP address by which clients reach "
            "the broker, such as hub.local"
        )


def _further_broker(text: str, default_port: int) -> BrokerAddress:
    parts = re.fullmatch(r"([^:]*):([0-9]+)", text) or re.fullmatch(r"\[(.*)]:([0-9]+)", text)
    host, port = (parts[1], int(parts[2])) if parts else (text, default_port)
    _check_host(host, "--bridged")
    check_port(port, "--bridged")
    return BrokerAddress(host, port, tls=True)


def _user_name(uid: int) -> str | None:
    """Mosquitto started by root turns into this user, who must be able to read its keys."""
    try:
        return pwd.getpwuid(uid).pw_name
    except KeyError:
        return None
