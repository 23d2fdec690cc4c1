"""The plant's network: a full AC power flow of what the devices really do."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from gridflock.devices import Inputs
from gridflock.devices.terminal import range_kvar
from gridflock.drivers import Setpoint
from gridflock.network.droop import settle
from gridflock.network.feeder import FlowError
from gridflock.site import Site


@dataclass(frozen=True)
class Wires:
    reactive_kvar: dict[str, float]
    voltage_pu: dict[str, float]
    losses_kw: float


def carry(
    site: Site,
    inputs: Mapping[str, Inputs],
    setpoints: Mapping[str, Setpoint],
    balance: Callable[[float], dict[str, float]],
) -> tuple[dict[str, float], Wires]:
    """`balance` gives the devices' powers once they cover so many kW of losses.

    The grid-former holds its bus at 1.0, whatever reactive power that takes.
    """
    feeder, losses_kw = site.network, 0.0
    assert feeder is not None
    buses = np.array([feeder.index[str(device.bus)] for device in site.devices.values()])
    for _ in range(50):
        power = balance(losses_kw)
        power_kw = np.array([[power[name]] for name in site.devices])
        ends = [_range(site, n, inputs[n], power[n], setpoints.get(n)) for n in site.devices]
        try:
            kvar, flow = settle(feeder, buses, power_kw, *np.array(ends).T[:, :, None])
        except FlowError as error:
            when = site.format_time(next(iter(inputs.values())).horizon.start)
            raise FlowError(f"{site.path}: at {when}, {error}") from None
        earlier_kw, losses_kw = losses_kw, float(flow.losses_kw[0])
        if abs(losses_kw - earlier_kw) <= 1e-9 * np.abs(power_kw).sum():
            break
    reactive = dict(zip(site.devices, (kvar[:, 0] + 0.0).tolist(), strict=True))
    at_slack = flow.power.imag[0, feeder.slack] - kvar[buses == feeder.slack].sum()
    reactive[str(site.grid_former)] = float(at_slack)
    voltage_pu = dict(zip(feeder.buses, flow.voltage_pu[0].tolist(), strict=True))
    return power, Wires(reactive, voltage_pu, losses_kw)


def _range(
    site: Site, name: str, inputs: Inputs, power_kw: float, given: Setpoint | None
) -> tuple[float, float]:
    """A single value for a device that follows an order, and its whole range for one on droop."""
    if name == site.grid_former:
        return 0.0, 0.0
    device = site.devices[name]
    on = np.array([float(bool(inputs.commands.get("on", inputs.state.get("on", True))))])
    lowest, highest = (
        float(it[0]) for it in range_kvar(device, inputs, False, np.array([power_kw]), on)
    )
    method = site.control.reactive
    if method == "droop" or (method != "off" and (given is None or given.mode == "safe")):
        return lowest, highest
    kvar = min(max((given and given.reactive_kvar) or 0.0, lowest), highest)
    return kvar, kvar
