"""The model restricted to a working set, and when it counts as solved."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ...convex.penalties import ElasticNet
from ...numerics.algebra import dot, sums
from ...numerics.matrices.rough import RoughCopy
from .columns import Columns
from .linear_model import Fit, pad


class Point(NamedTuple):
    """An iterate in the centred coordinates of `Columns`.

    Attributes:
        dual: The loss's gradient at the `prediction`.
        level: The smooth part of the objective, on the origin of `LinearModel.level`.
        scale: That with the penalty, which is the yardstick for the estimated `gap`.
    """

    x: Array
    prediction: Any
    dual: Any
    gradient: Array
    level: Array
    scale: Array
    gap: Array


class Trial(NamedTuple):
    """A new point, a bound on the change in the objective, and what its slope promised."""

    point: Point
    change: Array
    promised: Array


class Subproblem(eqx.Module):
    """min loss(columns·x) + penalty(x), near a `fit` whose gradient is known exactly."""

    columns: Columns
    loss: Any
    fit: Fit

    def start(self, level: Array) -> Point:
        """The fit as a point, without a product. Its gradient is that of the fit's `dual`."""
        x, far = self.columns.restrict(self.fit.x), jnp.full_like(level, jnp.inf)
        return Point(
            x, self.fit.prediction, self.fit.dual, self._known_gradient(), level, level, far
        )

    def trial(self, old: Point, x: Array) -> Trial:
        """Move to x."""
        move = x - old.x
        new, divergence = self._moved(old, move)
        # Summing the small terms keeps a test meaningful long after the objective has settled.
        linear, penalty = sums(old.gradient * move, self.columns.penalty.changes(old.x, x))
        point = self.rated(new._replace(x=x, level=old.level + linear + divergence))
        return Trial(point, linear + penalty + divergence, linear + penalty)

    def predicting(self, point: Point, prediction: Array) -> Point:
        """With another prediction, and the gradients that go with it."""
        dual = self.loss.gradient(prediction)
        return point._replace(prediction=prediction, dual=dual, gradient=self._gradient(dual))

    def rated(self, point: Point) -> Point:
        """With its own `scale` and `gap`."""
        columns, x, gradient, level = self.columns, point.x, point.gradient, point.level
        penalty = columns.penalty.seen_from(x, gradient)
        # A free entry has no term in the gap. This stands in for the change that its gradient
        # causes in the dual point, and errs on the side of more steps. A tilted model refits its
        # intercept exactly, and its loss is a total mass of one.
        size, excess = jnp.abs(x), jnp.abs(level)
        if columns.tilt is not None:
            size, excess = size.at[-1].set(0), jnp.ones_like(level)
        drift = jnp.abs(gradient) * (size + jnp.abs(gradient) * columns.inverse_curvature)
        gap, paid = estimate_gap(penalty, x, gradient, excess, jnp.where(penalty.free, drift, 0))
        return point._replace(scale=jnp.abs(level + paid), gap=gap)

    def gram(self, point: Point, rough: bool) -> Array:
        """The Hessian of the loss."""
        return self.columns.gram(self.loss.hessian(point.prediction), rough)

    def _moved(self, old: Point, move: Array) -> tuple[Point, Array]:
        """The prediction and gradients after a move, and a bound on the loss's divergence."""
        shift = self._apply(move)
        new = self.predicting(old, old.prediction + shift)
        return new, self.loss.divergence_bound(shift, new.dual - old.dual)

    def _apply(self, move: Array) -> Array:
        return self.columns.apply(move)

    def _gradient(self, dual: Array) -> Array:
        return self.columns.gradient(dual)

    def _known_gradient(self) -> Array:
        tilt = self.columns.tilt
        last = jnp.sum(self.fit.dual) - (0 if tilt is None else tilt[-1])
        return self.columns.restrict_gradient(pad(self.fit.gradient, last))


class RoughSubproblem(Subproblem):
    """Reads a float32 `copy` of the centred columns, and only for the changes since the fit.

    The errors are then small beside those changes, as in iterative refinement.
    """

    copy: RoughCopy

    def _apply(self, move: Array) -> Array:
        return self.copy.apply(move[:-1]) + move[-1]

    def _gradient(self, dual: Array) -> Array:
        change = dual - self.fit.dual
        gradient = self._known_gradient() + pad(self.copy.adjoint(change), jnp.sum(change))
        return jnp.where(self.columns.movable, gradient, 0)


class QuadraticSubproblem(Subproblem):
    """For a loss with a constant `hessian`. It never reads the data, and keeps no prediction."""

    hessian: Array

    def start(self, level: Array) -> Point:
        # Centred columns do not see the constant by which the fit's dual has been balanced.
        point, last = super().start(level), jnp.sum(self.loss.gradient(self.fit.prediction))
        gradient = jnp.where(self.columns.movable, pad(point.gradient[:-1], last), 0)
        return point._replace(prediction=None, dual=None, gradient=gradient)

    def gram(self, point: Point, rough: bool) -> Array:
        return self.hessian

    def _moved(self, old: Point, move: Array) -> tuple[Point, Array]:
        turn = dot(self.hessian, move)
        return old._replace(gradient=old.gradient + turn), dot(move, turn) / 2


def estimate_gap(
    penalty: ElasticNet, x: Array, gradient: Array, excess: Array, extra: Array | float = 0.0
) -> tuple[Array, Array]:
    """The duality gap, with `extra` terms, and the penalty. It guides and certifies nothing.

    It takes no pass over the samples. Shrinking the dual point by s costs (1 − s)²·excess for a
    quadratic loss that is `excess` above its infimum, and about that for the others.
    """
    s = penalty.dual_scale(gradient)
    shrunk, whole, paid = sums(
        penalty.fenchel_gaps(x, s * gradient) + extra,
        penalty.fenchel_gaps(x, gradient) + extra,
        penalty.terms(x),
    )
    return jnp.minimum(shrunk + (1 - s) ** 2 * excess, whole), paid
