"""Mosquitto's own files: its configuration, its passwords and its access list."""

import hashlib
import os
from base64 import b64encode
from collections.abc import Mapping
from dataclasses import dataclass

from gridflock.deploy.rights import Rights

_ROUNDS = 101  # as mosquitto_passwd; a password of 192 random bits needs no more


@dataclass(frozen=True)
class Bridge:
    """How a further broker joins the first. Without a password, it shows its certificate."""

    host: str
    port: int
    login: str
    password: str | None
    topic_filters: tuple[str, ...]


def configuration(
    directory: str,
    port: int,
    *,
    loopback: bool,
    certificates: bool,
    user: str | None,
    bridge: Bridge | None = None,
) -> str:
    """`directory` is where the broker will find its files."""
    lines = [
        "# Written by gridflock, and overwritten when it is run again.",
        *([f"user {user}"] if user else []),
        "persistence false",
        "set_tcp_nodelay true",
        "max_queued_messages 100000",
        "max_inflight_messages 1000",
        "max_packet_size 8388608",
        "log_dest stderr",
        "allow_anonymous false",
        f"acl_file {directory}/acl",
        *([] if certificates else [f"password_file {directory}/passwords"]),
        "",
        f"listener {port}{' 127.0.0.1' if loopback else ''}",
        f"certfile {directory}/broker.crt",
        f"keyfile {directory}/broker.key",
        "# Else any login could push an agent off the broker, by using its client id.",
        "use_username_as_clientid true",
    ]
    if certificates:
        lines += [
            f"cafile {directory}/ca.crt",
            "require_certificate true",
            "use_identity_as_username true",
        ]
    if bridge:
        lines += [
            "",
            f"connection {bridge.login}",
            f"address {bridge.host}:{bridge.port}",
            f"bridge_cafile {directory}/ca.crt",
            f"remote_clientid {bridge.login}",
            "cleansession true",
            "notifications false",
            "keepalive_interval 10",
            "restart_timeout 2",
            *(f"topic {topic_filter} both 1" for topic_filter in bridge.topic_filters),
        ]
        if bridge.password is None:
            lines += [f"bridge_certfile {directory}/client.crt"]
            lines += [f"bridge_keyfile {directory}/client.key"]
        else:
            lines += [f"remote_username {bridge.login}", f"remote_password {bridge.password}"]
    return "\n".join(lines) + "\n"


def password_file(passwords: Mapping[str, str]) -> str:
    """In the PBKDF2-SHA512 form of Mosquitto 2. Its own tool would want them as arguments."""
    lines = []
    for login, password in passwords.items():
        salt = os.urandom(12)
        digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ROUNDS)
        lines.append(
            f"{login}:$7${_ROUNDS}${b64encode(salt).decode()}${b64encode(digest).decode()}"
        )
    return "\n".join(lines) + "\n"


def access_list(logins: Mapping[str, Rights]) -> str:
    lines = ["# Written by gridflock from the site's graph. Whatever is not listed is refused."]
    for login, rights in logins.items():
        lines += ["", f"user {login}"]
        for topic in dict.fromkeys([*rights.read, *rights.write]):
            access = "read" * (topic in rights.read) + "write" * (topic in rights.write)
            lines.append(f"topic {access} {topic}")
    return "\n".join(lines) + "\n"
