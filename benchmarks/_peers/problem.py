"""The problem that all can state, as a site and as plain numbers, and the judge of an answer."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import _sites as sites
from gridflock.devices.model import Model
from gridflock.protocols.iterate import TOLERANCE
from gridflock.reference.central import solve_centrally
from gridflock.site import Site

STEPS, BATTERY_KW, SHED_COST = 24, 100.0, 10.0


def ring_site(folder: Path) -> Site:
    devices = {
        "diesel": sites.generator(300, 0.3),
        "pv": sites.renewable("solar", 400),
        "battery": sites.battery(BATTERY_KW, charge_efficiency=1, discharge_efficiency=1),
        "gas": sites.generator(250, 0.22),
        "wind": sites.renewable("wind", 200),
        "village": sites.load("homes", 500) | {"shed_cost": SHED_COST},
    }
    names = list(devices)
    links = [[names[place - 1], name] for place, name in enumerate(names)]
    return sites.write_site(
        folder, devices, [{"step": "1h", "count": STEPS}], graph={"links": links}
    )


def models_of(site: Site, at: str) -> dict[str, Model]:
    inputs = site.inputs(site.parse_time(at))
    return {name: device.model(inputs[name]) for name, device in site.devices.items()}


@dataclass(frozen=True)
class Problem:
    devices: list[dict[str, Any]]
    """As `harness` describes them."""
    constant: float
    optimum: float

    @classmethod
    def of(cls, site: Site) -> "Problem":
        models, devices = models_of(site, sites.AT), []
        for name, model in models.items():
            keys = ("lower", "upper", "linear", "quadratic")
            device = {key: getattr(model, key)[:STEPS] for key in keys}
            if (energy := model.variables.get("energy_kwh")) is not None:
                start_kwh = site.devices[name].soc * site.devices[name].capacity_kwh
                device["lower"] = -device["upper"]
                device["drawn_lower"] = start_kwh - model.upper[energy]
                device["drawn_upper"] = start_kwh - model.lower[energy]
            plain = {key: values.tolist() for key, values in device.items()}
            devices.append(plain | {"is_load": site.devices[name].is_demand})
        constant = sum(model.constant for model in models.values())
        return cls(devices, constant, solve_centrally(models).cost)

    def first_accurate(self, power_kw: list[Any]) -> int | None:
        """How many iterations it took to come to a plan that our `optimal` would cover."""
        power = np.array(power_kw)  # by iteration, device and step
        cost, fault_kw = self.constant, np.abs(power.sum(axis=1))
        for device, own in zip(self.devices, power.transpose(1, 0, 2), strict=True):
            cost = cost + own @ device["linear"] + own**2 @ device["quadratic"]
            beyond = [device["lower"] - own, own - device["upper"]]
            if "drawn_lower" in device:
                drawn = own.cumsum(axis=1)
                beyond += [device["drawn_lower"] - drawn, drawn - device["drawn_upper"]]
            fault_kw = np.max([fault_kw, *beyond], axis=0)
        peak_kw = -np.sum([d["lower"] for d in self.devices if d["is_load"]], axis=0).min()
        near = np.abs(cost - self.optimum) <= TOLERANCE * abs(self.optimum)
        (accurate,) = np.nonzero(near & (fault_kw.max(axis=1) <= TOLERANCE * peak_kw))
        return int(accurate[0]) + 1 if len(accurate) else None
