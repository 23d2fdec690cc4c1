"""The supervisor's side of a site with a network: the AC reference, and the method `central`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from gridflock.agents.report import BusPlan, DevicePlan, Report
from gridflock.devices import Inputs
from gridflock.devices.base import own_power_kw
from gridflock.devices.model import Model
from gridflock.devices.terminal import Terminal, active_model, range_kvar, terminal
from gridflock.horizon import Vector
from gridflock.network.droop import settle
from gridflock.reference.central import Reference, solve_centrally
from gridflock.reference.network import AcReference, solve_active, solve_reactive, solve_relaxed
from gridflock.site import Site

ByDevice = Mapping[str, Vector]
MAX_PASSES = 4
THRESHOLDS = 0.01, 0.2, 0.5
"""Above which a relaxed choice is rounded up, in turn."""


def reference_for(site: Site, reports: Mapping[str, Report]) -> Reference:
    """The AC optimum, with the sources' kvar and the whole choices as the agents had them.

    If they agreed on nothing, it is the central plan.
    """
    inputs = {name: report.inputs.thaw() for name, report in reports.items()}
    centre = _Centre(site, inputs)
    plans = {name: report.plan for name, report in reports.items() if report.plan}
    if len(plans) < len(reports):
        return centre.plan()[0].found
    for name, plan in plans.items():
        centre.chosen[name] = _whole_values(site.devices[name].model(inputs[name]), plan)
    kvar = {name: np.array(plan.reactive_kvar) for name, plan in plans.items()}
    planned_kw = {name: np.array(plan.power_kw) for name, plan in plans.items()}
    return centre.active(kvar, planned_kw).found


def plan_on_network(
    site: Site, inputs: Mapping[str, Inputs]
) -> tuple[Reference, dict[str, DevicePlan]]:
    centre = _Centre(site, inputs)
    answer, plans = centre.plan()
    return replace(answer.found, iterations=centre.iterations), plans


def _whole_values(model: Model, plan: DevicePlan) -> Vector:
    x = model.lower.copy()
    for key in plan.variables.keys() & model.variables.keys():
        x[model.variables[key]] = plan.variables[key]
    return np.asarray(x[model.whole].round())


class _Centre:
    """The passes of `agree_on_network`, each solved in one piece."""

    def __init__(self, site: Site, inputs: Mapping[str, Inputs]) -> None:
        assert site.network is not None
        self._site, self._feeder, self._inputs = site, site.network, inputs
        self._buses = {name: site.network.index[str(site.devices[name].bus)] for name in inputs}
        self._terminals: dict[str, Terminal] = {}
        self.chosen: dict[str, Vector] = {}
        """The values at which each device's whole variables are held."""
        self.iterations, self._is_settled = 0, True

    def plan(self) -> tuple[AcReference, dict[str, DevicePlan]]:
        devices, inputs = self._site.devices, self._inputs
        models = {n: active_model(devices[n], given, self._forms(n)) for n, given in inputs.items()}
        zeros = np.zeros(len(next(iter(inputs.values())).horizon))
        idle = {name: np.clip(zeros, *devices[name].kvar_bounds(False)) for name in models}
        kvar = None if self._site.control.reactive in ("admm", "replicator") else idle
        chooses = any(len(model.whole) for model in models.values())
        answer = self._choose(models, kvar) if chooses else self.active(kvar, None)
        if not answer.found.x:
            one_bus = solve_centrally(models)
            return AcReference(one_bus) if one_bus.status == "infeasible" else answer, {}
        first = answer.found
        for _ in range(MAX_PASSES):
            terminals, before_kw = self._terminals, self._power_kw(answer)
            again = self.active(self._reactive(answer), before_kw)
            if not again.found.x:
                self._terminals, self._is_settled = terminals, False
                break
            answer, after_kw = again, self._power_kw(again)
            moved = sum(np.abs(after_kw[n] - before_kw[n]) for n in models if not self._forms(n))
            if np.max(moved) <= 1e-3 * max(np.abs(it).max() for it in after_kw.values()):
                break
        if first.status != "optimal" or not self._is_settled:
            bound = min(first.bound, answer.found.bound)
            answer = replace(answer, found=replace(answer.found, status="feasible", bound=bound))
        return answer, self._plans(answer)

    def active(self, kvar: ByDevice | None, planned_kw: ByDevice | None) -> AcReference:
        self._connect(kvar, planned_kw)
        answer = solve_active(self._feeder, self._buses, self._terminals)
        self.iterations += answer.found.iterations
        return answer

    def _choose(self, models: Mapping[str, Model], kvar: ByDevice | None) -> AcReference:
        """The best of the choices that suit one bus, and of roundings of the AC optimum.

        Only the latter start a unit that is needed behind a full line or a sagging voltage.
        """
        self._connect(kvar, None)
        relaxed = solve_relaxed(self._feeder, self._buses, self._terminals).found
        self.iterations += relaxed.iterations
        if not relaxed.x:
            return AcReference(relaxed)
        best, tried = None, []
        for values in self._candidates(models, relaxed):
            if (key := np.concatenate(list(values.values())).tolist()) in tried:
                continue
            tried.append(key)
            self.chosen = values
            answer = self.active(kvar, None)
            if answer.found.x and (best is None or answer.found.cost < best[0].found.cost):
                best = answer.beside(relaxed.cost), values, self._terminals
                if best[0].found.status == "optimal":
                    break
        if best is None:
            return AcReference(Reference("not_converged", self.iterations))
        answer, self.chosen, self._terminals = best
        return answer

    def _candidates(
        self, models: Mapping[str, Model], relaxed: Reference
    ) -> Iterator[dict[str, Vector]]:
        if one_bus := solve_centrally(models).x:
            yield {name: one_bus[name][model.whole].round() for name, model in models.items()}
        for threshold in THRESHOLDS:
            yield {
                name: model.rounded(relaxed.x[name][: len(model.lower)], threshold)
                for name, model in models.items()
            }

    def _connect(self, kvar: ByDevice | None, planned_kw: ByDevice | None) -> None:
        self._terminals = {}
        for name, given in self._inputs.items():
            held = (None if it is None else it[name] for it in (kvar, planned_kw))
            own = terminal(self._site.devices[name], given, self._forms(name), *held)
            if name in self.chosen and len(own.model.whole):
                own = replace(own, model=own.model.fixed(self.chosen[name]))
            self._terminals[name] = own

    def _forms(self, name: str) -> bool:
        return name == self._site.grid_former

    def _power_kw(self, answer: AcReference) -> dict[str, Vector]:
        return {n: own_power_kw(it.model, answer.found.x[n]) for n, it in self._terminals.items()}

    def _state(self, answer: AcReference) -> Vector:
        """Active power, reactive power and its range, each with a row per device."""
        rows = []
        for name, own in self._terminals.items():
            x, model = answer.found.x[name], own.model
            on = x[model.variables["on"]] if "on" in model.variables else None
            device, inputs = self._site.devices[name], self._inputs[name]
            ends = range_kvar(device, inputs, self._forms(name), own_power_kw(model, x), on)
            rows.append([model.power_kw(x), np.clip(own.kvar(x), *ends), *ends])
        return np.array(rows).swapaxes(0, 1)

    def _reactive(self, answer: AcReference) -> dict[str, Vector]:
        power_kw, kvar, lowest, highest = self._state(answer)
        method, buses = self._site.control.reactive, np.array(list(self._buses.values()))
        if method == "droop":
            follows = np.array([[not self._forms(name)] for name in self._buses])
            ends = (np.where(follows, end, kvar) for end in (lowest, highest))
            kvar, _ = settle(self._feeder, buses, power_kw, *ends)
        elif method != "off":
            best = solve_reactive(self._feeder, buses, power_kw, lowest, highest)
            kvar, self._is_settled = (kvar, False) if best is None else (best, True)
        return dict(zip(self._buses, kvar, strict=True))

    def _plans(self, answer: AcReference) -> dict[str, DevicePlan]:
        assert answer.bus_price is not None
        feeder, found = self._feeder, answer.found
        power_kw, kvar, lowest, highest = self._state(answer)
        offered = feeder.by_bus(np.array(list(self._buses.values())), power_kw + 1j * kvar)
        flow, plans = feeder.solved_flow(offered), {}
        for row, (name, own) in enumerate(self._terminals.items()):
            x, buses = found.x[name], None
            if self._forms(name):
                kvar[row] += (flow.power - offered).imag[:, feeder.slack]
                buses = BusPlan.of(feeder.buses, flow.voltage_pu, answer.bus_price, flow.losses_kw)
            commands = self._site.devices[name].commands(own.model, x, 0)
            given = np.clip(kvar[row], lowest[row], highest[row]) + 0.0
            plan = DevicePlan.of(own.model, x, found.prices, commands)
            plans[name] = replace(plan, reactive_kvar=given.tolist(), buses=buses)
        return plans
