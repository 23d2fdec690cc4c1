"""What a network adds to an agent's set-points, offers and reports."""

from dataclasses import replace

import numpy as np

from gridflock.agents.device.orders import Order
from gridflock.agents.report import BusPlan, Report
from gridflock.devices import Inputs
from gridflock.devices.terminal import range_kvar
from gridflock.drivers import Reading, Setpoint
from gridflock.network.droop import damping, droop_kvar
from gridflock.network.feeder import Feeder
from gridflock.protocols.agreement import Plan
from gridflock.protocols.fast import Offer
from gridflock.protocols.network.planning import NetworkPlan
from gridflock.site import AgentConfig

TIGHT = 0.003
"""Within this much of a voltage limit, or 3 % of a line's rating, the fast layer moves nothing."""


class Wiring:
    def __init__(self, config: AgentConfig, feeder: Feeder) -> None:
        self._config, self._feeder = config, feeder
        self._last_kvar = 0.0

    @property
    def terms(self) -> bytes:
        """What neighbours must have in common."""
        table = self._feeder.table.model_dump_json(exclude={"slack_bus"})
        return (table + self._feeder.slack_bus).encode()

    def setpoint(
        self, setpoint: Setpoint, order: Order, inputs: Inputs, reading: Reading
    ) -> Setpoint:
        """With its reactive power, held like the active power to the device's present limits.

        Loads are told none, nor is the grid-former, which holds the voltage. A source with no plan
        goes on droop, or to nothing if it cannot measure its voltage.
        """
        config, feeder, device = self._config, self._feeder, self._config.device
        if config.forms_grid or not any(device.kvar_bounds(False)):
            return setpoint
        on = np.array([float(bool(setpoint.commands.get("on", inputs.state.get("on", True))))])
        lowest, highest = range_kvar(device, inputs, False, np.array([setpoint.power_kw]), on)
        kvar = np.array([order.reactive_kvar or 0.0])
        if order.reactive_kvar is None and reading.voltage_pu and config.control.reactive != "off":
            wanted = droop_kvar(feeder, np.array([reading.voltage_pu]), lowest, highest)
            reach = np.zeros((1, len(feeder.buses)))
            reach[:, feeder.index[str(device.bus)]] = np.maximum(-lowest, highest)
            # It goes only part of the way at each reading, since others answer the same voltage.
            kvar[0] = self.present_kvar(inputs, reading)
            kvar += damping(feeder, reach) / 2 * (wanted - kvar)
        self._last_kvar = float(np.clip(kvar, lowest, highest)[0]) + 0.0
        return replace(setpoint, reactive_kvar=self._last_kvar)

    def present_kvar(self, inputs: Inputs, reading: Reading) -> float:
        """As measured; or else as a load's series has it, or as last ordered."""
        if reading.reactive_kvar is not None:
            return reading.reactive_kvar
        if "demand_kvar" in inputs.series:
            return -float(inputs.series["demand_kvar"][0])
        return self._last_kvar

    def offer(self, offer: Offer, plan: Plan) -> Offer | None:
        """In terms of power at the grid-former's bus. The fast layer knows nothing of the lines."""
        if self._config.forms_grid or not isinstance(plan, NetworkPlan):
            return offer
        if plan.headroom[0] < TIGHT:
            return None
        premium = float(plan.premium[0, 0])
        blocks = [
            replace(it, from_price=it.from_price - premium, to_price=it.to_price - premium)
            for it in offer.blocks
        ]
        return replace(offer, blocks=blocks, price=offer.price - premium)

    def report(self, report: Report, plan: Plan) -> Report:
        if report.plan is None or not isinstance(plan, NetworkPlan):
            return report
        buses = None
        if self._config.forms_grid:
            buses = BusPlan.of(self._feeder.buses, plan.voltage_pu, plan.bus_price, plan.losses_kw)
        own = replace(report.plan, reactive_kvar=plan.reactive_kvar.tolist(), buses=buses)
        return replace(report, plan=own)
