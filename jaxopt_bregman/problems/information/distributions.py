"""Probability vectors and stochastic matrices, as the problems of information theory take them."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...core.certificate import resolvable
from ...core.checks import Check, non_negative
from ...numerics.algebra import dot, ratio, sum_rounding


def floor(x: Array) -> float:
    """What is added to a probability before it divides. Its square must be a normal float."""
    return float(jnp.finfo(x.dtype).tiny) ** 0.4


def safe_log(x: Array) -> Array:
    """A logarithm with which 0·log 0 is 0, and has finite derivatives."""
    return jnp.log(x + floor(x))


def least_information(dtype: jnp.dtype) -> Array:
    """The least scale of a mutual information, which is a difference of entropies of about one."""
    return resolvable(jnp.asarray(4 * jnp.finfo(dtype).eps, dtype))


def row_sums(x: Array) -> Array:
    """The sums over the last axis. A product is many times faster than `sum`."""
    return dot(x, jnp.ones(x.shape[-1], x.dtype))


def normalised(x: Array) -> Array:
    """Non-negative numbers scaled to sum to one along the last axis. Zeros become uniform."""
    return ratio(x, row_sums(x)[..., None], 1 / x.shape[-1])


def sum_tolerance(x: Array | np.ndarray) -> float:
    """How far a row's sum may be off. Data that have been through float32 pass."""
    return max(1e-6, 4 * sum_rounding(x.shape[-1], x.dtype))


def is_clearly_stochastic(x: Array) -> bool:
    """Whether concrete data pass `stochastic` with room to spare, whatever order the sums take."""
    numbers = np.asarray(x)
    errors = np.abs(numbers.sum(axis=-1) - 1)
    return bool(numbers.min() >= 0 and errors.max() <= sum_tolerance(x) / 2)


def row_name(name: str, index: tuple[int, ...]) -> str:
    """A row of a matrix, or of a stack of them, as a message names it."""
    return f"row {index[-1]} of {name}" + "".join(f"[{k}]" for k in index[:-1]) if index else name


def worst(errors: Array) -> tuple[int, ...]:
    """The index of the largest entry."""
    return tuple(map(int, np.unravel_index(np.argmax(errors), errors.shape)))


def stochastic(name: str, x: Array) -> list[Check]:
    """Require distributions along the last axis."""
    sums, tolerance = row_sums(x), sum_tolerance(x)

    def explain() -> str:
        errors = np.abs(np.asarray(sums) - 1)
        index = worst(errors)
        told = f"{row_name(name, index)} sums to {sums[index]:.9g}, off by {errors[index]:.2g}"
        if x.ndim == 1:
            return f"{name} must sum to 1, but {told}. Divide it by its sum."
        remedy = "If that is rounding, divide each row by its sum."
        columns = np.abs(np.asarray(x)[index[:-1]].sum(axis=0) - 1).max()
        if columns < min(errors[index] / 4, 0.01):
            remedy = "Its columns sum to 1, so it looks transposed: rows are inputs."
        count = np.count_nonzero(errors > tolerance)
        return f"Each row of {name} must sum to 1, but {told} ({count} rows fail). {remedy}"

    return [non_negative(name, x), Check(jnp.all(jnp.abs(sums - 1) <= tolerance), explain)]
