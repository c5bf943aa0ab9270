"""One sweep of Algorithm 1 of Mályusz and Varga (2019), on either side.

The primal side keeps Aᵀy equal to the gradient, and meets one constraint at a time. The dual side
keeps x feasible, and makes the gradient orthogonal to one null vector of A at a time.
"""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from .....numerics.algebra import count, dot, inner, ratio
from .....numerics.roots import bracket_root
from ...model import Projection


class PrimalSide(eqx.Module):
    """The rows to sweep over are `mixing @ A`, or A's own if that is None."""

    mixing: Array | None

    @classmethod
    def of(cls, model: Projection, orthogonalize: bool) -> "PrimalSide":
        """With `orthogonalize`, orthonormal rows, and a zero row for each redundant one."""
        if not orthogonalize:
            return cls(None)
        unit, (left, values, _), rank = _decomposed(model, full_matrices=False)
        inverse = jnp.where(jnp.arange(len(values), dtype=rank.dtype) < rank, ratio(1, values), 0)
        return cls(inverse[:, None] * left.T * unit[None])

    def sweep(self, model: Projection, y: Array) -> Array:
        """The multipliers after one exact step on each row."""
        matrix, lower, upper, own = _matrix(model), model.lower, model.upper, y
        if self.mixing is not None:
            matrix, lower = dot(self.mixing, matrix), dot(self.mixing, lower)
            upper, own = lower, jnp.zeros_like(lower)

        def visit(carry: tuple[Array, Array], row: tuple) -> tuple[tuple[Array, Array], Array]:
            s, stuck = carry
            move, hopeless = _meet(model, s, *row)
            move = jnp.where(stuck, 0, move)
            return (s + move * row[0], stuck | hopeless), move

        start = model.rows.adjoint(y), jnp.bool_(False)
        _, moves = jax.lax.scan(visit, start, (matrix, lower, upper, own))
        return y + (moves if self.mixing is None else dot(moves, self.mixing))


def _meet(
    model: Projection, s: Array, row: Array, lower: Array, upper: Array, own: Array
) -> tuple[Array, Array]:
    """The best change of the multiplier `own`, and whether no change lets the row hold."""
    objective, info = model.objective, jnp.finfo(s.dtype)
    far = 1 / (float(info.eps) ** 2 * jnp.maximum(jnp.max(jnp.abs(row)), math.sqrt(info.tiny)))
    low, high, target, idle = -far, far, lower, jnp.all(row == 0)
    if not model.equalities:
        # Bregman's correction: take back the row's earlier pushes, and push only if it then fails.
        alone = inner(row, objective.point(s - own * row))
        side = (alone < lower).astype(s.dtype) - (alone > upper).astype(s.dtype)
        low, high = jnp.where(side > 0, -own, low), jnp.where(side < 0, -own, high)
        target, idle = jnp.where(side < 0, upper, lower), idle | (side == 0)

    def excess(t: Array) -> tuple[Array, Array]:
        x = objective.point(s + t * row)
        rate = jnp.where(objective.is_free(x), objective.inverse_hessian(x), 0)
        size = jnp.maximum(inner(jnp.abs(row), jnp.abs(x)), jnp.abs(target))
        size = jnp.clip(size, info.tiny, info.max)
        return (inner(row, x) - target) / size, inner(row * rate, row) / size

    root = bracket_root(excess, low, high, jnp.zeros_like(own), float(info.eps), skip=idle)
    hopeless = ~root.found & (jnp.abs(root.x) > far / 2)
    # A row that only a rounding keeps from holding is not worth a huge multiplier. Nor is one
    # whose root is within a rounding of where x becomes infinite.
    left = jnp.abs(excess(root.x)[0])
    futile = (hopeless & (left <= model.rounding)) | ~jnp.isfinite(left)
    return jnp.where(idle, -own, jnp.where(futile, 0, root.x)), hopeless & ~futile


class DualSide(eqx.Module):
    """The rows of `basis` from `rank` on are an orthonormal basis of the null space of A."""

    basis: Array
    rank: Array

    @classmethod
    def of(cls, model: Projection) -> "DualSide":
        """It takes n² numbers."""
        _, (_, _, right), rank = _decomposed(model, full_matrices=True)
        return cls(right, rank)

    def sweep(self, model: Projection, x: Array) -> Array:
        """The point after minimising along each null vector."""
        objective, info = model.objective, jnp.finfo(x.dtype)

        def visit(index: Array, x: Array) -> Array:
            vector = self.basis[index]
            ahead = jnp.where(vector > 0, objective.upper - x, x - objective.lower)
            behind = jnp.where(vector > 0, x - objective.lower, objective.upper - x)
            high, low = (
                jnp.min(ratio(room, abs(vector), float(info.max))) for room in (ahead, behind)
            )

            def slope(t: Array) -> tuple[Array, Array]:
                moved = objective.clip(x + t * vector)
                bend = inner(ratio(vector, objective.inverse_hessian(moved)), vector)
                return inner(vector, objective.slope(moved)), bend

            # A step of this slope would not change x.
            zero = jnp.zeros_like(low)
            negligible = (
                info.eps * slope(zero)[1] * jnp.min(ratio(abs(x), abs(vector), float(info.max)))
            )
            t = bracket_root(slope, -low, high, zero, negligible).x
            return objective.clip(x + t * vector)

        return jax.lax.fori_loop(self.rank, jnp.int32(len(x)), visit, x)


def _matrix(model: Any) -> Array:
    return model.rows.matrix


def _decomposed(model: Projection, full_matrices: bool) -> tuple[Array, tuple[Array, ...], Array]:
    """The factors that give the rows unit length, the SVD of the result, and its rank."""
    matrix = jnp.nan_to_num(_matrix(model), posinf=0, neginf=0)  # LAPACK may hang on those.
    unit = ratio(1, jnp.linalg.norm(matrix, axis=1))
    left, values, right = jnp.linalg.svd(unit[:, None] * matrix, full_matrices=full_matrices)
    rank = count(values > 4 * max(matrix.shape) * jnp.finfo(matrix.dtype).eps * values[0])
    return unit, (left, values, right), rank
