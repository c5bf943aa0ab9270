"""Piecewise-linear built-in functionals: the risk of a detector, and total variation."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from ...core.arrays import as_float
from ...core.checks import Check, non_negative
from .bands import Bands, Densities
from .divergences import require_pair
from .functional import MaxOfLinear, PiecewiseLinear


class DetectionCost(PiecewiseLinear):
    """Minus the risk of the best detector, so that the minimum is minus the minimax risk.

    Deciding for hypothesis j at a point costs Σ over n ≠ j of costsₙ·xₙ. With two hypotheses,
    f = −min(costs₀·x₀, costs₁·x₁).

    Args:
        costs: The cost of missing each hypothesis, prior probability included: one per density and
            point, or one per density.
    """

    costs: Array

    def __init__(self, costs: Any) -> None:
        self.costs = as_float("costs", costs)

    def require_shape(self, densities: int, points: int) -> None:
        if densities < 2:
            raise ValueError(f"DetectionCost needs at least 2 densities, but has {densities}.")
        if self.costs.shape not in ((densities, points), (densities,)):
            raise ValueError(
                f"costs must have shape {(densities, points)} like the bands, or {(densities,)}, "
                f"but has shape {self.costs.shape}."
            )

    def checks(self, grid: Array, bands: Bands) -> list[Check]:
        return [non_negative("costs", self.costs)]

    def max_of_linear(self, like: Densities) -> MaxOfLinear:
        costs = jnp.broadcast_to(self.costs.astype(like.dtype).reshape(len(like), -1), like.shape)
        return MaxOfLinear(costs, costs)


class TotalVariationDistance(PiecewiseLinear):
    """The total variation distance ½∫|p − q| of two densities."""

    def require_shape(self, densities: int, points: int) -> None:
        require_pair(self, densities)

    def max_of_linear(self, like: Densities) -> MaxOfLinear:
        return MaxOfLinear(jnp.ones_like(like), jnp.full_like(like, 0.5))
