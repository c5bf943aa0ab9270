"""The semismooth Newton augmented Lagrangian method for a small min g(x) + h(Ax).

With multipliers s for g and y for h, and e the Moreau envelope, a round minimises

    e_g(x + S·s) + e_h(A·x + T·y)

over x, and takes the gradients of the two envelopes as the new multipliers (Rockafellar, 1976). The
Hessian comes from the Jacobian of each prox, so a Newton step is blind to nearly parallel columns.
The steps S and T follow the units of the data, entry by entry where a function allows that.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import solve_triangular

from ...convex.entrywise import pooled, prox_by_entry
from ...convex.extent import extents
from ...convex.fenchel.problem import FenchelProblem
from ...convex.fenchel.side import Flat, flat
from ...convex.validation import spaces
from ...core.control_flow import select
from ...numerics.algebra import dot, inner, ratio
from ...numerics.probing import length
from ...numerics.roots import bracket_root

# Short steps converge in few rounds, but their multipliers drown in rounding. So the steps shrink
# by this factor each round, down to eps^_SHORTEST of their natural size, and then start again.
_SHRINK, _SHORTEST = 6.0, 0.65
_SEARCH = 1e3  # The factor by which the steps change while one side is still zero.
_INEXACT = 1e-4  # A round ends when a step gains this share of what the multipliers have moved.
_SWEEPS = 8  # Of the equilibration.


class Multipliers(NamedTuple):
    """The state between two rounds, in flat vectors."""

    x: Array
    s: Array
    y: Array
    answer: Array  # The point of the domain of g at which s is a subgradient.
    target: Array  # Likewise for h and y.
    balance: Array  # The size of x over that of y, after equilibration.
    share: Array  # The steps, relative to that.

    @classmethod
    def at(cls, x: Array, y: Array) -> "Multipliers":
        """Before the first round."""
        one = jnp.ones((), x.dtype)
        return cls(x, jnp.zeros_like(x), y, x, jnp.zeros_like(y), one, one)


def newton_round(parts: FenchelProblem, old: Multipliers) -> Multipliers:
    """Minimise the augmented Lagrangian, and update the multipliers."""
    (zero, as_x), (_, as_y) = map(ravel_pytree, spaces(parts.operator))
    n, eps = zero.size, float(jnp.finfo(zero.dtype).eps)
    identity = jnp.eye(n, dtype=zero.dtype)
    matrix = jax.vmap(lambda x: flat(parts.operator.apply(as_x(x))), 0, 1)(identity)

    def equilibrate(_: Array, factors: tuple[Array, Array]) -> tuple[Array, Array]:
        sums = flat(pooled(parts.g, as_x(dot(factors[0], jnp.abs(matrix)))))
        columns = ratio(len(matrix) ** 0.5, sums, factors[1])
        sums = flat(pooled(parts.h, as_y(dot(jnp.abs(matrix), columns))))
        return ratio(n / len(matrix) ** 0.5, sums, factors[0]), columns

    ones = jnp.ones_like(old.y), jnp.ones_like(zero)
    rows, columns = jax.lax.fori_loop(0, _SWEEPS, equilibrate, ones)

    # From here on both terms are one function of the stacked vector (x, A·x).
    image = dot(matrix, old.x)
    size_x = jnp.maximum(length(old.x / columns), length(old.answer / columns))
    size_z = jnp.maximum(length(rows * image), length(rows * old.target))
    size_y = jnp.maximum(length(old.y / rows), length(columns * old.s))
    size_z = jnp.maximum(size_z, eps**0.5 * size_x)
    balance = jnp.where(size_z > 0, ratio(size_z, size_y, old.balance), old.balance / _SEARCH)
    # An entry of x that is far larger than its effect on A·x has as much less of a multiplier.
    excess = flat(pooled(parts.g, as_x(ratio(jnp.abs(old.x) / columns, size_z))))
    weights = jnp.concatenate([1 / (columns * jnp.maximum(excess, 1)), rows])
    weights /= jnp.sqrt(old.share * balance)
    steps, multipliers = weights**-2, jnp.concatenate([old.s, old.y])
    stacked = weights[:, None] * jnp.vstack([identity, matrix]) * columns[None]
    # Along a flat direction, this keeps the rounding of the gradient from moving x beyond its size.
    damped = jnp.vstack([stacked, jnp.sqrt(eps / balance) * identity])

    def nearest(u: Array) -> Array:
        g = prox_by_entry(parts.g, as_x(u[:n]), as_x(steps[:n]))
        return jnp.concatenate(
            [flat(g), flat(prox_by_entry(parts.h, as_y(u[n:]), as_y(steps[n:])))]
        )

    def residual(u: Array) -> Array:
        return weights * (u - nearest(u))

    def descend(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        x, u, _, count = carry
        here, jacobian = jax.linearize(residual, u)

        def bent(block: Array) -> Array:
            return jnp.vstack([jax.vmap(jacobian, 1, 1)(block[:-n] / weights[:, None]), block[-n:]])

        # The Hessian is dampedᵀ·bent(damped). It is formed in a basis that makes it well
        # conditioned, since it would otherwise have the square of the condition number.
        basis = solve_triangular(jnp.linalg.qr(bent(damped), mode="r"), identity)
        block = dot(damped, basis)
        hessian = dot(block.T, bent(block))
        direction = -dot(basis, jnp.linalg.solve(hessian, dot(here, block[:-n])))
        move = dot(stacked, direction)
        fall = -inner(here, move)

        def slope(t: Array) -> tuple[Array, Array]:
            return jax.jvp(lambda t: inner(residual(u + t * move / weights), move), (t,), (one,))

        # Far beyond the size of u, the slope would be lost to rounding.
        most = jnp.minimum(1, ratio(_SEARCH * (length(weights * u) + length(here)), length(move)))
        t = bracket_root(slope, 0 * one, most, most, jnp.abs(fall) / 1000, ~(fall > 0)).x
        moved = here - multipliers / weights
        noise = eps**2 * inner(weights * u, weights * u)
        going = (fall > _INEXACT * inner(moved, moved) + noise) & (t > 0)
        new = x + t * columns * direction, u + t * move / weights
        return *select(fall > 0, new, (x, u)), going, count + 1

    one, u = jnp.ones_like(balance), jnp.concatenate([old.x, image]) + steps * multipliers
    start = old.x, u, jnp.bool_(True), jnp.int32(0)
    x, u, *_ = jax.lax.while_loop(lambda c: c[2] & (c[3] < 30 + n), descend, start)
    near = nearest(u)
    slopes = (u - near) / steps
    # While the multipliers are still growing to their size, that shortens the steps enough.
    share = jnp.where(_SHRINK**2 * balance < old.balance, old.share, old.share / _SHRINK)
    share = jnp.where(share < eps**_SHORTEST, 1 / _SHRINK, share)
    y = Flat(parts.h.dual(), as_y, extents(parts.h).conjugate).brought_in(slopes[n:])
    new = Multipliers(x, slopes[:n], y, near[:n], near[n:], balance, share)
    return select(jnp.all(jnp.isfinite(flat(new))), new, old._replace(share=share))
