"""Minimising a quadratic plus a lasso penalty by principal pivoting.

The sweep operator (Goodnight, 1979) turns a Hessian H, for a set A of entries and the rest I, into

    [ −H_AA⁻¹        H_AA⁻¹·H_AI              ]
    [ H_IA·H_AA⁻¹    H_II − H_IA·H_AA⁻¹·H_AI  ].

One product with this tableau gives the Newton step on A, and what it does to the gradient on I.
Moving an entry into or out of A is a change of rank one, and so is a correction of H. Along a path,
where few entries move at a time, that is far cheaper than a new factorisation.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...convex.penalties import ElasticNet
from ...numerics.algebra import dot, ratio
from ...numerics.tuning import tuning

_PIVOTS_PER_ENTRY = 3  # The quadratic falls at every pivot, so stopping early is safe.


class Tableau(NamedTuple):
    """A Hessian, scaled by `unit` to a unit diagonal, that has been `swept` on some entries.

    It is base − 2·diag(swept) + Σ weight·v·vᵀ over the `recent` changes v, of which `held` are in
    use. They go into the base together, since one matrix product is far faster than many updates.
    Where a loop costs more than an update, none are held.
    """

    base: Array
    recent: Array
    weights: Array
    held: Array
    swept: Array
    unit: Array

    @classmethod
    def of(cls, hessian: Array, ridge: Array, damping: float) -> "Tableau":
        """For the Hessian plus a diagonal `ridge`, with the diagonal raised by a share."""
        size, unit = len(ridge), jnp.sqrt(ratio(1, jnp.diagonal(hessian) + ridge))
        base = jnp.where(
            jnp.eye(size, dtype=bool), 1 + damping, hessian * unit[None] * unit[:, None]
        )
        recent = jnp.zeros((tuning().held_pivots, size), base.dtype)
        return cls(base, recent, recent[:, 0], jnp.int32(0), jnp.zeros(size, bool), unit)

    def solve(self, rhs: Array) -> Array:
        """H_AA⁻¹·rhs_A on the swept entries A, and on the others the Hessian times that."""
        product = self._times(jnp.where(self.swept, self.unit * rhs, 0))
        return jnp.where(self.swept, -self.unit * product, ratio(product, self.unit))

    def swept_on(self, entries: Array, damping: float) -> "Tableau":
        """Swept on these and no others. A pivot that has rounded to below `damping` is raised."""

        def pending(swept: Array) -> Array:
            # Those that leave go first, so that no block in between is larger than it must be.
            return jnp.argmax(jnp.where(swept == entries, 0, jnp.where(swept, 2, 1)))

        def sweep(carry: tuple[Tableau, Array]) -> tuple[Tableau, Array]:
            old, j = carry[0]._with_room(), carry[1]
            here = jnp.arange(len(entries), dtype=j.dtype) == j
            line = old.base[j] + dot(old.weights * old.recent[:, j], old.recent)
            pivot = jnp.where(old.swept[j], line[j] - 2, jnp.maximum(line[j], damping))
            line = jnp.where(here, jnp.where(old.swept, pivot + 1, pivot - 1), line)
            is_due = count == 1 or old.swept[j] != entries[j]
            swept = old.swept ^ (here & is_due)
            new = old._plus(jnp.where(is_due, -1 / pivot, 0), line)
            return new._replace(swept=swept), pending(swept)

        def sweeps(carry: tuple[Tableau, Array]) -> tuple[Tableau, Array]:
            return functools.reduce(lambda x, _: sweep(x), range(count), carry)

        count, start = tuning().pivots_per_trip, (self, pending(self.swept))
        return jax.lax.while_loop(lambda c: c[0].swept[c[1]] != entries[c[1]], sweeps, start)[0]

    def corrected(self, weights: Array, vectors: Array, count: Array) -> "Tableau":
        """For H + Σ weight·v·vᵀ over the first `count` vectors, by Sherman and Morrison."""

        def correct(k: Array, old: Tableau) -> Tableau:
            old, u = old._with_room(), old.unit * vectors[k]
            inside = jnp.where(old.swept, u, 0)
            v = (u - inside) - old._times(inside)
            return old._plus(weights[k] / (1 + weights[k] * dot(inside, v)), v)

        return jax.lax.fori_loop(jnp.int32(0), count, correct, self)

    def minimised(
        self, x: Array, slope: Array, penalty: ElasticNet, damping: float, wanted: Array
    ) -> tuple["Tableau", Array, Array]:
        """The minimiser of the quadratic with this `slope` at x plus the ℓ₁ term, and its slope."""
        return minimise(self, x, slope, penalty, damping, wanted)

    def _times(self, v: Array) -> Array:
        """The product with a vector that is zero outside the swept entries."""
        return dot(self.base, v) - 2 * v + dot(self.weights * dot(self.recent, v), self.recent)

    def _plus(self, weight: Array, v: Array) -> "Tableau":
        if not len(self.recent):
            return self._replace(base=self.base + weight * (v[:, None] * v[None]))
        recent = jax.lax.dynamic_update_index_in_dim(self.recent, v, self.held, 0)
        weights = jax.lax.dynamic_update_index_in_dim(self.weights, weight, self.held, 0)
        return self._replace(recent=recent, weights=weights, held=self.held + 1)

    def _with_room(self) -> "Tableau":
        def merge(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            return carry[0] + dot(self.recent.T * self.weights[None], self.recent), jnp.int32(0)

        if not (room := len(self.recent)):
            return self
        # Unlike a branch, a loop of at most one trip does not copy the base when it is skipped.
        base, held = jax.lax.while_loop(lambda c: c[1] == room, merge, (self.base, self.held))
        return self._replace(base=base, held=held, weights=jnp.where(held > 0, self.weights, 0))


class _Pivot(NamedTuple):
    tableau: Tableau
    x: Array
    slope: Array  # Of the quadratic.
    active: Array
    signs: Array
    barred: Array  # Entries that had to leave without a move, and must not cycle.
    left: Array  # Pivots.


def minimise(
    tableau: Tableau, x: Array, slope: Array, penalty: ElasticNet, damping: float, wanted: Array
) -> tuple[Tableau, Array, Array]:
    """Minimise the quadratic with this `slope` at x, plus the ℓ₁ term, within the bounds.

    The active entries move with their signs fixed, until one meets zero or a bound and leaves. If
    none does, the entry that gains most enters.
    """
    threshold, (lower, upper) = penalty.l1 * jnp.asarray(penalty.weights), penalty.limits
    kinked, unit, movable = penalty.kinked, tableau.unit, tableau.unit > 0

    def pivot(now: _Pivot) -> _Pivot:
        tableau = now.tableau.swept_on(now.active, damping)
        residual = jnp.where(now.active, now.slope + threshold * now.signs, 0)
        response = tableau.solve(residual)
        move = jnp.where(now.active, -response, 0)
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
