"""The network near an AC solution, and the injections nearest to some others that it can carry.

Injections are real here: for each step, the kW at some buses and then the kvar at the same ones.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gridflock.horizon import Vector
from gridflock.network.feeder import KW_PER_UNIT, Feeder, Flow, Phasors

LIMIT_TOLERANCE = 1e-5
"""By how much a plan may pass a voltage limit, per unit; a line's rating, by ten times this."""
BALANCES = 2
"""The first rows are the active and the reactive balance. Limits follow."""
_PER_LOADING = 0.1
_STALE_PU = 1e-7
"""Derivatives are renewed once a voltage has moved this far. Any more, and stores would hunt."""


@dataclass(frozen=True, eq=False)
class Response:
    injection: Vector
    price: Vector
    """What a unit more of each injection is worth to the network."""
    multipliers: Vector


class Linearised:
    """Row by row, `values + slopes (injection - point)` must be zero, or at most zero."""

    def __init__(self, feeder: Feeder, buses: NDArray[np.intp], background: Phasors) -> None:
        """`buses` include the grid-former's. `background` is what the others put in."""
        self.feeder, self.buses, self._background = feeder, buses, background
        slack = int(np.flatnonzero(buses == feeder.slack)[0])
        self.slacks = [slack, slack + len(buses)]
        ratings = np.array([line.max_kva or np.inf for line in feeder.table.lines])
        (self._rated,) = np.nonzero(np.isfinite(ratings))
        self._per_kva = np.tile(_PER_LOADING / ratings[self._rated], 2)
        self.point = np.zeros((len(background), 2 * len(buses)))
        self.flow = feeder.flow(0 * background)
        self._sloped_at = np.zeros_like(background)
        self._by_injection = np.zeros((*background.shape, 2 * len(buses)), dtype=np.complex128)

    @classmethod
    def everywhere(cls, feeder: Feeder, flow: Flow) -> "Linearised":
        """At a flow, by the injections of all buses, whether or not a device is there."""
        network = cls(feeder, np.arange(len(feeder.buses)), flow.power)
        network.move(network.injections(flow))
        return network

    def flow_at(self, injection: Vector) -> Flow:
        power, (active, reactive) = self._background.copy(), np.split(injection, 2, axis=1)
        power[:, self.buses] = active + 1j * reactive
        return self.feeder.flow(power, self.flow.voltage)

    def injections(self, flow: Flow) -> Vector:
        return np.hstack([flow.power.real[:, self.buses], flow.power.imag[:, self.buses]])

    def excess(self, flow: Flow) -> Vector:
        """How far past each limit a flow is: low voltages, high voltages, and ends of lines."""
        table, voltage = self.feeder.table, flow.voltage_pu
        loading = np.abs(self._line_power(flow)) * self._per_kva - _PER_LOADING
        return np.hstack([table.min_voltage - voltage, voltage - table.max_voltage, loading])

    def move(self, injection: Vector) -> None:
        """Linearise at these injections or, where they have no flow, on the way to them."""
        for _ in range(30):
            flow = self.flow_at(injection)
            if flow.solved.all():
                break
            injection = np.where(flow.solved[:, None], injection, (injection + self.point) / 2)
        self.flow, self.point = flow, self.injections(flow)
        stale = np.abs(flow.voltage - self._sloped_at).max(axis=1) > _STALE_PU
        if stale.any():
            part = Flow(flow.voltage[stale], flow.power[stale], flow.solved[stale])
            self._by_injection[stale] = self.feeder.voltage_slopes(part, self.buses)
            self._sloped_at[stale] = flow.voltage[stale]
        self._write_rows()

    def _line_power(self, flow: Flow) -> Phasors:
        power = self.feeder.line_power(flow.voltage)[:, :, self._rated]
        return power.reshape(len(power), -1)

    def _write_rows(self) -> None:
        feeder, voltage, slopes = self.feeder, self.flow.voltage[:, :, None], self._by_injection
        taken_up = (feeder.admittance[feeder.slack] @ slopes).conj()
        balances = -np.stack([taken_up.real, taken_up.imag], axis=1)
        balances[:, [0, 1], self.slacks] = 1.0
        self._rises = (slopes * (voltage.conj() / np.abs(voltage))).real

        near, far = (ends[:, self._rated].ravel() for ends in (feeder.ends, feeder.ends[::-1]))
        admittance = np.tile(feeder.line_admittance[self._rated], 2)[:, None]
        current = admittance * (voltage[:, near] - voltage[:, far])
        by_current = voltage[:, near] * (admittance * (slopes[:, near] - slopes[:, far])).conj()
        heading = np.exp(-1j * np.angle(self._line_power(self.flow)))[:, :, None]
        along = heading * (slopes[:, near] * current.conj() + by_current) * self._per_kva[:, None]
        self._across = along.imag
        self.slopes = np.concatenate([balances, -self._rises, self._rises, along.real], axis=1)
        self.values = np.hstack([np.zeros((len(slopes), BALANCES)), self.excess(self.flow)])

    def loss_curvature(self) -> Vector:
        """The second derivatives of the losses, nearly."""
        voltage = self.flow.voltage_pu[:, self.buses]
        resistance = self.feeder.impedance.real[np.ix_(self.buses, self.buses)]
        block = 2 * resistance / (voltage[:, :, None] * voltage[:, None, :])
        size = len(self.buses)
        curvature = np.zeros((len(block), 2 * size, 2 * size))
        curvature[:, :size, :size] = curvature[:, size:, size:] = block
        return curvature

    def line_curvature(self, multipliers: Vector) -> Vector:
        """What the circles of full lines add to the second derivatives."""
        weight = multipliers[:, multipliers.shape[1] - len(self._per_kva) :, None] / _PER_LOADING
        return np.asarray((self._across * weight).mT @ self._across)

    def reactive_model(self) -> tuple[Vector, Vector]:
        """The gradient and the curvature of `Feeder.objective`."""
        table, size = self.feeder.table, len(self.buses)
        per_kw, twice = table.loss_weight / KW_PER_UNIT, 2 * table.voltage_weight
        by_losses = np.repeat([1.0, 0.0], size) - self.slopes[:, 0]
        by_voltage = ((self.flow.voltage_pu - 1)[:, None, :] @ self._rises)[:, 0]
        curvature = per_kw * self.loss_curvature() + twice * self._rises.mT @ self._rises
        return per_kw * by_losses + twice * by_voltage, curvature

    def respond(
        self,
        target: Vector,
        weight: Vector,
        curvature: Vector,
        balances: list[int],
        *,
        gradient: Vector | float = 0.0,
        margin: float = 0.0,
        softness: Vector | float = 0.0,
    ) -> Response:
        """One step of sequential quadratic programming. With d = injection - point,

            minimise  |injection - target|² / (2 weight) + gradient · d + d · curvature d / 2

        within the limits, less a margin, and the named balances. `weight` is a matrix for each
        step, and may be singular. A row may be passed by its `softness` times its multiplier.
        """
        softness = np.broadcast_to(softness, self.values.shape)
        system = np.eye(target.shape[1]) + weight @ curvature
        pull = (target - self.point)[:, :, None] - weight @ (gradient + 0 * target)[:, :, None]
        equal = self.slopes[:, balances]
        solved = np.linalg.solve(system, np.concatenate([pull, weight @ equal.mT], axis=2))
        free, give = solved[:, :, :1], solved[:, :, 1:]
        coupling = equal @ give + np.eye(len(balances)) * (softness[:, balances, None] + 1e-200)
        on_balances = np.linalg.solve(coupling, equal @ free)
        change = (free - give @ on_balances)[:, :, 0]
        multipliers = np.zeros_like(self.values)
        multipliers[:, balances] = on_balances[:, :, 0]

        rows = np.append(balances, np.arange(BALANCES, self.values.shape[1])).astype(np.intp)
        values = self.values + np.where(np.arange(self.values.shape[1]) < BALANCES, 0.0, margin)
        passed = (values + (self.slopes @ change[:, :, None])[:, :, 0])[:, BALANCES:]
        for step in np.flatnonzero(passed.max(axis=1) > 1e-10):
            slopes, unbound = self.slopes[step, rows], free[step, :, 0]
            give = np.linalg.solve(system[step], weight[step] @ slopes.T)
            coupling = slopes @ give + np.diag(softness[step, rows])
            found = _multipliers(coupling, values[step, rows] + slopes @ unbound, len(balances))
            multipliers[step, rows], change[step] = found, unbound - give @ found

        pushes = curvature @ change[:, :, None] + self.slopes.mT @ multipliers[:, :, None]
        return Response(self.point + change, -(gradient + pushes[:, :, 0]), multipliers)


def _multipliers(coupling: Vector, excess: Vector, equalities: int) -> Vector:
    """Minimise m · coupling m / 2 - excess · m, with m ≥ 0 past the equalities.

    This is Lawson and Hanson's active-set method. Of many nearly equal limits along a feeder, it
    takes in only the worst.
    """
    diagonal = coupling.diagonal()
    coupling = coupling + np.diag(1e-11 * diagonal + 1e-200)
    is_limit = np.arange(len(excess)) >= equalities
    active, found = ~is_limit, np.zeros(len(excess))
    for _ in range(4 * len(excess)):
        (rows,) = np.nonzero(active)
        wanted = np.zeros(len(excess))
        wanted[rows] = np.linalg.solve(coupling[rows[:, None], rows], excess[rows])
        (blocked,) = np.nonzero(is_limit & (wanted < 0))
        if len(blocked):
            shares = found[blocked] / (found[blocked] - wanted[blocked])
            found += shares.min() * (wanted - found)
            active[blocked[shares.argmin()]] = False
            continue
        found = wanted
        left = np.where(active | (diagonal <= 0), 0.0, excess - coupling @ found)
        if left.max() <= 1e-10:
            break
        active[left.argmax()] = True
    return found
