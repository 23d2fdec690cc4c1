"""A site's network and its full AC power flow, for many steps at once and in NumPy alone.

Arrays have one row per step. Powers are complex, kW + j kvar, positive into the grid, and voltages
are per unit. Impedances are per unit of 1 kVA, so that no power needs converting.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gridflock.errors import InputError
from gridflock.horizon import Vector
from gridflock.network.table import NetworkTable

Phasors = NDArray[np.complex128]
KW_PER_UNIT = 1000.0
"""The reactive objective counts losses per unit of 1 MVA."""
_MAX_SWEEPS, _TOLERANCE_PU = 400, 1e-11


class FlowError(InputError):
    """The AC power flow has no solution that could be found."""


@dataclass(frozen=True, eq=False)
class Flow:
    voltage: Phasors
    power: Phasors
    """At each bus. That of the grid-former's bus is whatever balances the rest."""
    solved: NDArray[np.bool_]

    @property
    def voltage_pu(self) -> Vector:
        return np.abs(self.voltage)

    @property
    def losses_kw(self) -> Vector:
        return np.asarray(self.power.real.sum(axis=1))


@dataclass(frozen=True)
class Feeder:
    """The lines, which all agents may know, and the bus that the grid-former holds at 1.0."""

    table: NetworkTable
    slack_bus: str

    @cached_property
    def buses(self) -> tuple[str, ...]:
        return self.table.buses

    @cached_property
    def index(self) -> dict[str, int]:
        return {bus: place for place, bus in enumerate(self.buses)}

    @property
    def slack(self) -> int:
        return self.index[self.slack_bus]

    @cached_property
    def ends(self) -> NDArray[np.intp]:
        """The buses at which the lines start, and those at which they end."""
        return np.array([(self.index[it.start], self.index[it.end]) for it in self.table.lines]).T

    @cached_property
    def line_admittance(self) -> Phasors:
        ohms = np.array([complex(line.r_ohm, line.x_ohm) for line in self.table.lines])
        return np.asarray(1000 * self.table.base_kv**2 / ohms)

    @cached_property
    def admittance(self) -> Phasors:
        """Barco (2024), eq. 4.17, with no shunts."""
        matrix = np.zeros((len(self.buses), len(self.buses)), dtype=np.complex128)
        for near, far in (self.ends, self.ends[::-1]):
            np.add.at(matrix, (near, near), self.line_admittance)
            np.add.at(matrix, (near, far), -self.line_admittance)
        return matrix

    @cached_property
    def impedance(self) -> Phasors:
        """The voltage rise at each bus per unit of current put in at another."""
        others = np.ix_(*[np.arange(len(self.buses)) != self.slack] * 2)
        matrix = np.zeros_like(self.admittance)
        matrix[others] = np.linalg.inv(self.admittance[others])
        return matrix

    def by_bus(self, buses: NDArray[np.intp], power: Phasors | Vector) -> Phasors:
        """From a row for each device, at these buses, to a row for each step."""
        total = np.zeros((len(self.buses), power.shape[1]), dtype=np.complex128)
        np.add.at(total, buses, power)
        return total.T

    def flow(self, power: Phasors, guess: Phasors | None = None) -> Flow:
        """Solve Barco (2024), eq. 3.6 and 3.7, as the fixed point V = 1 + Z conj(S / V).

        This holds for radial and meshed networks alike, and cannot end on a low-voltage solution.
        """
        voltage = np.ones_like(power) if guess is None else guess
        with np.errstate(all="ignore"):
            for _ in range(_MAX_SWEEPS):
                earlier, voltage = voltage, 1 + (power / voltage).conj() @ self.impedance
                solved = np.abs(voltage - earlier).max(axis=1) < _TOLERANCE_PU
                if solved.all():
                    break
        voltage[~solved] = 1.0
        balanced = power.copy()
        balanced[:, self.slack] = 0.0
        balanced[:, self.slack] = -(balanced / voltage).sum(axis=1)
        return Flow(voltage, balanced, solved)

    def solved_flow(self, power: Phasors) -> Flow:
        """The flow, or a FlowError that names the bus under most strain."""
        flow = self.flow(power)
        if not flow.solved.all():
            raise FlowError(self.explain_collapse(power[int(np.argmin(flow.solved))]))
        return flow

    def explain_collapse(self, power: Phasors) -> str:
        bus = self.buses[int(np.abs(power.conj() @ self.impedance).argmax())]
        return (
            f"the power flow does not converge: the lines cannot carry this much power, and the "
            f"voltage gives way first at bus {bus!r}; check network.base_kv, and that impedances "
            "are in ohms and powers in kW"
        )

    def voltage_slopes(self, flow: Flow, buses: NDArray[np.intp]) -> Phasors:
        """The exact derivatives of each voltage: by kW at these buses, and then by kvar."""
        per_kw = self.impedance[:, buses] / flow.voltage[:, None, buses].conj()
        direct = np.concatenate([per_kw, -1j * per_kw], axis=2)
        # dV = direct - feedback conj(dV); putting this into itself removes the conjugate.
        feedback = self.impedance * (flow.power / flow.voltage**2).conj()[:, None, :]
        matrix = np.eye(len(self.buses)) - feedback @ feedback.conj()
        return np.asarray(np.linalg.solve(matrix, direct - feedback @ direct.conj()), np.complex128)

    def line_power(self, voltage: Phasors) -> Phasors:
        """What enters each line, by step, end and line."""
        near, far = voltage[:, self.ends], voltage[:, self.ends[::-1]]
        return np.asarray(near * (self.line_admittance * (near - far)).conj())

    def objective(self, flow: Flow) -> Vector:
        """What reactive power minimises at each step: Barco (2024), eq. 4.23."""
        deviation = ((1 - flow.voltage_pu) ** 2).sum(axis=1)
        losses = flow.losses_kw / KW_PER_UNIT
        return np.asarray(self.table.loss_weight * losses + self.table.voltage_weight * deviation)
