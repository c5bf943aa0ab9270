"""The density ∝ exp(−((u − x)²/(2t) + Σ wₖ·|u − nₖ|)/ε) of one pixel, given its neighbours nₖ.

Between two neighbours it is a Gaussian of variance σ² = t·ε. At a point a deviations from that
piece's mean, where the density is d times the peak's, the Gaussian's `tail` away from its mean has
the mass d·R(|a|), R being Mills' ratio. With the sign of a, masses are differences of tails, and
nothing overflows however small ε is.

All is written entry by entry, over short Python lists, so that XLA vectorises it.
"""

import functools
import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ....core.control_flow import select
from ....numerics.algebra import Real

_WHOLE = math.sqrt(2 * math.pi)  # The mass of a Gaussian with σ = 1 and a peak of one.
_KNEE = 4.0


class _Piece(NamedTuple):
    """`base` is the mass to its left, plus the tail at its lower end."""

    mean: Array
    lower: Array
    upper: Array
    lower_tail: Array
    upper_tail: Array
    base: Array


class Conditional:
    """Masses are in units of σ times the peak. A missing neighbour has the weight zero."""

    def __init__(
        self, x: Array, t: Array, epsilon: Array, pairs: list[tuple[Array, Array]]
    ) -> None:
        self.x, self.t, self.epsilon, self.sigma = x, t, epsilon, jnp.sqrt(t * epsilon)
        self.pairs = _sorted(pairs)
        points, weights = zip(*self.pairs, strict=True)
        means = list(
            itertools.accumulate((-2 * t * w for w in weights), initial=x + t * sum(weights))
        )
        self.mode = functools.reduce(jnp.maximum, map(jnp.minimum, means, points), means[-1])

        infinity, zero = jnp.full_like(x, jnp.inf), jnp.zeros_like(x)
        heights = [self._height(point) for point in points]
        lower_tails = [zero, *map(self._tail, points, heights, means[1:])]
        upper_tails = [*map(self._tail, points, heights, means), zero]
        ends = zip(means, (-infinity, *points), (*points, infinity), strict=True)
        self.pieces: list[_Piece] = []
        self.mass, moment = zero, zero
        for (mean, lower, upper), *tails in zip(ends, lower_tails, upper_tails, strict=True):
            self.pieces.append(_Piece(mean, lower, upper, *tails, base=self.mass + tails[0]))  # type: ignore[misc]
            mass = tails[0] - tails[1] + _whole_if((lower < mean) & (mean <= upper), x)
            self.mass, moment = self.mass + mass, moment + mass * (mean - x)
        # The pieces' own means will do: what their ends add to them cancels between neighbours.
        self.mean = x + moment / self.mass

    def cdf(self, u: Array) -> Array:
        """The probability of a value below u."""
        piece = self._last([u > piece.lower for piece in self.pieces])
        peak = _whole_if((piece.lower < piece.mean) & (piece.mean <= u), u)
        return (piece.base - self._tail(u, self._height(u), piece.mean) + peak) / self.mass

    def quantile(self, probability: Array) -> Array:
        """The inverse of `cdf`."""
        mass = probability * self.mass
        piece = self._last([mass > piece.base - piece.lower_tail for piece in self.pieces])
        falls, rises = piece.lower >= piece.mean, piece.upper < piece.mean
        tail = piece.base - mass
        right = falls | (~rises & (tail < -_WHOLE / 2))
        tail = jnp.where(right, tail + _whole_if(~falls, tail), -tail)
        # Move away from the piece's highest point until the tail has shrunk to that.
        top = jnp.clip(piece.mean, piece.lower, piece.upper)
        first = jnp.where(falls, piece.lower_tail, jnp.where(rises, -piece.upper_tail, _WHOLE / 2))
        limits = jnp.finfo(mass.dtype)
        shrinkage = jnp.clip(tail / jnp.maximum(first, limits.tiny), limits.eps, 1)
        move = self.sigma * _distance(jnp.abs(top - piece.mean) / self.sigma, -jnp.log(shrinkage))
        return jnp.clip(top + jnp.where(right, move, -move), piece.lower, piece.upper)

    def _height(self, u: Array) -> Array:
        rise = (u - self.mode) * (u + self.mode - 2 * self.x) / (2 * self.t)
        rise += sum(
            w * (jnp.abs(u - point) - jnp.abs(self.mode - point)) for point, w in self.pairs
        )
        return jnp.exp(-jnp.maximum(rise, 0) / self.epsilon)

    def _tail(self, u: Array, height: Array, mean: Array) -> Array:
        return mills(jnp.abs(u - mean) / self.sigma, jnp.where(u >= mean, height, -height))

    def _last(self, reached: list[Array]) -> _Piece:
        found = self.pieces[0]
        for condition, piece in zip(reached[1:], self.pieces[1:], strict=True):
            found = select(condition, piece, found)
        return found


def mills(a: Array, factor: Real = 1.0) -> Array:
    """factor·P(z > a)/φ(a) for a >= 0, to 1e-11 or rounding. One polynomial, unlike `erfcx`."""
    powers = _mills_polynomial(14 if a.dtype == jnp.float64 else 8)
    place = (_KNEE - a) / (_KNEE + a)
    total = jnp.full_like(a, powers[0])
    for coefficient in powers[1:]:
        total = total * place + coefficient
    # XLA stores the result of a division. A product it would compute anew for each of its uses.
    return factor * total / (_KNEE + a)


@functools.cache
def _mills_polynomial(degree: int) -> list[float]:
    def exact(place: float) -> float:
        a = 2 * _KNEE / (place + 1) - _KNEE
        if a < 5:
            return (_KNEE + a) * _WHOLE * math.exp(a * a / 2) * math.erfc(a / math.sqrt(2)) / 2
        return (_KNEE + a) / functools.reduce(lambda rest, k: a + k / rest, range(60, 0, -1), a)

    series = np.polynomial.chebyshev.chebinterpolate(np.vectorize(exact), degree)
    return np.polynomial.chebyshev.cheb2poly(series)[::-1].tolist()


def _distance(a: Array, drop: Array) -> Array:
    """The δ with log P(z > a) − log P(z > a + δ) = drop, by two of Halley's steps."""
    first = mills(a)
    # The function's slope is 1/R, and its curvature lies between 0.63 and 1.
    delta = 2 * drop * first / (1 + jnp.sqrt(1 + 1.6 * drop * first**2))
    for _ in range(2):
        here = mills(a + delta)
        miss = delta * (a + delta / 2) + jnp.log(first / here) - drop
        delta -= miss * here / (1 - miss * (1 - (a + delta) * here) / 2)
    return delta


def _whole_if(condition: Array, like: Array) -> Array:
    return jnp.where(condition, jnp.asarray(_WHOLE, like.dtype), 0)


def _sorted(pairs: list[tuple[Array, Array]]) -> list[tuple[Array, Array]]:
    """By their first entries, through a network of exchanges."""
    pairs = list(pairs)
    for turn in range(len(pairs)):
        for k in range(turn % 2, len(pairs) - 1, 2):
            a, b = pairs[k : k + 2]
            pairs[k : k + 2] = select(jax.lax.gt(a[0], b[0]), (b, a), (a, b))
    return pairs
