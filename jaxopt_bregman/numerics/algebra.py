"""Products at full precision, and vector arithmetic over pytrees."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from .matrices.implicit import ImplicitMatrix

Real = Array | float


def dot(a: Array | ImplicitMatrix, b: Array | ImplicitMatrix) -> Array:
    """`a @ b` without the TF32 or bfloat16 shortcut that would void a certificate."""
    if isinstance(b, ImplicitMatrix):
        return jnp.vectorize(b.adjoint, signature="(m)->(n)")(a)
    if isinstance(a, ImplicitMatrix):
        return a.apply(b) if b.ndim == 1 else jax.vmap(a.apply, 1, 1)(b)
    return jnp.matmul(a, b, precision=jax.lax.Precision.HIGHEST)


def opaque_ones(length: int, dtype: jnp.dtype) -> Array:
    """Ones that XLA takes for data. It would spend seconds on sums over a long constant."""
    return jnp.broadcast_to(jax.lax.optimization_barrier(jnp.ones((), dtype)), (length,))


def total(tree: PyTree) -> Array:
    """The sum of all entries."""
    return functools.reduce(jnp.add, map(jnp.sum, jax.tree.leaves(tree)))


def sums(*vectors: Array) -> tuple[Array, ...]:
    """The sum of each vector, all in one kernel where `jnp.sum` takes three for each.

    They are added in order, which is less accurate: this is for guiding a method, not for proofs.
    """
    zeros = tuple(np.zeros((), vector.dtype) for vector in vectors)
    return jax.lax.reduce(vectors, zeros, lambda a, b: tuple(map(jax.lax.add, a, b)), (0,))


def across(x: Array, combine: Callable[[Array, Array], Array] = jnp.add) -> Array:
    """The sum over a few rows, as one row. XLA fuses it with its neighbours, unlike `sum`."""
    return functools.reduce(combine, (x[n][None] for n in range(len(x))))


def inner(a: PyTree, b: PyTree) -> Array:
    """The Euclidean inner product."""
    return total(jax.tree.map(jnp.multiply, a, b))


def subtract(a: PyTree, b: PyTree) -> PyTree:
    """a − b."""
    return jax.tree.map(jnp.subtract, a, b)


def add_scaled(a: PyTree, factor: Real, b: PyTree) -> PyTree:
    """a + factor·b."""
    return jax.tree.map(lambda x, y: x + factor * y, a, b)


def scale(factor: Real, a: PyTree) -> PyTree:
    """factor·a."""
    return jax.tree.map(lambda x: factor * x, a)


def ratio(numerator: Real, denominator: Array, otherwise: Real = 0.0) -> Array:
    """The quotient where the denominator is positive, with no NaN in it or in its gradient."""
    positive = denominator > 0
    return jnp.where(positive, numerator / jnp.where(positive, denominator, 1), otherwise)


def root(squares: Array) -> Array:
    """The square root, with a gradient of zero at zero."""
    return jnp.where(squares == 0, 0, jnp.sqrt(jnp.where(squares == 0, 1, squares)))


def centred_logs(a: Array, b: Array) -> tuple[Array, Array, Array]:
    """log(a/u), log(b/u) and a unit u between a, b > 0.

    Far from one, plain logarithms lose digits that their difference needs.
    """
    unit = jax.lax.stop_gradient(jnp.sqrt(a) * jnp.sqrt(b))
    unit = jnp.where((unit > 0) & (unit < jnp.inf), unit, 1)
    return jnp.log(a / unit), jnp.log(b / unit), unit


def count(mask: Array) -> Array:
    """How many entries are true."""
    return jnp.sum(mask, dtype=jnp.int32)


def sum_rounding(terms: Any, dtype: jnp.dtype) -> Any:
    """The error of a sum of so many terms, relative to the sum of their magnitudes."""
    return (8 + terms**0.5 / 8) * float(jnp.finfo(dtype).eps)
