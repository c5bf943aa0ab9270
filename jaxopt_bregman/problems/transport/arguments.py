"""Reading the clouds, weights and cost of a `Transport` problem."""

import warnings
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
_FAR = 1000  # From the origin, in widths of the clouds. There float32 keeps four digits of a width.


def as_clouds(x: Any, y: Any, dtype: DTypeLike, squared: bool) -> tuple[Array, Array]:
    """One point in each row, for `squared` distances or for a cost of the caller's."""
    y = _by_names(x, y) if is_frame(x) and is_frame(y) else y
    clouds = as_float("x", x, dtype), as_float("y", y, dtype)
    for name, cloud in zip("xy", clouds, strict=True):
        if cloud.ndim == 0 or cloud.size == 0:
            raise ValueError(f"{name} must hold a point in each row, but has shape {cloud.shape}.")
    own, other = (cloud.shape[1:] or (1,) for cloud in clouds)
    if squared and own != other:
        raise ValueError(
            f"x and y must have points of one dimension, but have shapes {clouds[0].shape} and "
            f"{clouds[1].shape}. Each row is a point. Between different spaces, pass a cost."
        )
    centre = _far_centre(x, y) if own == other and clouds[0].dtype == np.float32 else None
    if centre is None:
        return clouds
    if squared:
        x, y = (np.asarray(z, float).reshape(len(z), -1) - centre for z in (x, y))
        return as_float("x", x, dtype), as_float("y", y, dtype)
    warnings.warn(
        "x and y are so far from the origin that float32 blurs their points. Subtract one centre "
        "from both, if the cost allows that, or enable x64.",
        stacklevel=3,
    )
    return clouds


def _by_names(x: Any, y: Any) -> Any:
    """Frames that share no name, such as origins and destinations, are matched by position."""
    names, others = labels_along(x) or (), labels_along(y) or ()
    moved = [k for k, other in zip(names, others, strict=False) if k != other and k in others]
    if moved and len(names) == len(others) and set(names) != set(others):
        raise ValueError(
            f"x has the columns {list(names)} and y has {list(others)}, with {moved[0]!r} in "
            "another place. Give them the same names, or pass NumPy arrays to match by position."
        )
    return by_labels(y, names or None)


def _far_centre(x: Any, y: Any) -> np.ndarray | None:
    """That of NumPy or pandas clouds, such as map coordinates, that float32 would blur."""
    if not all(isinstance(z, np.ndarray) or hasattr(z, "to_numpy") for z in (x, y)):
        return None
    points = np.concatenate([np.asarray(z).reshape(len(z), -1) for z in (x, y)])
    if points.dtype == np.float32:
        return None
    low, high = points.min(axis=0).astype(float), points.max(axis=0).astype(float)
    if not np.isfinite([low, high]).all():
        return None
    return (low + high) / 2 if np.abs(low).max() > _FAR * (high - low).max() > 0 else None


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
    try:
        closure = Closure(cost, *(jax.ShapeDtypeStruct(z.shape[1:], z.dtype) for z in (x, y)))
    except jax.errors.TracerArrayConversionError as error:
        told = "cost must use jax.numpy, not NumPy. For a matrix of costs, use Transport.from_cost."
        raise TypeError(told) from error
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
