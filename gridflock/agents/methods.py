"""Which methods can plan which sites."""

from gridflock.errors import InputError
from gridflock.site import Site


def check_method(site: Site) -> None:
    """Raise InputError if the site's method cannot plan it."""
    if site.control.scenarios > 1:
        from gridflock.agents.device.draws import check_scenarios

        check_scenarios(site)
    if site.network and site.control.method not in ("admm", "central"):
        raise InputError(
            f"{site.path}: control.method: {site.control.method} agrees on one price for the whole "
            "site, and a [network] needs one for each bus; use admm"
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


def check_simulable(site: Site) -> None:
    """Raise InputError if the plant would not know what some series really does."""
    for name in site.devices:
        for key in site.feed(name).measured_only:
            raise InputError(
                f"{site.path}: devices.{name}.{key}: only a real device can measure this; "
                "to simulate it, add the file and column of what happens"
            )
