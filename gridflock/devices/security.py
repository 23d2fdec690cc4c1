"""Each device's part in what keeps the site secure: spinning reserve, and a grid-former."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gridflock.devices.model import RESERVE, ModelBuilder
from gridflock.devices.terms import Reserve

if TYPE_CHECKING:
    from gridflock.devices.base import Device, Inputs

OFFER, SHORT = "reserve_kw", "reserve_short_kw"
SHORTFALL_PRICE = 0.1
"""Where reserve cannot be met, going without it costs this share of a load's `shed_cost`."""


def describe_security(device: "Device", model: ModelBuilder, inputs: "Inputs") -> None:
    """Add to a device's finished description. A kind not named here neither offers nor needs."""
    terms = device.terms
    if reserve := terms.reserve:
        if inputs.in_service and device.kind in _RESERVE:
            _RESERVE[device.kind](device, model, inputs, reserve)
        if terms.forms_grid and reserve.kw:
            model.share(RESERVE, model.variables("site_reserve_kw", reserve.kw, reserve.kw), -1.0)
    model.can_form = inputs.in_service and can_form(device)


def can_form(device: "Device") -> bool:
    able = device.grid_forming_rank is not None and not device.grid_following
    return able and bool(device.rating_kw)


def _offer(model: ModelBuilder, most_kw: float) -> Any:
    offer = model.variables(OFFER, 0.0, most_kw)
    model.share(RESERVE, offer)
    return offer


def _generator(device: Any, model: ModelBuilder, inputs: "Inputs", reserve: Reserve) -> None:
    used = [(_offer(model, device.max_kw - device.min_kw), 1.0), (model["output_kw"], 1.0)]
    if "on" in model:
        model.limit([*used, (model["on"], -device.max_kw)], upper=0.0)
    else:
        model.limit(used, upper=device.max_kw)


def _grid(device: Any, model: ModelBuilder, inputs: "Inputs", reserve: Reserve) -> None:
    offer = _offer(model, device.max_import_kw + device.max_export_kw)
    used = [(offer, 1.0), (model["import_kw"], 1.0), (model["export_kw"], 1.0)]
    model.limit(used, upper=device.max_import_kw)


def _battery(device: Any, model: ModelBuilder, inputs: "Inputs", reserve: Reserve) -> None:
    """It offers no more than its energy could give for the duration, at either end of the step."""
    offer = _offer(model, device.max_charge_kw + device.max_discharge_kw)
    called = [(offer, 1.0), (model["discharge_kw"], 1.0), (model["charge_kw"], -1.0)]
    model.limit(called, upper=device.max_discharge_kw)
    soc, energy = inputs.state["soc"], model["energy_kwh"]
    kw_per_kwh = device.discharge_efficiency * 3600 / reserve.duration
    empty_kwh = min(device.min_soc, soc) * device.capacity_kwh
    model.limit([(offer, 1.0), (energy, -kw_per_kwh)], upper=-kw_per_kwh * empty_kwh)
    known_kwh = np.where(np.arange(len(energy)), 0.0, soc * device.capacity_kwh)
    at_start = model.limit([(offer, 1.0)], upper=kw_per_kwh * (known_kwh - empty_kwh))
    model.extend(at_start[1:], energy[:-1], -kw_per_kwh)


def _renewable(device: Any, model: ModelBuilder, inputs: "Inputs", reserve: Reserve) -> None:
    if reserve.renewable_share:
        model.share(RESERVE, model["output_kw"], -reserve.renewable_share)


def _load(device: Any, model: ModelBuilder, inputs: "Inputs", reserve: Reserve) -> None:
    """What is shed is needed as reserve instead, so that shedding is no way to free any."""
    needed_kw = (1 + reserve.demand_share) * inputs.series["demand_kw"]
    model.share(RESERVE, model.variables("covered_kw", needed_kw, needed_kw), -1.0)
    model.share(RESERVE, model["power_kw"], -1.0)
    if inputs.relaxed:
        price = SHORTFALL_PRICE * device.shed_cost
        model.share(RESERVE, model.variables(SHORT, 0.0, needed_kw + reserve.kw, linear=price))


_RESERVE = {
    "generator": _generator,
    "grid": _grid,
    "battery": _battery,
    "solar": _renewable,
    "wind": _renewable,
    "load": _load,
}
