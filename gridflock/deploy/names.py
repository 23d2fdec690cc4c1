"""Names that are safe as a login, a folder, a systemd unit, a container and a DNS label."""

import hashlib
import re

_LONGEST = 32


def slug(name: str) -> str:
    """The name itself if it is plain; else a plain form and, after `--`, a digest of the original.

    So `PV_1` and `pv-1` stay apart, and no name depends on which others exist.
    """
    if len(name) <= _LONGEST and re.fullmatch(r"[a-z0-9]+(-[a-z0-9]+)*", name):
        return name
    plain = "-".join(re.findall(r"[a-z0-9]+", name.lower()[: _LONGEST - 10])) or "x"
    return f"{plain}--{digest(name)}"


def digest(name: str) -> str:
    return hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]


def agent_login(device: str) -> str:
    return f"agent-{slug(device)}"


def device_login(device: str) -> str:
    """For the hardware itself, where it speaks MQTT."""
    return f"device-{slug(device)}"
