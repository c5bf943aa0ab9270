"""Systems in a possibly singular symmetric matrix that is known only by its products."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree

from .algebra import inner, ratio, scale
from .conjugate_gradients import step_limit


class _State(NamedTuple):
    x: Array
    residual: Array
    direction: Array
    slope: Array  # The squared norm of the gradient.
    curvature: Array  # The largest Rayleigh quotient so far: about the squared norm of the matrix.
    steps: Array


@jax.named_scope("conjugate_gradients")
def pseudo_solve(matrix: Callable[[PyTree], PyTree], rhs: PyTree) -> PyTree:
    """The shortest x that minimises ‖matrix(x) − rhs‖, by CGLS (Hestenes and Stiefel, 1952).

    The matrix may be indefinite or singular. If the iteration fails, the result is NaN. JAX has no
    such solver, and those of lineax raise inside a derivative, where we must not.
    """
    b, unravel = ravel_pytree(rhs)
    size = jnp.max(jnp.abs(b))
    b = ratio(b, size)
    eps, limit = float(jnp.finfo(b.dtype).eps), step_limit(b.size)

    def apply(v: Array) -> Array:
        return ravel_pytree(matrix(unravel(v)))[0]

    def within(s: _State, tol: float) -> Array:
        left = inner(s.residual, s.residual)
        return (left <= tol**2 * inner(b, b)) | (s.slope <= tol**2 * s.curvature * left)

    def step(s: _State) -> _State:
        image = apply(s.direction)
        bend = inner(image, image)
        length = ratio(s.slope, bend)
        residual = s.residual - length * image
        gradient = apply(residual)
        slope = inner(gradient, gradient)
        return _State(
            x=s.x + length * s.direction,
            residual=residual,
            direction=gradient + ratio(slope, s.slope) * s.direction,
            slope=slope,
            curvature=jnp.maximum(s.curvature, ratio(bend, inner(s.direction, s.direction))),
            steps=s.steps + 1,
        )

    def running(s: _State) -> Array:
        return ~within(s, eps**0.75) & (s.steps < limit) & jnp.isfinite(s.slope)

    gradient, zero = apply(b), jnp.zeros_like(size)
    start = _State(jnp.zeros_like(b), b, gradient, inner(gradient, gradient), zero, jnp.int32(0))
    end = jax.lax.while_loop(running, step, start)
    return unravel(jnp.where(within(end, eps**0.4), size * end.x, jnp.nan))


def solve_hessian(
    function: Callable[[PyTree], Array], point: PyTree, rhs: PyTree, units: PyTree = 1.0
) -> PyTree:
    """`pseudo_solve` with the Hessian of `function`, each block of `point` in its own unit."""
    _, hessian = jax.linearize(jax.grad(function), point)

    def scaled(u: PyTree) -> PyTree:
        return jax.tree.map(scale, units, u)

    return scaled(pseudo_solve(lambda u: scaled(hessian(scaled(u))), scaled(rhs)))
