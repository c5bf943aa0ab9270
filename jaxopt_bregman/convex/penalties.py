"""The elastic net, optionally inside an ℓ₁ ball, and its special cases."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from ..core.checks import Check, non_negative
from ..numerics.algebra import Real, ratio
from ..numerics.roots import water_level
from .extent import Extent, Extents, ball_extent, is_positive, range_of
from .function import ConvexFunction, at_most, indicator, numbers


class ElasticNet(ConvexFunction):
    """Σ weights·(l1·|x| + l2·x²/2), subject to Σ weights·|x| <= radius if a radius is given.

    `radius` is a number. `weights`, `l2` and the step of `prox` may vary by entry, and so may `l1`
    if there is no radius.
    """

    l1: Real = numbers(default=0.0)
    l2: Real = numbers(default=0.0)
    weights: Real = numbers(default=1.0)
    radius: Real | None = numbers(default=None)

    def __check_init__(self) -> None:
        if self.radius is not None and jnp.ndim(self.l1):
            raise ValueError("With a radius, l1 must be a single number. Use weights to vary it.")

    def value(self, x: Array) -> Array:
        value = jnp.sum(self.terms(x))
        if self.radius is None:
            return value
        return value + indicator(at_most(self.norm(x), self.radius), x)

    def conjugate(self, y: Array) -> Array:
        price = self.ball_price(y)
        excess = jnp.maximum(self._pull(y) - self.l1 - price, 0)
        # Without the quadratic term any excess is infinite, but the ball's price removes it all.
        none_left = self.radius is not None or at_most(self._pull(y), self.l1)
        ridge = jnp.asarray(self.l2, y.dtype)
        terms = ratio(self.weights * excess**2, 2 * ridge, indicator(jnp.asarray(none_left), y))
        value = jnp.sum(terms + indicator((self.weights > 0) | (y == 0), y))
        return value if self.radius is None else value + price * self.radius

    def prox(self, x: Array, step: Real = 1.0) -> Array:
        reach = jnp.broadcast_to(jnp.asarray(step * self.weights, x.dtype), x.shape)
        damping = 1 + reach * self.l2
        threshold = self.l1
        if self.radius is not None:
            heights, widths = ratio(jnp.abs(x), reach), reach * self.weights / damping
            threshold = jnp.maximum(threshold, water_level(heights, widths, self.radius))
        size = jnp.abs(x) - reach * threshold
        return self.into_domain(jnp.where(size <= 0, 0, jnp.sign(x) * size / damping))

    @property
    def modulus(self) -> Real:
        return jnp.min(self.l2 * self.weights)

    @property
    def smoothness(self) -> Real:
        smooth = self.radius is None and jnp.all(self.l1 * self.weights == 0)
        return jnp.where(smooth, jnp.max(self.l2 * self.weights), jnp.inf)

    @property
    def homogeneous(self) -> Array | bool:
        return self.radius is None and (
            jnp.all(self.l2 == 0) if jnp.ndim(self.l2) else self.l2 == 0
        )

    def checks(self, name: str) -> list[Check]:
        fields = {key: getattr(self, key) for key in ("l1", "l2", "weights", "radius")}
        given = {key: jnp.asarray(x) for key, x in fields.items() if x is not None}
        return [non_negative(f"{name}.{key}", x) for key, x in given.items()]

    def rearranged(self, rearrange: Callable[[Array], Array]) -> "ElasticNet":
        """The penalty on other entries: `rearrange` maps each array that varies by entry."""
        l1, l2 = (rearrange(jnp.asarray(x)) if jnp.ndim(x) else x for x in (self.l1, self.l2))
        return ElasticNet(l1, l2, rearrange(jnp.asarray(self.weights)), self.radius)

    def terms(self, x: Array) -> Array:
        """The penalty on each entry, leaving out the ball."""
        return self.weights * (self.l1 * jnp.abs(x) + self.l2 * x * x / 2)

    def lengths(self, x: Array) -> Array:
        """How far each entry is from its kink: |x|, unless a subclass ties entries together."""
        return jnp.abs(x)

    def dual_lengths(self, gradient: Array) -> Array:
        """What must exceed l1·weights for an entry to leave zero."""
        return jnp.abs(gradient)

    def signs(self, x: Array, gradient: Array) -> Array:
        """A subgradient of `norm`, over the weights. At zero it is the one against `gradient`."""
        return jnp.sign(jnp.where(x == 0, -gradient, x))

    def turns(self, x: Array, new: Array) -> Array:
        """The entries that leave zero, reach it or cross it on the way from x to `new`."""
        return jnp.sign(new) != jnp.sign(x)

    def change(self, x: Array, new: Array) -> Array:
        """value(new) − value(x) inside the ball, without subtracting two large sums."""
        return jnp.sum(self.changes(x, new))

    def changes(self, x: Array, new: Array) -> Array:
        """The terms of `change`."""
        linear, quadratic = jnp.abs(new) - jnp.abs(x), (new - x) * (new + x) / 2
        return self.weights * (self.l1 * linear + self.l2 * quadratic)

    def norm(self, x: Array) -> Array:
        """The weighted ℓ₁ norm."""
        return jnp.sum(self.weights * jnp.abs(x))

    @property
    def constrained(self) -> bool:
        """Whether there is a constraint, outside which the penalty is infinite."""
        return self.radius is not None

    def violation(self, x: Array) -> Array:
        """How far x lies outside the constraint, relative to its own size."""
        if self.radius is None:
            return jnp.zeros((), x.dtype)
        return ratio(jnp.maximum(self.norm(x) - self.radius, 0), self.norm(x))

    def into_domain(self, x: Array) -> Array:
        """A nearby point at which the penalty is finite."""
        return self.into_ball(x)

    def into_ball(self, x: Array) -> Array:
        """Shrink the weighted entries in proportion until they fit in the ball."""
        if self.radius is None:
            return x
        return jnp.where(self.weights > 0, x * jnp.minimum(1, ratio(self.radius, self.norm(x))), x)

    def ball_price(self, y: Array) -> Array:
        """The ball's multiplier in sup ⟨y, x⟩ − value(x)."""
        if self.radius is None:
            return jnp.zeros((), y.dtype)
        pull, widths = self._pull(y), jnp.broadcast_to(jnp.asarray(self.weights, y.dtype), y.shape)
        ridge = jnp.asarray(self.l2, y.dtype)
        if ridge.ndim:
            widths, ridge = widths * ratio(jnp.max(ridge), ridge), jnp.max(ridge)
        level = jnp.where(ridge > 0, water_level(pull, widths, ridge * self.radius), pull.max())
        return jnp.maximum(level - self.l1, 0)

    @property
    def kinked(self) -> Array:
        """The entries that can be held at exactly zero."""
        return jnp.logical_and(self.weights > 0, self.radius is not None or self.l1 > 0)

    @property
    def free(self) -> Array:
        """The entries with neither penalty nor constraint."""
        return ~self.kinked & (self.weights * self.l2 == 0)

    @property
    def limits(self) -> tuple[Real, Real]:
        """The lower and upper bounds on each entry, which are infinite except in a subclass."""
        return -jnp.inf, jnp.inf

    def seen_from(self, x: Array, gradient: Array) -> "ElasticNet":
        """The same function, in which entries that press on a bound at x are not `free`."""
        return self

    def unblocked(self, gradient: Array) -> Array:
        """The gradient, less its entries that would take a zero across a bound."""
        return gradient

    def recedes(self, direction: Array) -> Array:
        """Whether no bound stops a move along `direction`."""
        return jnp.bool_(True)

    def dual_scale(self, gradient: Array) -> Array:
        """The factor that brings a gradient within the ℓ₁ threshold, or one if there is none."""
        return jnp.minimum(
            1, jnp.min(jnp.where(self.l1 > 0, ratio(self.l1, self._pull(gradient), 1), 1))
        )

    def fenchel_gap(self, x: Array, gradient: Array) -> Array:
        """value(x) + conjugate(−gradient) + ⟨gradient, x⟩ over the entries that are not free."""
        return jnp.sum(self.fenchel_gaps(x, gradient))

    def fenchel_gaps(self, x: Array, gradient: Array) -> Array:
        """A vector whose sum is `fenchel_gap`."""
        gradient = jnp.where(self.free, 0, gradient)
        own = self.terms(x) + gradient * x
        if self.radius is None:
            return own + self.conjugate_terms(-gradient)
        return own.at[0].add(self.conjugate(-gradient))

    def conjugate_terms(self, y: Array) -> Array:
        """The conjugate of each entry's term, leaving out the ball."""
        threshold, ridge = self.l1 * self.weights, jnp.asarray(self.l2 * self.weights, y.dtype)
        excess = jnp.maximum(jnp.abs(y) - threshold, 0)
        blocked = jnp.where(at_most(jnp.abs(y), threshold), 0, jnp.full_like(y, jnp.inf))
        return ratio(excess**2, 2 * ridge, blocked)

    def _pull(self, y: Array) -> Array:
        return ratio(self.dual_lengths(y), jnp.asarray(self.weights, y.dtype))

    def _extents(self) -> Extents:
        weighted, curved = is_positive(self.weights), is_positive(self.l2)
        if self.radius is not None:
            own, conjugate = ball_extent(self.radius), Extent.EVERYWHERE
        else:
            smooth = weighted and curved and range_of(self.l1) == (0, 0)
            own, conjugate = Extent.SMOOTH if smooth else Extent.EVERYWHERE, ball_extent(self.l1)
        conjugate = Extent.SMOOTH if curved else conjugate
        return Extents(own, conjugate if weighted else Extent.AT_ZERO)


class L1(ElasticNet):
    """The ℓ₁ norm Σ weights·|x|. `weights` is a number, or one per entry."""

    def __init__(self, weights: Real = 1.0) -> None:
        super().__init__(l1=1.0, weights=weights)

    _extents = ElasticNet._extents


class SquaredNorm(ElasticNet):
    """Half the squared Euclidean norm, Σ weights·x²/2. `weights` is a number, or one per entry."""

    def __init__(self, weights: Real = 1.0) -> None:
        super().__init__(l2=1.0, weights=weights)

    _extents = ElasticNet._extents


class L1Ball(ElasticNet):
    """The ℓ₁ ball ‖x‖₁ <= radius."""

    def __init__(self, radius: Real = 1.0) -> None:
        super().__init__(radius=radius)

    _extents = ElasticNet._extents
