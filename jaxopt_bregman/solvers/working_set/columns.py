"""Working on a subset of a model's columns whose size is known only at run time.

Shapes are static under jit, so the subset is gathered into the smallest of a few fixed sizes.
The full size uses the matrix in place.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ...convex.losses import LossHessian
from ...convex.penalties import ElasticNet
from ...core.control_flow import batch_max, batch_union
from ...numerics.algebra import count, dot, ratio
from ...numerics.matrices.implicit import ImplicitMatrix
from ...numerics.matrices.queries import (
    Matrix,
    forms_gram,
    from_products,
    is_plain,
    row,
    squares_about,
    sum_over_rows,
    take_columns,
)
from ...numerics.matrices.rough import rough_gram
from .linear_model import LinearModel, pad

T = TypeVar("T")


class Columns(eqx.Module):
    """Some columns of a model, centred, followed by the intercept's column of ones.

    Vectors have one entry per column, and the last is the prediction at `centre`. Centring takes
    the intercept's coupling out of the Hessian; it is applied on the fly, without a copy.

    `spread` is the diagonal of the loss's Hessian. It is −inf for the entries that stay at zero:
    padding, constant columns, and an intercept that is not fitted.
    """

    matrix: Matrix
    indices: Array
    centre: Array
    spread: Array
    penalty: ElasticNet
    tilt: Array | None
    width: int = eqx.field(static=True)

    @property
    def inverse_curvature(self) -> Array:
        """The inverse of the Hessian's diagonal, the ridge included, or zero."""
        return ratio(1, self.spread + self.penalty.l2 * self.penalty.weights)

    @property
    def movable(self) -> Array:
        """The entries that are variables."""
        return self.inverse_curvature > 0

    def under(self, penalty: ElasticNet) -> "Columns":
        """With our part of another penalty on the model's columns."""
        return dataclasses.replace(self, penalty=penalty.rearranged(lambda x: self.take(pad(x))))

    def apply(self, x: Array) -> Array:
        """The prediction."""
        return dot(self.matrix, x[:-1]) + (x[-1] - dot(self.centre, x[:-1]))

    def adjoint(self, dual: Array) -> Array:
        """The transpose of `apply`, on the movable entries."""
        return self.centred_gradient(pad(dot(dual, self.matrix), jnp.sum(dual)))

    def gradient(self, dual: Array) -> Array:
        """The gradient of the smooth part of the objective, given that of the loss."""
        gradient = pad(dot(dual, self.matrix), jnp.sum(dual))
        if self.tilt is not None:
            gradient -= self.take(self.tilt)
        return self.centred_gradient(gradient)

    def hessian(self, curvature: LossHessian, x: Array) -> Array:
        """The Hessian of the loss, times x."""
        return self.adjoint(curvature.times(self.apply(x)))

    def exact_hessian(self, curvature: LossHessian, x: Array) -> Array:
        """`hessian`, but slower: centring first saves the digits of a column far from zero."""
        if isinstance(self.matrix, ImplicitMatrix):
            matrix, centre = self.matrix.recentred(self.centre)
            return dataclasses.replace(self, matrix=matrix, centre=centre).hessian(curvature, x)
        if not (is_plain(self.matrix) and curvature.is_diagonal):
            return self.hessian(curvature, x)

        def term(rows: Array, weights: Array) -> Array:
            rows = rows - self.centre[None]
            dual = weights * (dot(rows, x[:-1]) + x[-1])
            return pad(dot(dual, rows), jnp.sum(dual))

        return jnp.where(self.movable, sum_over_rows(term, self.matrix, curvature.diagonal), 0)

    def gram(self, curvature: LossHessian, rough: bool = False) -> Array:
        """The Hessian of the loss. A `rough` one is made in float32, four times as fast."""

        def term(rows: Array, weights: Array) -> Array:
            rows = jnp.pad(rows - self.centre[None], ((0, 0), (0, 1)), constant_values=1)
            if rough:
                return rough_gram(rows * jnp.sqrt(weights)[:, None], self.spread)
            return dot(rows.T * weights[None], rows)

        squares = self.spread[:-1] if rough else None
        if is_plain(self.matrix) and curvature.is_diagonal:
            # Blocks of fewer rows would spend their time adding to the result.
            gram = sum_over_rows(term, self.matrix, curvature.diagonal, min_rows=512)
        elif is_plain(self.matrix):
            gram = jnp.pad(curvature.gram(self.matrix, self.centre, squares), (0, 1))
        elif forms_gram(self.matrix):
            gram = jnp.pad(self.matrix.gram(curvature, squares), (0, 1))
        else:
            times = functools.partial(self.hessian, curvature)
            gram = from_products(times, self.movable, self.matrix.dtype)
        return jnp.where(self.movable[:, None] & self.movable[None], gram, 0)

    def restrict(self, x: Array) -> Array:
        """The centred vector for the model's point x, which is zero outside these columns."""
        coef = self.take(x)[:-1]
        return jnp.where(self.movable, pad(coef, x[-1] + dot(self.centre, coef)), 0)

    def extend(self, x: Array) -> Array:
        """The model's point for a centred vector."""
        return self.put(x.at[-1].add(-dot(self.centre, x[:-1])))

    def restrict_gradient(self, gradient: Array) -> Array:
        """The transpose of `extend`."""
        return self.centred_gradient(self.take(gradient))

    def take(self, vector: Array) -> Array:
        """Our entries of a vector with one for each of the model's columns and the intercept."""
        return pad(vector[:-1].at[self.indices].get(mode="fill", fill_value=0), vector[-1])

    def put(self, vector: Array) -> Array:
        """The transpose of `take`."""
        blank = jnp.zeros(self.width, vector.dtype)
        return pad(blank.at[self.indices].set(vector[:-1], mode="drop"), vector[-1])

    def centred_gradient(self, gradient: Array) -> Array:
        """A gradient in these columns and the intercept, in the centred coordinates."""
        return jnp.where(self.movable, gradient - pad(self.centre) * gradient[-1], 0)


def on_columns(
    model: LinearModel,
    chosen: Array,
    curvature: LossHessian,
    sizes: Sequence[int],
    work: Callable[[Columns], T],
    *,
    shared: bool = False,
) -> T:
    """Call `work` on the `chosen` columns, which must fit in the last of the increasing `sizes`.

    The columns are centred and scaled with `curvature` as the weight of each sample. If `shared`, a
    batch with one matrix takes the columns that any element has chosen, and reads them only once.
    """
    width = model.matrix.shape[1]
    if list(sizes) == [width]:
        return work(all_columns(model, curvature, chosen))
    own, chosen = chosen, batch_union(chosen, model.matrix) if shared else chosen
    # Padding points past the last column.
    order = jnp.searchsorted(
        jnp.cumsum(chosen, dtype=jnp.int32),
        jnp.arange(max(size for size in sizes if size < width), dtype=jnp.int32),
        side="right",
    )

    def branch(size: int) -> T:
        if size == width:
            return work(all_columns(model, curvature, own))
        indices = jnp.where(own.at[order[:size]].get(mode="clip"), order[:size], width)
        matrix = take_columns(model.matrix, order[:size])
        return work(_standardise(model, matrix, indices, curvature.diagonal))

    tier = batch_max(tier_of(count(chosen), sizes))
    return jax.lax.switch(tier, [functools.partial(branch, size) for size in sizes])


def all_columns(model: LinearModel, curvature: LossHessian, chosen: Array | bool = True) -> Columns:
    """The matrix in place. Columns that are not `chosen` stay at zero."""
    width = model.matrix.shape[1]
    indices = jnp.where(chosen, jnp.arange(width, dtype=jnp.int32), width)
    return _standardise(model, model.matrix, indices, curvature.diagonal)


def tier_of(needed: Array, sizes: Sequence[int]) -> Array:
    """The index of the first size that holds `needed` columns, or of the last."""
    return count(needed > jnp.asarray(sizes[:-1], jnp.int32))


def _standardise(model: LinearModel, matrix: Matrix, indices: Array, curvature: Array) -> Columns:
    width, mass = model.matrix.shape[1], jnp.sum(curvature)
    centre = jnp.zeros(matrix.shape[1], matrix.dtype)
    pivot = centre
    if model.absorbs_shifts:
        centre = ratio(dot(curvature, matrix), mass)
        pivot = row(matrix, jnp.argmax(curvature))
    # Squares are taken about one of the rows, so that a constant column gives exactly zero and a
    # large mean does not cancel. The floor is the share that this row itself must contribute.
    squares = squares_about(matrix, pivot, curvature)
    spread = jnp.maximum(squares - mass * (centre - pivot) ** 2, squares / (len(matrix) + 1))
    # Only a tilt can pull the coefficient of a constant column away from zero.
    varies = (indices < width) & ((squares > 0) | (model.tilt is not None))
    spread = pad(jnp.where(varies, spread, -jnp.inf), mass if model.has_intercept else -jnp.inf)
    columns = Columns(matrix, indices, centre, spread, model.penalty, model.tilt, width)
    return columns.under(model.penalty)
