"""Separable Bregman divergences, D(x ‖ r) = Σ weights·d(x ‖ r), entry by entry.

With the generator f, d(x ‖ r) = f(x) − f(r) − f′(r)(x − r). Its slope in x is s = f′(x) − f′(r),
which is the coordinate that dual methods move in.
"""

import abc
import math
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from ...convex.geometry import (
    BinaryEntropy,
    Entropy,
    Euclidean,
    Geometry,
    exp_remainder,
    known_relative_entropy,
    relative_entropy,
)
from ...convex.validation import in_precision
from ...core.arrays import as_float, as_scalar
from ...core.certificate import resolvable
from ...core.checks import Check, entries, finite, non_negative
from ...numerics.algebra import Real, centred_logs, ratio


def _optional_weights(weights: Any) -> Array | None:
    return None if weights is None else as_float("weights", weights)


class Divergence(eqx.Module):
    """One entry's divergence from its reference r. The methods leave out the `weights`."""

    weights: Array | None = eqx.field(default=None, kw_only=True, converter=_optional_weights)

    steep: ClassVar[bool] = False
    """Whether `inverse_hessian` is known to be zero at any finite end of the domain."""

    tame: ClassVar[bool] = False
    """Whether `terms` and `inverse_hessian` are known to be finite throughout the closed domain."""

    @abc.abstractmethod
    def terms(self, x: Array, r: Array) -> Array:
        """d(x ‖ r), for x in the closed domain."""

    @abc.abstractmethod
    def slope(self, x: Array, r: Array) -> Array:
        """The derivative of d in x."""

    @abc.abstractmethod
    def point(self, s: Array, r: Array) -> Array:
        """The x with the slope s, or ±infinity if s is above or below every slope."""

    @abc.abstractmethod
    def inverse_hessian(self, x: Array, r: Array) -> Array:
        """1/f″(x): how fast x follows its slope."""

    def domain(self, r: Array) -> tuple[Real, Real]:
        """The ends of the interval that x lies in."""
        return 0.0, jnp.inf

    def terms_at(self, s: Array, x: Array, r: Array) -> Array:
        """`terms`, when x is known to have the slope s."""
        return self.terms(x, r)

    def conjugate(self, s: Array, r: Array) -> Array:
        """The largest s·x − d(x ‖ r)."""
        x = self.point(s, r)
        return s * x - self.terms(x, r)

    def rise(self, x: Array, new: Array, r: Array) -> Array:
        """d(new ‖ r) − d(x ‖ r)."""
        return self.terms(new, r) - self.terms(x, r)

    def rounding(self, x: Array, r: Array) -> Real:
        """The error of `terms`, where that is more than a few roundings of the result."""
        return 0.0

    def yardstick(self, value: Array, mass: Array, work: Array) -> Array:
        """The scale of a gap, given D(x ‖ r), the weighted sum of x, and the gradient times x."""
        return jnp.abs(value)

    def least_scale(self, r: Array) -> Array:
        """That for an r which nearly meets the constraints: a trace of the cost of doubling it.

        A row's rounding costs about eps·√(value·that cost), which is a small share of this.
        """
        x = self.point(jnp.zeros_like(r), r)
        cost = x * ratio(x, self.inverse_hessian(x, r))
        return 8 * jnp.finfo(r.dtype).eps ** 0.5 * jnp.where(jnp.isfinite(cost), cost, 0)

    def checks(self, name: str, r: Array) -> list[Check]:
        """Conditions on the parameters, and on the reference, which is called `name`."""
        return [non_negative(name, r)]

    def prepared(self, dtype: DTypeLike) -> Self:
        """This divergence in the precision of a problem."""
        return in_precision("divergence", self, dtype)


class KL(Divergence):
    """The Kullback–Leibler divergence Σ weights·(x·log(x/r) − x + r) of x from a reference r.

    It gives raking and entropy balancing. Where r is zero, so is x.

    Args:
        weights: A positive factor for each entry's term. Every divergence takes them.
    """

    steep: ClassVar[bool] = True
    tame: ClassVar[bool] = True

    def terms(self, x: Array, r: Array) -> Array:
        # The logarithms never see a zero, whose derivative would be NaN.
        *logs, unit = centred_logs(jnp.where(x > 0, x, 1), jnp.where(r > 0, r, 1))
        return jnp.where(x > 0, jnp.where(r > 0, unit * relative_entropy(*logs), jnp.inf), r)

    def terms_at(self, s: Array, x: Array, r: Array) -> Array:
        return known_relative_entropy(x, r, s)

    def slope(self, x: Array, r: Array) -> Array:
        return jnp.log(x) - jnp.log(r)

    def point(self, s: Array, r: Array) -> Array:
        # In two halves, since exp(s) alone overflows where a tiny or zero r would bring it back.
        half = jnp.exp(jnp.minimum(s / 2, math.log(jnp.finfo(s.dtype).max) - 1))
        return r * half * half

    def inverse_hessian(self, x: Array, r: Array) -> Array:
        return x

    def domain(self, r: Array) -> tuple[Real, Real]:
        return 0.0, jnp.where(r > 0, jnp.full_like(r, jnp.inf), 0)

    def conjugate(self, s: Array, r: Array) -> Array:
        return self.point(s, r) - r

    def rise(self, x: Array, new: Array, r: Array) -> Array:
        # The three-point identity, in which an r far above x does not cancel.
        start = jnp.where(x > 0, x, new)
        rise = self.slope(start, r) * (new - x) + jnp.where(x > 0, KL().terms(new, start), -new)
        return jnp.where(new == x, 0, rise)

    def yardstick(self, value: Array, mass: Array, work: Array) -> Array:
        # The value includes the sum of r, which must not set the scale if it dwarfs that of x.
        most = jnp.where(mass > 0, mass + jnp.abs(work), jnp.inf)
        return jnp.clip(value, jnp.finfo(value.dtype).eps ** 0.5 * mass, most)

    def least_scale(self, r: Array) -> Array:
        return jnp.zeros((), r.dtype)


class LogKL(KL):
    """KL from exp(r), which may be too small for a float."""

    def terms(self, x: Array, r: Array) -> Array:
        log_x = Entropy().encode(jnp.where(x > 0, x, 1))
        return jnp.where(x > 0, relative_entropy(log_x, jnp.where(x > 0, r, 0)), jnp.exp(r))

    def terms_at(self, s: Array, x: Array, r: Array) -> Array:
        return known_relative_entropy(x, jnp.exp(r), s)

    def slope(self, x: Array, r: Array) -> Array:
        return jnp.log(x) - r

    def point(self, s: Array, r: Array) -> Array:
        return Entropy().decode(r + s)

    def domain(self, r: Array) -> tuple[Real, Real]:
        return super().domain((r > -jnp.inf).astype(r.dtype))

    def conjugate(self, s: Array, r: Array) -> Array:
        return self.point(s, r) - jnp.exp(r)

    def checks(self, name: str, r: Array) -> list[Check]:
        # Every cell may be this large without the total, which is part of the value, overflowing.
        limit = jnp.log(jnp.finfo(r.dtype).max / (4 * r.size))
        requirement = (
            "a logarithm whose exponential is finite "
            "(subtract a constant, which does not change the answer)"
        )
        return [entries(name, r, r <= limit, requirement)]


class SquaredEuclidean(Divergence):
    """The divergence Σ weights·(x − r)²/2 of x from a reference r.

    With `weights=1/reference` it gives linear, or GREG, calibration.
    """

    steep: ClassVar[bool] = True
    tame: ClassVar[bool] = True

    def terms(self, x: Array, r: Array) -> Array:
        return (x - r) ** 2 / 2

    def slope(self, x: Array, r: Array) -> Array:
        return x - r

    def point(self, s: Array, r: Array) -> Array:
        return r + s

    def inverse_hessian(self, x: Array, r: Array) -> Array:
        return jnp.ones_like(x)

    def domain(self, r: Array) -> tuple[Real, Real]:
        return -jnp.inf, jnp.inf

    def least_scale(self, r: Array) -> Array:
        # A constant in r counts only by its rounding.
        eps = jnp.finfo(r.dtype).eps
        return eps**0.5 * (r - jnp.mean(r)) ** 2 + resolvable((4 * eps * r) ** 2)

    def checks(self, name: str, r: Array) -> list[Check]:
        return [finite(name, r)]


class Alpha(Divergence):
    """Csiszár's divergence Σ weights·((rᵅ − xᵅ)/α + rᵅ⁻¹(x − r)) of x from a positive reference r.

    Its limit at α = 0 is `ItakuraSaito`. Divided by 1 − α, it tends to `KL` as α tends to one.

    Args:
        alpha: A number below one.
        weights: A positive factor for each entry's term.
    """

    alpha: Array

    steep: ClassVar[bool] = True

    def __init__(self, alpha: Any, *, weights: Any = None) -> None:
        self.alpha, self.weights = as_scalar("alpha", alpha), weights

    def terms(self, x: Array, r: Array) -> Array:
        alpha = self.alpha
        t = jnp.log(jnp.where(x > 0, x, r) / r)
        safe = jnp.where(alpha == 0, 1, alpha)
        # (exp(αt) − 1 − αt)/α, and at α = 0 the term that has its value and derivative.
        bend = jnp.where(alpha == 0, alpha * t * t / 2, exp_remainder(safe * t) / safe)
        at_zero = ratio(1 - alpha, alpha, jnp.inf)
        return r**alpha * jnp.where(x > 0, exp_remainder(t) - bend, at_zero)

    def slope(self, x: Array, r: Array) -> Array:
        return r ** (self.alpha - 1) - x ** (self.alpha - 1)

    def point(self, s: Array, r: Array) -> Array:
        used = s * r ** (1 - self.alpha)
        x = r * jnp.exp(jnp.log1p(-jnp.where(used >= 1, 0, used)) / (self.alpha - 1))
        return jnp.where(used >= 1, jnp.inf, x)

    def inverse_hessian(self, x: Array, r: Array) -> Array:
        return x ** (2 - self.alpha) / (1 - self.alpha)

    def checks(self, name: str, r: Array) -> list[Check]:
        below_one = jnp.isfinite(self.alpha) & (self.alpha < 1)
        return [
            entries("alpha", self.alpha, below_one, "finite and below one"),
            entries(name, r, jnp.isfinite(r) & (r > 0), "finite and positive for this divergence"),
        ]


class ItakuraSaito(Alpha):
    """The divergence Σ weights·(x/r − log(x/r) − 1) of x from a positive reference r.

    With `weights=reference` it gives empirical likelihood.
    """

    def __init__(self, *, weights: Any = None) -> None:
        super().__init__(0.0, weights=weights)


class BoundedLogit(Divergence):
    """The distance that keeps x/r between `lower` < 1 and `upper` > 1 (Deville and Särndal, 1992).

    It is binary entropy on that interval, scaled to agree with KL to second order at x = r.
    """

    lower: Array
    upper: Array

    def __init__(self, lower: Any, upper: Any, *, weights: Any = None) -> None:
        self.lower, self.upper = as_scalar("lower", lower), as_scalar("upper", upper)
        self.weights = weights

    @property
    def _geometry(self) -> BinaryEntropy:
        return BinaryEntropy(self.lower, self.upper - self.lower)

    @property
    def _rate(self) -> Array:
        """Logits per unit of slope."""
        return (self.upper - self.lower) / ((1 - self.lower) * (self.upper - 1))

    @property
    def _centre(self) -> Array:
        return self._geometry.encode(jnp.ones_like(self.lower))

    def terms(self, x: Array, r: Array) -> Array:
        logits, log = self._geometry.encode(ratio(x, r, 1)), jax.nn.log_sigmoid
        sides = (relative_entropy(log(side * logits), log(side * self._centre)) for side in (1, -1))
        return r * (1 - self.lower) * (self.upper - 1) * jnp.add(*sides)

    def slope(self, x: Array, r: Array) -> Array:
        return (self._geometry.encode(ratio(x, r, 1)) - self._centre) / self._rate

    def point(self, s: Array, r: Array) -> Array:
        x = r * self._geometry.decode(self._centre + self._rate * s)
        return jnp.where(x > r * self.upper, r * self.upper, x)  # By a rounding.

    def inverse_hessian(self, x: Array, r: Array) -> Array:
        room = (x - r * self.lower) * (self.upper - ratio(x, r, 1))
        return jnp.maximum(room, 0) / ((1 - self.lower) * (self.upper - 1))

    def domain(self, r: Array) -> tuple[Real, Real]:
        return r * self.lower, r * self.upper

    def conjugate(self, s: Array, r: Array) -> Array:
        rise = jax.nn.softplus(self._centre + self._rate * s) - jax.nn.softplus(self._centre)
        return r * (self.lower * s + (1 - self.lower) * (self.upper - 1) * rise)

    def checks(self, name: str, r: Array) -> list[Check]:
        low, high = self.lower, self.upper
        return [
            entries("divergence.lower", low, jnp.isfinite(low) & (low < 1), "finite and below 1"),
            entries(
                "divergence.upper", high, jnp.isfinite(high) & (high > 1), "finite and above 1"
            ),
            non_negative(name, r),
        ]


def as_divergence(divergence: Any, dtype: DTypeLike) -> Divergence:
    """A user's argument as a divergence. Two of the geometries stand for theirs."""
    twins: dict[type[Geometry], Divergence] = {Entropy: KL(), Euclidean: SquaredEuclidean()}
    divergence = twins.get(type(divergence), divergence)
    if not isinstance(divergence, Divergence):
        raise TypeError(
            f"divergence must be an instance such as KL(), but is {divergence!r}. "
            "For a generator of your own, use BregmanDivergence(generator, domain=...)."
        )
    return divergence.prepared(dtype)
