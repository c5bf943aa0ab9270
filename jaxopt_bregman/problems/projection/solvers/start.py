"""Where a method starts."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from ....numerics.algebra import inner
from ..certificate import corrected
from ..model import HasAnchor, HasProjection, Projection
from ..newton import DualHessian


def starting_multipliers(problem: HasProjection, model: Projection, params: Any) -> Array:
    """Those of `params`, unless they belong to a problem so different that zero is better."""
    cold = model.origin()
    if params is None:
        return cold
    y = problem.unpack(params)[1]
    y = jnp.where(jnp.isfinite(model.bound(y)), y, 0)
    point = model.at(y)
    bound = point.value - model.duality_gap(point)  # That of zero is not negative.
    noise = model.rounding * inner(jnp.abs(y), point.scale)
    return jnp.where(jnp.isfinite(bound) & (bound >= -noise), y, cold)


def feasible_start(problem: HasAnchor, params: Any) -> Array:
    """The x of `params`, moved onto the constraints, or the anchor if that leaves the box."""
    if params is None:
        return problem.x_hat
    model = problem.projection()
    x = model.objective.clip(problem.unpack(params)[0])
    x = corrected(model, model.pair(x, model.origin()), DualHessian.at(model, x)).x
    usable = jnp.all(model.objective.is_free(x)) & (
        model.violation(*model.measure(x)) <= model.rounding
    )
    return jnp.where(usable, x, problem.x_hat)
