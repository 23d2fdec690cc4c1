"""The four variants. They differ only in what they ask the products slack × multiplier to be."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from gridflock.horizon import Vector

if TYPE_CHECKING:
    from gridflock.reference.interior.core import Newton

Variant = Callable[["Newton", int], Vector | float]
"""From the factorised Newton system and the iteration's number, the products to aim for."""


def standard(newton: "Newton", iteration: int) -> float:
    """Jaramillo (2009), eq. 2.53."""
    return 0.1 * newton.point.mean_gap


def el_bakry(newton: "Newton", iteration: int) -> float:
    """Jaramillo (2009), eq. 2.51, with the η₁ = 0.1 of his worked example; the text has 0.2."""
    return min(0.1, 100 * newton.point.gap) * newton.point.mean_gap


def torres(newton: "Newton", iteration: int) -> float:
    """Jaramillo (2009), eq. 2.52."""
    return max(0.2 * 0.95**iteration, 0.1) * newton.point.mean_gap


def predictor_corrector(newton: "Newton", iteration: int) -> Vector | float:
    """Jaramillo (2009), eq. 2.66 to 2.75.

    Far from the solution of a nonlinear problem, the second-order term can be so large that it
    blocks the step. Unlike the paper, we then leave it out.
    """
    point, affine = newton.point, newton.direction(0.0)
    predicted = point.moved(affine)
    centre = min((predicted.gap / point.gap) ** 3, 0.2) * predicted.mean_gap
    corrected = centre - affine.slack * affine.inequality
    if min(point.step_lengths(newton.direction(corrected))) < min(point.step_lengths(affine)):
        return 0.2 * point.mean_gap
    return corrected


VARIANTS: dict[str, Variant] = {
    "standard": standard,
    "el-bakry": el_bakry,
    "torres": torres,
    "predictor-corrector": predictor_corrector,
}
DEFAULT_VARIANT = "predictor-corrector"
