"""Handing the site's terms to its devices."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from zoneinfo import ZoneInfo

from gridflock.devices import Device
from gridflock.devices.terms import Terms
from gridflock.site.schema import SiteFile
from gridflock.site.validation import key_error


def under_terms(
    path: Path, file: SiteFile, devices: Mapping[str, Device], former: str | None
) -> dict[str, Device]:
    able = [device for device in devices.values() if device.grid_forming_rank is not None]
    reserve = file.control.reserve
    most_kw = sum(device.rating_kw or 0.0 for device in able)
    if reserve and file.agent is None and (reserve.kw > most_kw or not able):
        raise key_error(
            path,
            ("control", "reserve", "kw"),
            f"a reserve of {reserve.kw:g} kW cannot be met: the generators, batteries and grid "
            f"connections come to {most_kw:g} kW in all; ask for less, or add a source",
        )
    if former and devices[former].grid_following:
        raise key_error(
            path,
            ("devices", former, "grid_following"),
            "this device is the grid-former; mark another with grid_forming = true",
        )
    terms = Terms(reserve, file.control.co2_price, ZoneInfo(file.timezone))
    return {
        name: device.under(replace(terms, forms_grid=name == former))
        for name, device in devices.items()
    }
