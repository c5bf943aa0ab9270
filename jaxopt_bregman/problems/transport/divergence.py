"""The Sinkhorn divergence (Genevay, Peyré and Cuturi, 2018; Séjourné et al., 2019 if relaxed)."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from ...core.arrays import concrete
from ...core.compilation import compiled_lightly
from ...core.padding import with_fields
from ...core.solve import solve
from .problem import Transport


def sinkhorn_divergence(
    x: Any,
    y: Any,
    a: Any = None,
    b: Any = None,
    *,
    epsilon: Any,
    cost: Callable[[Array, Array], Array] | None = None,
    relax: Any = None,
    **options: Any,
) -> Array:
    """The value of `Transport` between two clouds, less the mean of each one's value with itself.

    It is zero between equal clouds, so it serves as a loss. With `relax`, epsilon/2 times the
    squared difference of the masses is added. The arguments are those of `Transport`, and the
    `options` those of `solve`.

    A plain call warns if one of the three solves has not converged. Under jit or vmap the result
    is then NaN.
    """
    if "init" in options:
        raise TypeError("sinkhorn_divergence solves three problems, and takes no init.")
    cross = Transport(x, y, a, b, epsilon=epsilon, cost=cost, relax=relax)
    assert cross.x is not None and cross.y is not None
    if cost is not None and cross.x.shape[1:] != cross.y.shape[1:]:
        raise ValueError(
            f"x and y must have points of one dimension, but have shapes {cross.x.shape} and "
            f"{cross.y.shape}."
        )
    own = with_fields(cross, y=cross.x, b=cross.a, is_mirrored=True)
    other = with_fields(cross, x=cross.y, a=cross.b, is_mirrored=True)
    solutions = [solve(problem, **options) for problem in (cross, own, other)]
    statuses = [solution.status for solution in solutions]
    warned = all(concrete(status) is not None for status in statuses)
    values = [solution.value for solution in solutions]
    return _combined(values, [] if warned else statuses, cross.a, cross.b, cross.epsilon)


@compiled_lightly
def _combined(
    values: list[Array], statuses: list[Array], a: Array | None, b: Array | None, epsilon: Array
) -> Array:
    own, other = (1 if weights is None else jnp.sum(weights) for weights in (a, b))
    result = values[0] - (values[1] + values[2]) / 2 + epsilon * (own - other) ** 2 / 2
    return jnp.where(sum(statuses) == 0, result, jnp.nan)
