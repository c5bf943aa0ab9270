"""Reading the clouds, weights and cost of a `Transport` problem."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from ...core.arrays import as_float, as_shaped
from ...core.checks import Check, non_negative
from ...core.closure import Closure
from ...core.frames import by_labels, in_order, is_frame, labels_along

# Masses that agree this closely differ by the rounding of the user's arithmetic, even in float32.
_SAME_MASS = 1e-6


def as_clouds(x: Any, y: Any, dtype: DTypeLike, same_space: bool) -> tuple[Array, Array]:
    """One point in each row. The columns of two data frames are matched by name."""
    y = by_labels(y, labels_along(x)) if is_frame(x) and is_frame(y) else y
    clouds = as_float("x", x, dtype), as_float("y", y, dtype)
    for name, cloud in zip("xy", clouds, strict=True):
        if cloud.ndim == 0 or cloud.size == 0:
            raise ValueError(f"{name} must hold a point in each row, but has shape {cloud.shape}.")
    own, other = (cloud.shape[1:] or (1,) for cloud in clouds)
    if same_space and own != other:
        raise ValueError(
            f"x and y must have points of one dimension, but have shapes {clouds[0].shape} and "
            f"{clouds[1].shape}. Each row is a point. Between different spaces, pass a cost."
        )
    return clouds


def as_weights(name: str, weights: Any, count: int, dtype: DTypeLike, index: Any) -> Array | None:
    """A series is matched to the `index` of its points, if they have one."""
    if weights is None:
        return None
    return as_shaped(name, in_order(name, weights, index), (count,), dtype, "one for each point")


def as_cost(cost: Callable[[Array, Array], Array] | None, x: Array, y: Array) -> Closure | None:
    """A function of two points, with the arrays that it closes over."""
    if cost is None or isinstance(cost, Closure):
        return cost
    if not callable(cost):
        raise TypeError(
            f"cost must be a function of two points, but is a {type(cost).__name__}. "
            "For a matrix of costs, use Transport.from_cost."
        )
    closure = Closure(cost, *(jax.ShapeDtypeStruct(z.shape[1:], z.dtype) for z in (x, y)))
    shape = getattr(closure.result, "shape", None)
    if shape != ():
        raise ValueError(f"cost must return one number for two points, but returns shape {shape}.")
    return closure


def weight_checks(name: str, weights: Array | None) -> list[Check]:
    """None may be negative, and one must be positive."""
    if weights is None:
        return []
    total = jnp.sum(weights)
    some = Check(
        (total > 0) & (total < np.inf),
        lambda: f"{name} must have a positive and finite sum, but it sums to {total:g}.",
    )
    return [non_negative(name, weights), some]


def same_mass(a: Array, b: Array) -> Check:
    """Of the sums of the two weights."""
    return Check(
        jnp.abs(a - b) <= _SAME_MASS * a,
        lambda: (
            f"a and b must have the same sum, but a sums to {a:.8g} and b to {b:.8g}. Divide "
            "each by its sum, or pass relax to let mass be created and destroyed."
        ),
    )
