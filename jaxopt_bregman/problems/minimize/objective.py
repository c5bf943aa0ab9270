"""f and g as functions of one flat vector, as the certificate and the solvers see them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree

from ...convex.entrywise import pooled, power_of_two, prox_by_entry
from ...convex.extent import extents
from ...convex.fenchel.side import Flat, flat
from ...convex.function import ConvexFunction, nearest_if_outside, starting_point
from ...numerics.algebra import ratio
from ...numerics.probing import noise
from .params import MinimizeParams

_SWEEPS = 8  # Of the equilibration. Each halves the logarithm of what is left to do.


class Tangent(NamedTuple):
    """A point, with the value and the gradient of f there."""

    x: Array
    value: Array
    gradient: Array

    @property
    def is_finite(self) -> Array:
        """Whether the point is in the domain of f and of its gradient."""
        return jnp.isfinite(self.value) & jnp.all(jnp.isfinite(self.gradient))


class Objective(NamedTuple):
    """The parts of a `Minimize`."""

    f: Callable[[PyTree], Array]
    g: ConvexFunction
    modulus: Array
    like: Array
    unravel: Callable[[Array], PyTree]

    @classmethod
    def of(cls, problem: Any) -> "Objective":
        """For a `Minimize`."""
        return cls(problem.f, problem.g, problem.modulus, *ravel_pytree(problem.like))

    @property
    def penalty(self) -> Flat:
        """g."""
        return Flat(self.g, self.unravel, extents(self.g).own)

    def params(self, x: Array) -> MinimizeParams:
        """Those of a point."""
        return MinimizeParams(self.unravel(x))

    def tangent(self, x: Array) -> Tangent:
        """One evaluation of f, with its gradient."""
        return Tangent(x, *jax.value_and_grad(lambda x: self.f(self.unravel(x)))(x))

    def conjugate(self, y: Array) -> Array:
        """g*(y)."""
        return self.g.conjugate(self.unravel(y))

    def prox(self, x: Array, steps: Array) -> Array:
        """That of g, with one step or with `pooled` ones."""
        if not jnp.ndim(steps):
            return self.penalty.prox(x, steps)
        return flat(prox_by_entry(self.g, self.unravel(x), self.unravel(steps)))

    def nearest(self, x: Array) -> Array:
        """In the domain of g."""
        return x if self.penalty.extent.is_whole else flat(self.g.nearest(self.unravel(x)))

    def inside(self, x: Array) -> Array:
        """x itself if g is finite there, and otherwise the `nearest` point."""
        if self.penalty.extent.is_whole:
            return x
        return flat(nearest_if_outside(self.g, self.unravel(x)))

    def pooled(self, sizes: Array) -> Array:
        """Made equal among the entries that must share a step."""
        return flat(pooled(self.g, self.unravel(sizes)))

    def curvature(self, x: Array) -> Callable[[Array], Array]:
        """The product with the Hessian of f at x."""
        return jax.linearize(lambda x: self.tangent(x).gradient, x)[1]

    def units(self, x: Array) -> Array:
        """Powers of two in which the Hessian's rows have about unit length (Ruiz, 2001).

        A row's length is read from products with noise (Bradley and Murray, 2011).
        """
        hessian, probes = self.curvature(x), noise(3 * _SWEEPS, x).reshape(_SWEEPS, 3, -1)

        def sweep(units: Array, probes: Array) -> tuple[Array, None]:
            images = jax.vmap(hessian)(units[None] * probes)
            lengths = self.pooled(units * jnp.mean(jnp.abs(images), axis=0))
            return units * jnp.where(lengths < jnp.inf, ratio(1, jnp.sqrt(lengths), 1), 1), None

        return power_of_two(jax.lax.scan(sweep, jnp.ones_like(x), probes)[0])

    def start(self, params: MinimizeParams | None) -> Tangent:
        """At the given point, in the domain of g. If f is not finite there, further inside."""
        given = self.inside(self.like if params is None else flat(params.x))
        if self.penalty.extent.is_whole:
            return self.tangent(given)
        zero = self.unravel(jnp.zeros_like(given))
        middle = flat(self.g.geometry.decode(starting_point(self.g, zero, None)))
        around = jax.lax.map(self.nearest, jnp.stack([given + 1, given - 1, middle]))
        points = jnp.stack([given, jnp.mean(around, axis=0)])

        def attempt(carry: tuple[Tangent, Array]) -> tuple[Tangent, Array]:
            return self.tangent(points[carry[1]]), carry[1] + 1

        carry = Tangent(given, jnp.full_like(self.modulus, jnp.nan), given), jnp.int32(0)
        return jax.lax.while_loop(lambda c: ~c[0].is_finite & (c[1] < 2), attempt, carry)[0]
