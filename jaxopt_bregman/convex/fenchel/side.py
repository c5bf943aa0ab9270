"""One of the two bounds of Fenchel–Rockafellar duality, as own(p) + other(B·p) on flat vectors."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree

from ...core.control_flow import when
from ...numerics.algebra import Real
from ...numerics.probing import term_sizes
from ..extent import Extent
from ..function import SLACK, ConvexFunction
from .problem import FenchelProblem, Outline


def flat(tree: PyTree) -> Array:
    """All entries as one vector."""
    return ravel_pytree(tree)[0]


class Flat(NamedTuple):
    """A function of a pytree, as a function of its flat vector."""

    function: ConvexFunction
    unravel: Callable[[Array], PyTree]
    extent: Extent = Extent.UNKNOWN

    def value(self, x: Array) -> Array:
        """As for a `ConvexFunction`."""
        return self.function.value(self.unravel(x))

    def prox(self, x: Array, step: Real) -> Array:
        """As for a `ConvexFunction`."""
        return flat(self.function.prox(self.unravel(x), step))

    def nearest(self, x: Array) -> Array:
        """As for a `ConvexFunction`, whose step of eps² would move x where the slope is huge."""
        if self.extent.is_whole:
            return x
        if type(self.function).nearest is not ConvexFunction.nearest:
            return flat(self.function.nearest(self.unravel(x)))
        info = jnp.finfo(x.dtype)
        if info.bits == 64:
            return self.prox(x, float(info.eps) ** 4)
        # In float32, the shortest step for which x/step is finite. It is a power of two, to keep
        # Moreau's identity exact. A prox that squares x/step overflows, and gets the usual step.
        power = jnp.frexp(jax.lax.stop_gradient(jnp.max(jnp.abs(x))))[1].astype(jnp.int32)
        exponent = jnp.clip(power + 16, 16, 80)
        shortest = jax.lax.bitcast_convert_type(exponent << info.nmant, x.dtype)
        steps = jnp.stack([shortest, jnp.full_like(shortest, info.eps**2)])
        sharp, usual = jax.vmap(lambda step: self.prox(x, step))(steps)
        sound = jnp.max(jnp.abs(sharp - x)) <= 2 * jnp.max(jnp.abs(usual - x))
        return jnp.where(sound, sharp, usual)

    def values(self, *points: Array) -> Array:
        """The value at each point. The function is compiled once for all of them."""
        return jax.vmap(self.value)(jnp.stack(points))

    def around(self, x: Array, move: Array) -> Array:
        """The values at x + move and x − move."""
        return self.values(x + move, x - move)

    def brought_in(self, x: Array) -> Array:
        """The nearest point of the domain if x is outside, even by no more than a set's slack."""
        if self.extent.is_whole:
            return x
        return when(jnp.any(jnp.isinf(self.around(x, _slack(x) * x))), lambda: self.nearest(x), x)


def _slack(like: Array) -> float:
    """All but a few of the roundings by which a set lets a point lie outside it."""
    return (SLACK - 4) * float(jnp.finfo(like.dtype).eps)


class Side(NamedTuple):
    """The primal side is g(x) + h(A·x), and the dual side h*(y) + g*(−Aᵀy).

    Attributes:
        point: p, which lies in the domain of `own`.
        image: B·p.
        terms: The size of the terms that were summed in each entry of the image.
    """

    own: Flat
    other: Flat
    apply: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]
    point: Array
    image: Array
    terms: Array

    def objective(self, factor: Real) -> Array:
        """The two terms of the bound at a multiple of the point."""
        own, other = self.own.value(factor * self.point), self.other.value(factor * self.image)
        return jnp.stack([own, other])

    @property
    def is_feasible(self) -> bool:
        """Whether some point is known to give a finite bound. Then the opponent's has a floor."""
        return (
            self.other.extent.is_whole or min(self.own.extent, self.other.extent) >= Extent.AT_ZERO
        )

    @property
    def rounding(self) -> Array:
        """The likely error of each entry of the image."""
        return jnp.finfo(self.image.dtype).eps * (self.terms + jnp.abs(self.image))

    @property
    def margin(self) -> Array:
        """An image is surely in a domain if it stays there when moved either way by this."""
        size = SLACK * jnp.finfo(self.image.dtype).eps * jnp.abs(self.image) + 2 * self.rounding
        return jnp.where(self.image < 0, -size, size)


def sides(parts: FenchelProblem, outline: Outline, x: PyTree, y: PyTree) -> tuple[Side, Side]:
    """The primal and the dual side, at the points of their domains that are nearest to x and y."""
    g, h, operator = parts
    (x, as_x), (y, as_y) = ravel_pytree(x), ravel_pytree(y)

    def push(x: Array) -> Array:
        return flat(operator.apply(as_x(x)))

    def pull(y: Array) -> Array:
        return flat(operator.adjoint(as_y(y)))

    def side(own: Flat, other: Flat, apply: Callable, adjoint: Callable, point: Array) -> Side:
        point = own.brought_in(point)
        return Side(own, other, apply, adjoint, point, apply(point), term_sizes(apply, point))

    g_star = Flat(g.dual(), as_x, outline.g.conjugate)
    h_star = Flat(h.dual(), as_y, outline.h.conjugate)
    return (
        side(Flat(g, as_x, outline.g.own), Flat(h, as_y, outline.h.own), push, pull, x),
        side(h_star, g_star, lambda y: -pull(y), lambda x: -push(x), y),
    )
