"""Complex power as a function of voltage angles and magnitudes, with exact sparse derivatives."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gridflock.network.feeder import Phasors

Matrix = Any
"""One of SciPy's sparse arrays."""


@dataclass(frozen=True, eq=False)
class Power:
    """S = (select V) conj(admittance V): what enters the network at buses, or at ends of lines.

    Each row of `select` picks one bus. Derivatives are by all the angles, and then all magnitudes.
    """

    select: Matrix
    admittance: Matrix

    @classmethod
    def at_buses(cls, admittance: Matrix) -> "Power":
        return cls(
            sparse.eye_array(admittance.shape[0], format="csr"), sparse.csr_array(admittance)
        )

    def rows(self, kept: Any) -> "Power":
        return Power(self.select[kept], self.admittance[kept])

    def repeated(self, times: int) -> "Power":
        """The same network at several steps."""
        blocks = ([matrix] * times for matrix in (self.select, self.admittance))
        return Power(*(sparse.block_diag(each, format="csr") for each in blocks))

    def value(self, voltage: Phasors) -> Phasors:
        return np.asarray((self.select @ voltage) * (self.admittance @ voltage).conj())

    @cached_property
    def _pattern(self) -> tuple[Any, Any, Any, Phasors]:
        """For each entry of `admittance`: its row, the bus which that selects, and its column."""
        entries = self.admittance.tocoo()
        near = self.select.tocsr().indices[entries.row]
        return entries.row, near, entries.col, entries.data

    def _terms(self, voltage: Phasors) -> Phasors:
        """S is the sum of these, by row. Each depends on the voltages of two buses."""
        _, near, far, admittance = self._pattern
        return np.asarray(voltage[near] * (admittance * voltage[far]).conj())

    def jacobian(self, voltage: Phasors) -> Matrix:
        (row, near, far, _), terms = self._pattern, self._terms(voltage)
        size, magnitude = len(voltage), np.abs(voltage)
        values = [1j * terms, -1j * terms, terms / magnitude[near], terms / magnitude[far]]
        places = np.tile(row, 4), np.concatenate([near, far, size + near, size + far])
        return sparse.csr_array((np.concatenate(values), places), (self.select.shape[0], 2 * size))

    def hessian(self, voltage: Phasors, weight: Phasors) -> Matrix:
        """Of Σ Re(weight) P + Im(weight) Q."""
        (row, near, far, _), size, magnitude = self._pattern, len(voltage), np.abs(voltage)
        terms = weight[row].conj() * self._terms(voltage)
        by_near, by_far = terms.imag / magnitude[near], terms.imag / magnitude[far]
        half = [
            (near, near, -terms.real / 2),
            (far, far, -terms.real / 2),
            (near, far, terms.real),
            (near, size + near, -by_near),
            (near, size + far, -by_far),
            (far, size + near, by_near),
            (far, size + far, by_far),
            (size + near, size + far, terms.real / (magnitude[near] * magnitude[far])),
        ]
        rows, columns, values = map(np.concatenate, zip(*half, strict=True))
        places = np.append(rows, columns), np.append(columns, rows)
        return sparse.csr_array((np.tile(values, 2), places), (2 * size, 2 * size))


def branch_power(
    buses: int, ends: Any, series: Any, charging: Any = 0.0, ratio: Any = 1.0
) -> Power:
    """At the start of each branch and then at its end, for a π model behind an ideal tap."""
    count = len(series)
    start, end = (
        sparse.csr_array((np.ones(count), (np.arange(count), side)), (count, buses))
        for side in ends
    )
    own, scaled = series + 0.5j * charging, sparse.diags_array
    at_start = scaled(own / np.abs(ratio) ** 2) @ start - scaled(series / np.conj(ratio)) @ end
    at_end = scaled(own) @ end - scaled(series / ratio) @ start
    return Power(sparse.vstack([start, end], "csr"), sparse.vstack([at_start, at_end], "csr"))
