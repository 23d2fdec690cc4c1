"""A MATPOWER case (format 2), checked, with only what is in service, and its power flow."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from gridflock.errors import InputError
from gridflock.horizon import Vector
from gridflock.network.feeder import FlowError, Phasors
from gridflock.network.matlab import read_fields
from gridflock.network.polar import Power, branch_power

Table = dict[str, Vector]
"""A matrix by its columns, under MATPOWER's names and in its units. `row` counts from 1."""

_COLUMNS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
}
_MAY_BE_INFINITE = ("Qmax", "Qmin", "Pmax", "Pmin", "Vmax", "rateA", "rateB", "rateC")
_PV, _REFERENCE, _ISOLATED = 2, 3, 4


@dataclass(frozen=True, eq=False)
class Case:
    path: Path
    base_mva: float
    bus: Table
    gen: Table
    branch: Table
    gencost: Vector | None
    """A row for each generator, and then another for each if reactive power has a cost."""

    @cached_property
    def names(self) -> list[str]:
        return [f"{number:.0f}" for number in self.bus["bus_i"]]

    def places(self, numbers: Vector) -> NDArray[np.intp]:
        """Where buses of these numbers stand in `bus`."""
        order = np.argsort(self.bus["bus_i"])
        return order[np.searchsorted(self.bus["bus_i"], numbers, sorter=order)]

    @cached_property
    def ends(self) -> NDArray[np.intp]:
        return self.places(np.array([self.branch["fbus"], self.branch["tbus"]]))

    @property
    def references(self) -> NDArray[np.bool_]:
        return np.asarray(self.bus["type"] == _REFERENCE)

    @property
    def demand(self) -> Phasors:
        """Per unit, like all that follows."""
        return np.asarray((self.bus["Pd"] + 1j * self.bus["Qd"]) / self.base_mva)

    @cached_property
    def branch_power(self) -> Power:
        it = self.branch
        ratio = np.where(it["ratio"] == 0, 1.0, it["ratio"]) * np.exp(1j * np.radians(it["angle"]))
        return branch_power(
            len(self.names), self.ends, 1 / (it["r"] + 1j * it["x"]), it["b"], ratio
        )

    @cached_property
    def bus_power(self) -> Power:
        shunts = sparse.diags_array((self.bus["Gs"] + 1j * self.bus["Bs"]) / self.base_mva)
        return Power.at_buses(self.branch_power.select.T @ self.branch_power.admittance + shunts)

    def losses_kw(self, voltage: Phasors) -> float:
        return 1000 * self.base_mva * float(self.branch_power.value(voltage).real.sum())

    def by_bus(self, values: Vector) -> dict[str, float]:
        return dict(zip(self.names, values.tolist(), strict=True))


def read_case(path: str | Path) -> Case:
    path = Path(path)
    fields = read_fields(path)
    base_mva = fields.get("baseMVA")
    if base_mva is None or np.ndim(base_mva) or not 0 < base_mva < np.inf:
        raise InputError(f"{path}: found no mpc.baseMVA above 0; give a MATPOWER case of format 2")
    if np.size(fields.get("dcline", [])):
        raise InputError(f"{path}: mpc.dcline: DC lines are not modelled; remove them")
    bus, gen, branch = (_table(path, name, fields.get(name)) for name in _COLUMNS)
    _check_numbers(path, bus, gen, branch)

    live = bus["bus_i"][bus["type"] != _ISOLATED]
    running = (gen["status"] > 0) & np.isin(gen["bus"], live)
    closed = (branch["status"] > 0) & np.isin([branch["fbus"], branch["tbus"]], live).all(axis=0)
    costs = fields.get("gencost")
    if costs is not None and np.ndim(costs) == 2 and len(costs) in (len(running), 2 * len(running)):
        costs = costs[np.resize(running, len(costs))]
    else:
        costs = None
    kept = (bus, bus["type"] != _ISOLATED), (gen, running), (branch, closed)
    bus, gen, branch = ({key: it[rows] for key, it in table.items()} for table, rows in kept)
    case = Case(path, float(base_mva), bus, gen, branch, costs)
    _check_wiring(case)
    return case


def _table(path: Path, name: str, matrix: Vector | None) -> Table:
    columns = _COLUMNS[name].split()
    if matrix is not None and name == "branch" and np.shape(matrix)[1:] == (11,):
        matrix = np.pad(matrix, [(0, 0), (0, 2)])  # no limits on angles
    if matrix is None or np.ndim(matrix) != 2 or matrix.shape[1] < len(columns):
        cure = f"give it the columns {', '.join(columns)}"
        raise InputError(f"{path}: mpc.{name} is missing, empty or too narrow; {cure}")
    table: Table = dict(zip(columns, matrix.T, strict=False))
    table["row"] = np.arange(1, len(matrix) + 1, dtype=np.float64)
    for column, values in table.items():
        for row in np.flatnonzero(
            np.isnan(values) if column in _MAY_BE_INFINITE else ~np.isfinite(values)
        ):
            where = f"row {row + 1} of mpc.{name}"
            raise InputError(f"{path}: {where}: {column} is {values[row]}; write a finite number")
    return table


def _check_numbers(path: Path, bus: Table, gen: Table, branch: Table) -> None:
    numbers, counts = np.unique(bus["bus_i"], return_counts=True)
    for number in numbers[counts > 1]:
        raise InputError(f"{path}: mpc.bus lists bus {number:.0f} twice; renumber or remove one")
    for name, named in ("gen", gen["bus"]), ("branch", branch["fbus"]), ("branch", branch["tbus"]):
        for row in np.flatnonzero(~np.isin(named, numbers)):
            raise InputError(
                f"{path}: row {row + 1} of mpc.{name}: unknown bus {named[row]:.0f}; "
                "correct its number, or add it to mpc.bus"
            )


def _check_wiring(case: Case) -> None:
    path, branch = case.path, case.branch
    for it in np.flatnonzero((branch["r"] == 0) & (branch["x"] == 0)):
        raise InputError(
            f"{path}: row {branch['row'][it]:.0f} of mpc.branch: the line from bus "
            f"{branch['fbus'][it]:.0f} to bus {branch['tbus'][it]:.0f} has zero impedance; "
            "give its r and x, or make one bus of its two ends"
        )
    if not case.references.any():
        raise InputError(f"{path}: mpc.bus has no reference bus; give one bus the type 3")
    for number in np.setdiff1d(case.bus["bus_i"][case.references], case.gen["bus"]):
        cure = "add one to mpc.gen, or give the type 3 to a bus that has one"
        raise InputError(f"{path}: reference bus {number:.0f} has no generator in service; {cure}")
    size = len(case.names)
    links = sparse.coo_array((np.ones(len(branch["r"])), tuple(case.ends)), (size, size))
    _, part = connected_components(links, directed=False)
    for it in np.flatnonzero(~np.isin(part, part[case.references])):
        raise InputError(
            f"{path}: bus {case.names[it]} is cut off from the reference bus; put a branch to it "
            "in service, or give it the type 4"
        )


def power_flow(case: Case) -> tuple[Phasors, int]:
    """The voltages by Newton's method, and its iterations. Reactive limits are not enforced."""
    size, at = len(case.names), case.places(case.gen["bus"])
    wanted = -case.demand
    np.add.at(wanted, at, (case.gen["Pg"] + 1j * case.gen["Qg"]) / case.base_mva)
    held = np.isin(np.arange(size), at) & np.isin(case.bus["type"], (_PV, _REFERENCE))
    x = np.append(np.radians(case.bus["Va"]), np.where(case.bus["Vm"] > 0, case.bus["Vm"], 1.0))
    x[size + at[held[at]]] = case.gen["Vg"][held[at]]
    (free,) = np.nonzero(np.append(~case.references, ~held))
    least, weakest = np.inf, 0
    for iteration in range(30):
        voltage = x[size:] * np.exp(1j * x[:size])
        mismatch = case.bus_power.value(voltage) - wanted
        residual = np.append(mismatch.real, mismatch.imag)[free]
        worst = np.abs(residual).max(initial=0.0)
        if worst < 1e-9:
            return voltage, iteration
        if not (worst < 1e9 and x[size:].all()):
            break
        if worst < least:
            least, weakest = worst, free[np.abs(residual).argmax()] % size
        slopes = case.bus_power.jacobian(voltage)
        matrix = sparse.vstack([slopes.real, slopes.imag], "csr")[free][:, free]
        try:
            x[free] -= splu(matrix.tocsc()).solve(residual)
        except RuntimeError:  # the matrix is singular
            break
    raise FlowError(
        f"{case.path}: the power flow does not converge: at best, {least * case.base_mva:.3g} MVA "
        f"is unbalanced at bus {case.names[weakest]}; check that loads are in MW and impedances "
        "per unit, or that the file converts them"
    )
