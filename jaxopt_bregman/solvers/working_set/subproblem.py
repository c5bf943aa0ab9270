"""The model restricted to a working set, and when it counts as solved."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ...convex.penalties import ElasticNet
from .columns import Columns


class Point(NamedTuple):
    """An iterate in the centred coordinates of `Columns`, with its estimated gap."""

    x: Array
    prediction: Array
    gradient: Array
    gap: Array


class Progress(NamedTuple):
    """What an inner method hands back, in the coordinates of the whole model."""

    x: Array
    prediction: Array
    gradient: Array
    finished: Array


class Subproblem(eqx.Module):
    """min loss(columns·x) + penalty(x). `excess` is the loss above its infimum at the start."""

    columns: Columns
    loss: Any
    excess: Array

    def point(self, x: Array, prediction: Array) -> Point:
        """Complete an iterate, in one product."""
        gradient = self.columns.gradient(self.loss.gradient(prediction))
        penalty = self.columns.penalty.seen_from(x, gradient)
        # A free entry has no term in the gap. This stands in for the change that its gradient
        # causes in the dual point, and errs on the side of more steps. A tilted model refits its
        # intercept exactly.
        size = jnp.abs(x) if self.columns.tilt is None else jnp.abs(x).at[-1].set(0)
        drift = jnp.abs(gradient) * (size + jnp.abs(gradient) * self.columns.inverse_curvature)
        gap = estimate_gap(penalty, x, gradient, self.excess)
        return Point(x, prediction, gradient, gap + jnp.sum(jnp.where(penalty.free, drift, 0)))

    def report(self, point: Point, finished: Array) -> Progress:
        """Leave the working set. The prediction is recomputed, since updating it lets it drift."""
        columns = self.columns
        x, gradient = columns.extend(point.x), columns.put(point.gradient)
        return Progress(x, columns.apply(point.x), gradient, finished)


def estimate_gap(penalty: ElasticNet, x: Array, gradient: Array, excess: Array) -> Array:
    """The duality gap without a pass over the samples. It guides the work and certifies nothing.

    Shrinking the dual point by s costs (1 − s)²·excess for a quadratic loss, and about that for
    the others.
    """
    s = penalty.dual_scale(gradient)
    shrunk = penalty.fenchel_gap(x, s * gradient) + (1 - s) ** 2 * excess
    return jnp.minimum(shrunk, penalty.fenchel_gap(x, gradient))
