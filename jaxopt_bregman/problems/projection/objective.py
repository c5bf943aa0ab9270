"""A weighted divergence from a reference, restricted to a box."""

import functools

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ...numerics.algebra import Real
from .divergences import Divergence
from .extent import Extent, cropped


class Objective(eqx.Module):
    """Σ weights·d(x ‖ reference) on a box: the domain of d, within `bounds`.

    Each mask in `pins` broadcasts against x, and holds entries at zero. The box is worked out where
    it is used, since stored it would be two more arrays as large as a table. The entries
    beyond the `extent` are padding, and do not move.
    """

    divergence: Divergence
    reference: Array
    bounds: tuple[Array, Array] | None = None
    pins: tuple[Array, ...] = ()
    extent: Extent | None = None

    @property
    def may_kink(self) -> bool:
        """Whether an entry can stop at a bound while it still follows its slope."""
        return self.bounds is not None or not self.divergence.steep

    @property
    def lower(self) -> Array:
        edge = jnp.asarray(self.divergence.domain(self.reference)[0], self.reference.dtype)
        # Unlike a maximum, this gives a bound on the domain's edge no derivative.
        return (
            edge if self.bounds is None else jnp.where(self.bounds[0] > edge, self.bounds[0], edge)
        )

    @property
    def upper(self) -> Array:
        end = jnp.asarray(self.divergence.domain(self.reference)[1], self.reference.dtype)
        if self.bounds is not None:
            end = jnp.where(self.bounds[1] < end, self.bounds[1], end)
        return jnp.where(self.pinned, jnp.minimum(end, 0), end) if self.pins else end

    @property
    def pinned(self) -> Array:
        return functools.reduce(jnp.logical_or, self.pins, jnp.zeros(self.reference.shape, bool))

    @property
    def weights(self) -> Real:
        return 1.0 if self.divergence.weights is None else self.divergence.weights

    def clip(self, x: Array) -> Array:
        """The nearest point of the box."""
        return jnp.clip(x, self.lower, self.upper)

    def terms(self, x: Array) -> Array:
        """The objective, entry by entry."""
        return self.weights * self.divergence.terms(x, self.reference)

    def rise(self, x: Array, new: Array) -> Array:
        """Its value at `new` less that at x."""
        return jnp.sum(self.weights * self.divergence.rise(x, new, self.reference))

    def rounding(self, x: Array) -> Real:
        """The error of its value, beyond the rounding of that number itself."""
        errors = self.divergence.rounding(x, self.reference)
        return errors if isinstance(errors, float) else jnp.sum(self.weights * errors)

    def slope(self, x: Array) -> Array:
        """The gradient."""
        return self.weights * self.divergence.slope(x, self.reference)

    def free_point(self, s: Array) -> Array:
        """The point with the gradient s, whether or not it is in the box."""
        return self.divergence.point(s / self.weights, self.reference)

    def point(self, s: Array) -> Array:
        """The x in the box that maximises s·x less the objective."""
        return self.clip(self.free_point(s))

    def conjugate(self, s: Array) -> Array:
        """The largest s·x less the objective, entry by entry and without the box."""
        return self.weights * self.divergence.conjugate(s / self.weights, self.reference)

    def inverse_hessian(self, x: Array) -> Array:
        """The derivative of `free_point`, at x. Where the generator is flat it is capped."""
        rate = self.divergence.inverse_hessian(x, self.reference) / self.weights
        rate = cropped(rate, self.extent)
        if not self.divergence.tame or self.divergence.weights is not None:
            usable = jnp.isfinite(rate) & (rate >= 0)
            largest = jnp.max(jnp.where(usable, rate, 0))
            rate = jnp.where(usable, rate, jnp.where(largest > 0, largest, 1))
        return jnp.where(self.lower < self.upper, rate, 0)

    def is_free(self, x: Array) -> Array:
        """Whether each entry is off its bounds."""
        return (x > self.lower) & (x < self.upper)
