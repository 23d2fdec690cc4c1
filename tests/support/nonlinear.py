"""The two worked examples of Jaramillo (2009), section 2.5."""

import numpy as np
from scipy import sparse

from gridflock.network.polar import Power
from gridflock.reference.ac import AcProblem
from gridflock.reference.interior import Evaluation


class Circles:
    """Eq. 2.79 to 2.81: the point nearest (2, 4) on one circle and between two others."""

    start = np.array([5.0, 4.0])

    def evaluate(self, x):
        def squared(centre):
            return (x - centre) @ (x - centre), 2 * (x - centre)

        (cost, slope), (on, by_on), (ring, by_ring) = map(squared, [(2, 4), (1, 1), (3, 1)])
        return Evaluation(
            cost,
            slope,
            np.array([on - 4]),
            sparse.csr_array([by_on]),
            np.array([ring - 4, 1 - ring]),
            sparse.csr_array([by_ring, -by_ring]),
        )

    def hessian(self, x, equality, inequality):
        return 2 * (1 + equality[0] + inequality[0] - inequality[1]) * sparse.eye_array(2)


def three_buses():
    """Tables 2.3 to 2.5. The variables are three angles, three voltages, two P and two Q."""
    size = np.array([[22.97, 12.13, 10.85], [12.13, 21.93, 9.81], [10.85, 9.81, 20.65]])
    angle = np.array([[-1.338, 1.816, 1.789], [1.816, -1.347, 1.768], [1.789, 1.768, -1.362]])
    buses = Power.at_buses(size * np.exp(1j * angle))
    cost, nothing = np.zeros((3, 10)), np.zeros(0)
    cost[1, 6:8] = 6, 7
    return AcProblem(
        buses=buses,
        supply=sparse.csr_array(([1, 1, 1j, 1j], ([0, 1, 0, 1], [6, 7, 8, 9])), (3, 10)),
        fixed=np.array([0, 0, -4.5 - 1.5j]),
        branches=buses.rows(np.zeros(3, bool)),
        rating=nothing,
        cost=cost,
        lower=np.array([-np.pi / 3, -np.pi / 3, 0, 0.9, 0.9, 0.9, 0, 0, -1, -1]),
        upper=np.array([np.pi / 3, np.pi / 3, 0, 1.1, 1.1, 1.1, 3, 3, 2, 2]),
        rows=sparse.csr_array((0, 10)),
        row_lower=nothing,
        row_upper=nothing,
    )
