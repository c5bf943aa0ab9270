"""The KKT conditions of a band problem, with the entries on the band frozen there.

The Lagrangian is Σₖ weightsₖ·(f(gridₖ, xₖ) − c·xₖ) + Σₙ cₙ, in the free entries of x and in c.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ...core.problem import Face
from ...numerics.algebra import dot, ratio
from .bands import Densities, PerDensity, integrate
from .coupled import CoupledSystem, apply, block_diagonal, invert, linearise
from .functional import BandModel
from .params import BandParams

Point = tuple[Densities, PerDensity]

# Rounds of refinement, which remove the bias of the damping wherever the answer is unique.
_REFINEMENTS = 8


class BandFace(Face):
    """`point` holds the free values of the densities, and the multipliers."""

    point: Point
    on_lower: Array
    on_upper: Array

    @property
    def free(self) -> Array:
        """The entries strictly inside their band."""
        return ~(self.on_lower | self.on_upper)

    def densities(self, problem: Any, x: Densities) -> Densities:
        """The densities at a point of this face."""
        return jnp.where(self.on_lower, problem.lower, jnp.where(self.on_upper, problem.upper, x))

    def params(self, problem: Any, point: Point) -> BandParams:
        return BandParams(self.densities(problem, point[0]), point[1])

    def lagrangian(self, problem: Any, point: Point) -> Array:
        x, c, weights = *self.params(problem, point), problem.measure
        return integrate(self.values(problem, x), weights) + dot(c, 1 - integrate(x, weights))

    def values(self, problem: Any, x: Densities) -> Array:
        """f at each point, as a smooth function on this face."""
        return problem.f.values_inside(problem.grid, x)


def active_ends(problem: Any, params: BandParams, slopes: Densities) -> tuple[Array, Array]:
    """Where the densities are on each end. In a band of no width, the slope says which."""
    low, high = params.densities <= problem.lower, params.densities >= problem.upper
    on_lower = low & ~(high & (slopes < params.multipliers[:, None]))
    return on_lower, high & ~on_lower


class SmoothFace(BandFace):
    """For twice differentiable f."""

    @classmethod
    def at(cls, problem: Any, model: BandModel, params: BandParams) -> "SmoothFace":
        """The face of a solution."""
        return cls(
            (params.densities, params.multipliers),
            *active_ends(problem, params, model.slopes(params.densities)),
        )

    def solve(self, problem: Any, rhs: Point) -> Point:
        (x, c), weights, free = self.point, problem.measure, self.free
        hessians = linearise(lambda y: problem.f.slopes(problem.grid, y), x)
        # Where all densities are free, a homogeneous f is flat along their common scale. The
        # damping bounds the derivative there, and stands in for curvature where f is linear.
        diagonal = block_diagonal(hessians)
        stand_in = ratio(jnp.max(jnp.abs(c)) + jnp.all(c == 0).astype(c.dtype), x, 1.0)
        damping = jnp.finfo(x.dtype).eps ** 0.4 * jnp.where(diagonal > 0, diagonal, stand_in)
        system = CoupledSystem.of(invert(hessians, damping, free), weights)

        def refine(_: Array, last: Point) -> Point:
            pushes = jnp.where(free, rhs[0] / weights[None] + damping * last[0], 0)
            return system.couple(apply(system.inverses, pushes), -rhs[1])

        return jax.lax.fori_loop(0, _REFINEMENTS, refine, (jnp.zeros_like(x), jnp.zeros_like(c)))


class PiecewiseLinearFace(BandFace):
    """For piecewise-linear f. Pieces that are tied for the maximum stay tied.

    The free entry of one `leader` among them, or those on the band if there are any, set the
    common height, which the other free ones follow. What remains is bilinear in x and c.
    """

    followers: Array
    leaders: Densities  # Weights that sum to 1 at each point.

    @classmethod
    def at(cls, problem: Any, model: BandModel, params: BandParams) -> "PiecewiseLinearFace":
        """The face of a solution. Of a piece's weight and its shortfall, the smaller is zero."""
        x, form = params.densities, problem.f.max_of_linear(params.densities)
        mixture, pieces = form.mixture(model.bands, params.multipliers), form.heights * x
        on_lower, on_upper = active_ends(problem, params, mixture * form.heights - form.linear_term)
        top = jnp.max(pieces, axis=0, keepdims=True)
        highest = jnp.arange(len(x))[:, None] == jnp.argmax(pieces, axis=0)[None]
        tied = highest | ((mixture > ratio(top - pieces, top)) & (form.heights > 0))
        anchors = jnp.where(tied & (on_lower | on_upper), mixture + jnp.finfo(x.dtype).eps, 0)
        leaders = ratio(anchors, jnp.sum(anchors, axis=0, keepdims=True), highest.astype(x.dtype))
        followers = tied & ~(on_lower | on_upper) & (leaders == 0)
        return cls((params.densities, params.multipliers), on_lower, on_upper, followers, leaders)

    def densities(self, problem: Any, x: Densities) -> Densities:
        x, heights = super().densities(problem, x), problem.f.max_of_linear(x).heights
        top = jnp.sum(self.leaders * heights * x, axis=0, keepdims=True)
        return jnp.where(self.followers, ratio(top, heights), x)

    def values(self, problem: Any, x: Densities) -> Array:
        heights, linear_term = problem.f.max_of_linear(x)
        return jnp.sum((self.leaders * heights - linear_term) * x, axis=0)

    def solve(self, problem: Any, rhs: Point) -> Point:
        """With A the map from x to the masses, the Hessian is −[[0, Aᵀ], [A, 0]]."""
        (x, c), weights = self.point, problem.measure
        _, pull = jax.vjp(lambda y: integrate(self.densities(problem, y), weights), x)
        (rows,) = jax.vmap(pull)(jnp.eye(len(c), dtype=c.dtype))
        rows = rows.reshape(len(c), -1)
        # Among the many solutions of a degenerate problem, move each entry in proportion to itself.
        scaled = rows * (x / weights[None]).reshape(1, -1)
        inverse = jnp.linalg.pinv(dot(scaled, rows.T), hermitian=True)
        dx = dot(dot(inverse, rhs[1]), scaled).reshape(x.shape)
        return -dx, -dot(inverse, dot(scaled, rhs[0].ravel()))
