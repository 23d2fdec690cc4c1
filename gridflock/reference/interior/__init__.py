"""A sparse primal-dual interior-point method for nonlinear problems: Jaramillo (2009), ch. 2."""

from gridflock.reference.interior.core import Evaluation, Problem, Result, minimise
from gridflock.reference.interior.variants import DEFAULT_VARIANT, VARIANTS

__all__ = ["DEFAULT_VARIANT", "VARIANTS", "Evaluation", "Problem", "Result", "minimise"]
