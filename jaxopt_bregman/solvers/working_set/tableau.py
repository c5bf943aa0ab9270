"""Minimising a quadratic plus a lasso penalty by principal pivoting.

The sweep operator (Goodnight, 1979) turns a Hessian H, for a set A of entries and the rest I, into

    [ −H_AA⁻¹        H_AA⁻¹·H_AI              ]
    [ H_IA·H_AA⁻¹    H_II − H_IA·H_AA⁻¹·H_AI  ].

One product with this tableau gives the Newton step on A, and what it does to the gradient on I.
Moving an entry into or out of A is a change of rank one, and so is a correction of H. Along a path,
where few entries move at a time, that is far cheaper than a new factorisation.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...convex.penalties import ElasticNet
from ...numerics.algebra import dot

_PIVOTS_PER_ENTRY = 3  # The quadratic falls at every pivot, so stopping early is safe.


class Tableau(NamedTuple):
    """A Hessian that has been `swept` on some entries. No pivot falls below its `floor`."""

    matrix: Array
    swept: Array
    floor: Array

    @classmethod
    def of(cls, hessian: Array, ridge: Array, damping: float) -> "Tableau":
        """For the Hessian plus a diagonal `ridge`, with the diagonal raised by a share."""
        floor = damping * (jnp.diagonal(hessian) + ridge)
        return cls(hessian + jnp.diag(ridge + floor), jnp.zeros(len(floor), bool), floor)

    def swept_on(self, entries: Array) -> "Tableau":
        """Swept on these and no others."""

        def pending(swept: Array) -> Array:
            # Those that leave go first, so that no block in between is larger than it must be.
            return jnp.argmax(jnp.where(swept == entries, 0, jnp.where(swept, 2, 1)))

        def sweep(carry: tuple[Tableau, Array]) -> tuple[Tableau, Array]:
            (matrix, swept, floor), j = carry
            line, here = matrix[j], jnp.arange(len(swept), dtype=j.dtype) == j
            sign = jnp.where(swept[j], -1, jnp.ones((), line.dtype))
            pivot = jnp.where(swept[j], line[j], jnp.maximum(line[j], floor[j]))
            scaled = jnp.where(here, -sign, line) / jnp.sqrt(sign * pivot)
            rest = jnp.where(here[:, None] | here[None], 0, matrix)
            swept ^= here
            return Tableau(rest - jnp.outer(sign * scaled, scaled), swept, floor), pending(swept)

        start = self, pending(self.swept)
        return jax.lax.while_loop(lambda c: c[0].swept[c[1]] != entries[c[1]], sweep, start)[0]

    def plus(self, weight: Array, u: Array) -> "Tableau":
        """For the Hessian plus weight·u·uᵀ, by the formula of Sherman and Morrison."""
        inside = jnp.where(self.swept, u, 0)
        v = (u - inside) - dot(self.matrix, inside)
        weight = weight / (1 + weight * dot(inside, v))
        return self._replace(matrix=self.matrix + jnp.outer(weight * v, v))


class _Pivot(NamedTuple):
    tableau: Tableau
    x: Array
    slope: Array  # Of the quadratic.
    active: Array
    signs: Array
    barred: Array  # Entries that had to leave without a move, and must not cycle.
    left: Array  # Pivots.


def minimise(
    tableau: Tableau, x: Array, slope: Array, penalty: ElasticNet, movable: Array, wanted: Array
) -> tuple[Tableau, Array, Array]:
    """Minimise the quadratic with this `slope` at x, plus the ℓ₁ term, within the bounds.

    The active entries move with their signs fixed, until one meets zero or a bound and leaves. If
    none does, the entry that gains most enters. Returns the minimiser and the slope there.
    """
    threshold, (lower, upper) = penalty.l1 * jnp.asarray(penalty.weights), penalty.limits
    kinked, unit = penalty.kinked, jax.lax.rsqrt(tableau.floor)
    movable &= tableau.floor > 0

    def pivot(now: _Pivot) -> _Pivot:
        tableau = now.tableau.swept_on(now.active)
        residual = jnp.where(now.active, now.slope + threshold * now.signs, 0)
        response = dot(tableau.matrix, residual)
        move = jnp.where(now.active, response, 0)
        end = jnp.where(move > 0, upper, jnp.full_like(move, 0) + lower)
        end = jnp.where(kinked & (now.signs * move < 0), 0, end)
        reach = jnp.where(move != 0, (end - now.x) / move, jnp.inf)
        first = jnp.argmin(reach)
        length = jnp.clip(reach[first], 0, 1)
        leaves = (length < 1) & (jnp.arange(len(x), dtype=first.dtype) == first)
        new = jnp.where(leaves, end, now.x + length * move)
        slope = now.slope - length * jnp.where(now.active, residual, response)

        signs = jnp.sign(jnp.where(new == 0, -slope, new))
        pull = jnp.where(new == 0, jnp.abs(slope) - threshold, jnp.abs(slope + threshold * signs))
        rises = jnp.where(new == 0, slope, slope + threshold * signs) < 0
        allowed = movable & ~now.active & ~now.barred & jnp.where(rises, new < upper, new > lower)
        gain = jnp.where(allowed, pull * unit, 0)
        best = jnp.argmax(gain)
        grows = (length == 1) & (gain[best] > 0)
        enters = grows & (jnp.arange(len(x), dtype=best.dtype) == best)
        return _Pivot(
            tableau=tableau,
            x=new,
            slope=slope,
            active=(now.active & ~leaves) | enters,
            signs=jnp.where(enters, signs, now.signs),
            barred=now.barred | (leaves & (length == 0)),
            left=jnp.where((length < 1) | grows, now.left - 1, 0),
        )

    active = movable & (x > lower) & (x < upper) & ~(kinked & (x == 0))
    left = jnp.where(wanted, jnp.int32(_PIVOTS_PER_ENTRY * len(x)), 0)
    start = _Pivot(tableau, x, slope, active, jnp.sign(x), jnp.zeros_like(active), left)
    end = jax.lax.while_loop(lambda now: now.left > 0, pivot, start)
    return end.tableau, penalty.into_domain(end.x), end.slope
