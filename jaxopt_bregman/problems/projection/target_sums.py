"""Checking that the targets of a calibration agree on the sum of the weights."""

import math
import warnings

import numpy as np

from ...core.status import InfeasibleError
from .targets import Variable

# Sums that agree this closely differ by the rounding of the user's arithmetic, even in float32.
_SAME_SUM = 3e-7
_PUBLISHED = 2.001e-3  # Percentages that are printed to one decimal sum to 99.8 to 100.2.


def normalised(variable: Variable, is_exact: bool) -> Variable:
    """With shares that sum to one, if they miss that only by the rounding of a published table."""
    if not (is_exact and variable.is_category and variable.is_mean):
        return variable
    value = math.fsum(variable.goals)
    if abs(value - 1) <= _SAME_SUM:
        return variable
    told = f"The shares of {variable.key!r} must sum to 1, but sum to {value:.12g}."
    if abs(value - 1) > _PUBLISHED:
        raise InfeasibleError(f"{told} If none is missing or wrong, divide them by their sum.")
    warnings.warn(f"{told} They are normalised: each is divided by that sum.", stacklevel=4)
    return variable._replace(goals=variable.goals / value)


def common_sum(claims: dict[str, float], exact: list[Variable], default: float) -> float:
    """What the `claims` and the totals of each variable's categories agree on."""
    claims = claims | {
        f"the totals of {variable.key!r} sum to": math.fsum(variable.goals)
        for variable in exact
        if variable.is_category and not variable.is_mean
    }
    total = next(iter(claims.values()), default)
    if not 0 < total < np.inf:
        raise ValueError(f"The weights must have a positive and finite total, but it is {total:g}.")
    if any(abs(value - total) > _SAME_SUM * total for value in claims.values()):
        told = ", but ".join(f"{name} {value:.12g}" for name, value in claims.items())
        raise InfeasibleError(
            f"The weights can have only one sum: {told}. If the difference is rounding, rescale "
            "each variable's totals to one sum."
        )
    return total
