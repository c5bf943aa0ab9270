"""The least favourable pair of a test between two bands.

One pair minimises every f-divergence at once, and the likelihood-ratio test between its members
is minimax for every threshold and sample size (Huber and Strassen, 1973). It is found here as the
minimiser of the Hellinger distance.
"""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ...core.solution import Solution
from ...core.solve import solve
from ...core.solver import Solver
from .bands import Densities
from .divergences import Hellinger
from .grid import interpolate
from .problem import BandProblem


class LeastFavorablePair(eqx.Module):
    """Densities q₀ and q₁ for the null and the alternative, and the test between them.

    Attributes:
        solution: The certified solve, whose value is their squared Hellinger distance.
    """

    solution: Solution
    grid: Array

    @property
    def densities(self) -> Densities:
        """q₀ and q₁ on the grid."""
        return self.solution.params.densities

    @property
    def clipping(self) -> Float[Array, "2"]:
        """The log-likelihood ratio where q₁, and where q₀, is strictly inside its band.

        Under ε-contamination these are Huber's lower and upper clipping constants. Under bounded
        bands they are the two levels at which the ratio is flat, and may come in either order.
        """
        c = self.solution.params.multipliers
        return jnp.stack([-2 * jnp.log1p(-2 * c[..., 1]), 2 * jnp.log1p(-2 * c[..., 0])], axis=-1)

    def log_likelihood_ratio(self, points: Any = None) -> Array:
        """log(q₁/q₀) on the grid, or at `points`: linear between grid points, constant beyond.

        It is 0 where both densities are.
        """
        tiny = jnp.finfo(self.densities.dtype).tiny
        logs = jnp.log(jnp.maximum(self.densities, tiny))
        on_grid = logs[..., 1, :] - logs[..., 0, :]
        return on_grid if points is None else interpolate(self.grid, on_grid, points, None)

    def decide(self, samples: Any, threshold: Any = 0.0) -> Array:
        """Whether the independent `samples` along the last axis speak for the alternative."""
        return jnp.sum(jnp.atleast_1d(self.log_likelihood_ratio(samples)), axis=-1) > threshold


def least_favorable_pair(
    lower: Any,
    upper: Any,
    *,
    grid: Any,
    weights: Any = None,
    solver: Solver | None = None,
    **options: Any,
) -> LeastFavorablePair:
    """The pair of densities, one from each of two bands, that is hardest to tell apart.

    The arguments are those of `BandProblem`, and the `options` those of `solve`.
    """
    problem = BandProblem(Hellinger(), lower, upper, grid=grid, weights=weights)
    return LeastFavorablePair(solve(problem, solver, **options), problem.grid)
