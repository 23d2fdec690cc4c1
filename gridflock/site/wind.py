"""A site's wind farm as a history of forecasts."""

from gridflock.devices.renewable import Wind
from gridflock.scenarios.history import History
from gridflock.series import Profile
from gridflock.site.site import Site
from gridflock.site.validation import key_error

_KEY = "available_kw"


def wind_profiles(site: Site, name: str) -> tuple[Profile, Profile]:
    """Its forecast and its output, in kW."""
    feed, wind = site.feed(name), site.devices[name]
    assert isinstance(wind, Wind)
    forecast = feed.forecasts.get(_KEY)
    if not isinstance(forecast, Profile):
        raise key_error(
            site.path,
            ("devices", name, _KEY),
            "found no past forecasts; give the file and column of the output, and within that "
            'table forecast = { file = "...", column = "..." }',
        )
    if not wind.max_kw:
        raise key_error(site.path, ("devices", name, "max_kw"), "found 0; give the farm's capacity")
    return forecast, feed.profiles[_KEY]


def wind_history(
    site: Site, name: str, issued: float, step_seconds: float = 3600.0, leads: int = 24
) -> History:
    capacity_kw = site.devices[name].rating_kw or 0.0
    return History.of(*wind_profiles(site, name), capacity_kw, issued, step_seconds, leads)
