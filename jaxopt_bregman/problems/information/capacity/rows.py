"""Sets of channels in which each row varies by itself.

I(p, Q) is the least Σ pₙ·D(Qₙ ‖ q) over distributions q. So the adversary picks x = q, and each row
follows as the point r of its set that is nearest to q. Its divergence is convex in q, with the
gradient −r/q and a Hessian that is a diagonal plus one or two outer products.
"""

import abc
import dataclasses
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from ....convex.geometry import known_relative_entropy
from ....core.problem import constant
from ....numerics.algebra import dot, ratio, sum_rounding
from ....numerics.roots import bracket_root
from ..distributions import floor, normalised, row_sums, safe_log
from ..kkt.blocks import gram_solver
from ..kkt.system import Solve
from .adversary import Adversary, Response
from .params import CapacityParams
from .regions import PartOfSimplex


class Nearest(NamedTuple):
    """The rows nearest to q. Row n's Hessian in dq/q is diag(stiffₙ) + Σ v·vᵀ over the `outer`ₙ."""

    rows: Array
    divergences: Array
    stiff: Array
    outer: tuple[Array, ...]


class RowWise(Adversary):
    """`nominal` is a channel of the set."""

    nominal: Array

    @abc.abstractmethod
    def nearest(self, q: Array) -> Nearest:
        """For a positive q."""

    def respond(self, p: Array, x: Array) -> Response:
        q = x + floor(x)
        nearest = self.nearest(q)
        return Response(nearest.divergences, -dot(p, nearest.rows) / q)

    def solver(self, p: Array, x: Array, shift_p: Array, shift_x: Array) -> Solve:
        q, eps = x + floor(x), float(jnp.finfo(x.dtype).eps)
        rows, _, stiff, outer = self.nearest(q)
        # I is linear in p, which is eliminated. That loses as many digits as its shift is small.
        shift_p = jnp.maximum(shift_p, eps**0.7)
        blocks = rows * jax.lax.rsqrt(shift_p)[:, None], *(v * jnp.sqrt(p)[:, None] for v in outer)
        solve_q = gram_solver(dot(p, stiff) + shift_x * q * q, jnp.concatenate(blocks).T)

        def solve(rhs: Array) -> Array:
            top, bottom = rhs[: len(p)], rhs[len(p) :]
            relative = solve_q(q * bottom + dot(top / shift_p, rows))
            return jnp.concatenate([(top - dot(rows, relative)) / shift_p, q * relative])

        return solve

    def channel(self, x: Array) -> Array:
        return self.nearest(x + floor(x)).rows

    def outcome(self, p: Array, x: Array) -> tuple[Array, Array, None]:
        return x, self.channel(x), None

    def point(self, params: CapacityParams) -> Array:
        return params.output

    def centre(self, inputs: Array | None = None) -> tuple[Array, float]:
        weights = jnp.ones_like(self.nominal[:, 0]) if inputs is None else inputs
        mean = dot(normalised(weights.astype(self.nominal.dtype)), self.nominal)
        return 0.9 * mean + 0.1 * self.region.centre()[0], 1.0

    def among(self, outputs: Array) -> Self:
        region = PartOfSimplex(self.region.function, self.region.zero, outputs)
        return dataclasses.replace(self, region=region)


class Intervals(RowWise):
    """lower <= r <= upper. The nearest row is clip(c·q), for the c that makes its sum one."""

    lower: Array
    upper: Array

    def _split(self, q: Array, c: Array) -> tuple[Array, Array]:
        """The entries at a bound, and q in the others."""
        wanted = c[:, None] * q[None]
        low, high = wanted <= self.lower, wanted >= self.upper
        held = jnp.where(low, self.lower, jnp.where(high, self.upper, 0))
        return held, jnp.where(low | high, 0, q[None])

    def _factor(self, q: Array) -> Array:
        def excess(c: Array) -> tuple[Array, Array]:
            held, free = map(row_sums, self._split(q, c))
            return held + c * free - 1, free

        one = jnp.ones_like(self.lower[:, 0])
        tolerance = sum_rounding(len(q), q.dtype) / 4
        return bracket_root(excess, floor(q) * one, one / floor(q), one, tolerance).x

    def nearest(self, q: Array) -> Nearest:
        root = constant(self)._factor(constant(q))
        held, free = self._split(q, root)
        left, mass = 1 - row_sums(held), row_sums(free)
        # On its linear piece the root has a formula, which gives it its derivatives.
        c = jnp.where((left > 0) & (mass > 0), ratio(left, mass), root)
        divergences = row_sums(held * (safe_log(held) - jnp.log(q)[None])) + left * jnp.log(c)
        outer = free * jnp.sqrt(ratio(c, mass))[:, None]
        return Nearest(held + c[:, None] * free, divergences, held, (outer,))


class KLBalls(RowWise):
    """D(r ‖ nominal) <= radius. The nearest row is proportional to nominal¹⁻ᵗ·qᵗ, t in [0, 1]."""

    radius: Array

    def _tilted(self, logs: Array, t: Array) -> tuple[Array, Array, Array, Array]:
        """The rows, their divergence from the nominal ones, log(r/nominal), and `logs` centred."""
        # Through expm1, so that a small divergence keeps its digits.
        growth = jnp.expm1(t[:, None] * logs)
        total = row_sums(self.nominal * growth)
        shifts = t[:, None] * logs - jnp.log1p(total)[:, None]
        rows = self.nominal * (1 + growth) / (1 + total)[:, None]
        distance = row_sums(known_relative_entropy(rows, self.nominal, shifts))
        return rows, distance, shifts, logs - row_sums(rows * logs)[:, None]

    def _logs(self, q: Array) -> Array:
        """log(q/nominal) less its mean, after which no row's `total` is negative."""
        logs = jnp.log(q)[None] - safe_log(self.nominal)
        return jnp.where(self.nominal > 0, logs - row_sums(self.nominal * logs)[:, None], 0)

    def _tilt(self, q: Array) -> Array:
        logs, one = self._logs(q), jnp.ones_like(self.radius)
        goal = jnp.sqrt(self.radius)

        def excess(t: Array) -> tuple[Array, Array]:
            # The root of the divergence is nearly linear in t.
            rows, distance, _, centred = self._tilted(logs, t)
            size = jnp.sqrt(jnp.maximum(distance, 0))
            error = jnp.where((t == 1) & (size <= goal), 0, size - goal)
            return error, t * row_sums(rows * centred**2) / (2 * size)

        tolerance = 4 * sum_rounding(len(q), q.dtype)
        return jnp.where(
            goal > 0, bracket_root(excess, 0 * one, one, one, tolerance, goal == 0).x, 0
        )

    def nearest(self, q: Array) -> Nearest:
        logs, root = self._logs(q), constant(self)._tilt(constant(q))
        inside, ones = (root > 0) & (root < 1), jnp.ones_like(root)

        def miss(t: Array) -> Array:
            return jnp.where(inside, self._tilted(logs, t)[1] - self.radius, t - root)

        # The root has derivatives of every order, from the equation that it solves.
        t = jax.lax.custom_root(miss, root, lambda _, t: t, lambda f, y: ratio(y, f(ones)))
        rows, distance, shifts, centred = self._tilted(logs, t)
        divergences = row_sums(rows * (shifts + safe_log(self.nominal) - jnp.log(q)[None]))
        divergences += ratio(1 - t, t) * (distance - self.radius)
        variance = row_sums(rows * centred**2)
        turning = jnp.sqrt(constant(jnp.where(inside, ratio(t, variance), 0)))
        outer = rows * jnp.sqrt(constant(t))[:, None], rows * centred * turning[:, None]
        return Nearest(rows, divergences, (1 - t)[:, None] * rows, outer)
