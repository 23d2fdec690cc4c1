"""Which methods can plan which sites."""

import logging

from gridflock.errors import InputError
from gridflock.site import Site

log = logging.getLogger(__name__)


def check_method(site: Site) -> None:
    """Raise InputError if the site's method cannot plan it."""
    if site.control.scenarios > 1:
        from gridflock.agents.device.draws import check_scenarios

        check_scenarios(site)
    if site.network and site.control.method == "replicator":
        raise InputError(
            f"{site.path}: control.method: replicator agrees on one price for the whole site, and "
            'a [network] needs one for each bus; use admm, and reactive = "replicator" if you wish'
        )
    coupled = [name for name, device in site.devices.items() if device.couples_steps]
    if site.control.method == "replicator" and coupled:
        raise InputError(
            f"{site.path}: control.method: replicator solves each step on its own, so it cannot "
            f"plan a site with storage ({', '.join(coupled)}); use admm"
        )
    linked = [
        f"devices.{name}.{key}"
        for name, device in site.devices.items()
        for key in ("commit", "ramp_kw_per_min", "peak")
        if getattr(device, key, None)
    ] + ["control.reserve"] * (site.control.reserve is not None)
    if site.control.method == "replicator" and linked:
        raise InputError(
            f"{site.path}: control.method: replicator only shares out each step's power, so it "
            f"cannot plan a site with {linked[0]}; use admm"
        )


def same_as_admm(site: Site) -> str | None:
    """Why the site's method gives way to admm, if it does."""
    if not (site.network and site.control.method in ("admm-consensus", "admm-accelerated")):
        return None
    return (
        f"{site.path}: control.method: on a [network], powers are summed by bus up the agents' "
        f"tree and not by consensus, so {site.control.method} plans exactly as admm does"
    )


def warn_of_overrides(site: Site) -> None:
    """Say which settings a network overrides. Agents do not, or each would say so again."""
    if note := same_as_admm(site):
        log.warning("%s", note)
    former = site.grid_former
    if site.network and former and getattr(site.devices[former], "commit", None):
        log.warning(
            "%s: devices.%s.commit: the grid-former of a network holds its voltage, so it is kept "
            "running; to let it stop, give another device grid_forming = true",
            site.path,
            former,
        )


def check_simulable(site: Site) -> None:
    """Raise InputError if the plant would not know what some series really does."""
    for name in site.devices:
        for key in site.feed(name).measured_only:
            raise InputError(
                f"{site.path}: devices.{name}.{key}: only a real device can measure this; "
                "to simulate it, add the file and column of what happens"
            )
