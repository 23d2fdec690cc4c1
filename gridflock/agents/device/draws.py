"""The scenarios that a device's agent plans over."""

from collections.abc import Mapping

from gridflock.devices.fan import scenario_key
from gridflock.devices.renewable import Wind
from gridflock.horizon import Horizon, Vector
from gridflock.site import AgentConfig, Site
from gridflock.site.validation import key_error

_KEY = "available_kw"


def check_scenarios(site: Site) -> None:
    """Raise InputError if the site asks for scenarios and cannot plan over them."""
    key = "control", "scenarios"
    if site.network:
        raise key_error(
            site.path, key, "a site with a [network] plans for one forecast; remove this key"
        )
    winds = {name: it for name, it in site.devices.items() if isinstance(it, Wind) and it.scenarios}
    if site.is_whole and not winds:
        raise key_error(
            site.path,
            key,
            'no wind device has a model to draw them from; give one scenarios = { file = "..." }, '
            "as written by `gridflock scenarios --save`",
        )
    for name, wind in winds.items():
        if wind.uncertainty:
            raise key_error(
                site.path,
                ("devices", name, "uncertainty"),
                "scenarios already count what an error of the forecast costs; keep one of the two",
            )


def draw_series(
    config: AgentConfig,
    horizon: Horizon,
    forecast: Mapping[str, Vector],
    present: Mapping[str, Vector],
) -> dict[str, Vector]:
    """The series in each scenario, and their mean in the forecast's place.

    `present` is the forecast with what was measured in its first step.
    """
    wind = config.device
    if not (isinstance(wind, Wind) and wind.scenarios and wind.max_kw):
        return {}
    now_kw, count = float(present[_KEY][0]), config.control.scenarios
    paths = wind.scenarios.paths_kw(horizon, forecast[_KEY], now_kw, wind.max_kw, count)
    mean = paths.mean(axis=0)
    mean[0] = paths[:, 0] = now_kw
    return {_KEY: mean} | {scenario_key(_KEY, k): path for k, path in enumerate(paths)}
