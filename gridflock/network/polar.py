"""Complex power as a function of voltage angles and magnitudes, with exact sparse derivatives."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from gridflock.network.feeder import Phasors

Matrix = Any
"""One of SciPy's sparse arrays."""


@dataclass(frozen=True, eq=False)
class Power:
    """S = (select V) conj(admittance V): what enters the network at buses, or at ends of lines.

    Derivatives are by all the angles, and then by all the magnitudes.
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

    def jacobian(self, voltage: Phasors) -> Matrix:
        slopes = _slopes(voltage)
        current, near = self.admittance @ voltage, self.select @ voltage
        by_voltage = sparse.diags_array(current.conj()) @ self.select @ slopes
        return by_voltage + sparse.diags_array(near) @ (self.admittance @ slopes).conj()

    def hessian(self, voltage: Phasors, weight: Phasors) -> Matrix:
        """Of Σ Re(weight) P + Im(weight) Q, which is the Hermitian form Vᴴ form V / 2."""
        half = self.admittance.conj().T @ sparse.diags_array(weight.conj()) @ self.select
        form, slopes = half + half.conj().T, _slopes(voltage)
        turning = (form @ voltage).conj() * voltage
        mixed, size = -turning.imag / np.abs(voltage), len(voltage)
        diagonals = [np.append(-turning.real, np.zeros(size)), mixed, mixed]
        bend = sparse.diags_array(diagonals, offsets=[0, size, -size])
        return (slopes.conj().T @ form @ slopes).real + bend


def _slopes(voltage: Phasors) -> Matrix:
    size = len(voltage)
    values = np.concatenate([1j * voltage, voltage / np.abs(voltage)])
    return sparse.csr_array((values, (np.tile(np.arange(size), 2), np.arange(2 * size))))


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
