"""The measured wind that the studies of scenarios share."""

from pathlib import Path

import tomli_w

from benchmarks._common import shared
from gridflock.site import Site, load_site


def gefcom_farm(max_kw: float, **keys: object) -> dict:
    """Zone 1 of GEFCom2014. Its forecast wind at 100 m goes through the generic power curve."""
    file = {"file": str(shared("data", "gefcom2014_wind", "Task4_W_Zone1.csv"))}
    file |= {"stamp": "end", "timezone": "UTC", **keys}
    forecast = file | {"column": ["U100", "V100"], "turbine": {"rated_kw": max_kw}}
    available = file | {"column": "TARGETVAR", "scale": max_kw, "forecast": forecast}
    return {"kind": "wind", "max_kw": max_kw, "available_kw": available}


def site_of(folder: str | Path, devices: dict, **control: object) -> Site:
    path = Path(folder) / "site.toml"
    path.write_text(tomli_w.dumps({"name": "study", "control": control, "devices": devices}))
    return load_site(path)
