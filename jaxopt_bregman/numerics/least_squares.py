"""Least squares with a possibly singular matrix that is known only by its products."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree

from .algebra import inner, ratio, scale
from .conjugate_gradients import step_limit


class Iterate(NamedTuple):
    """A state of CGLS."""

    x: Array
    residual: Array
    direction: Array
    slope: Array  # The squared norm of the gradient.
    curvature: Array  # The largest Rayleigh quotient so far: about the squared norm of the matrix.
    steps: Array

    def is_stationary(self, tol: float) -> Array:
        """Whether x is the least-squares solution for a matrix that differs by the share `tol`."""
        return self.slope <= tol**2 * self.curvature * inner(self.residual, self.residual)


@jax.named_scope("conjugate_gradients")
def cgls(
    apply: Callable[[Array], Array],
    adjoint: Callable[[Array], Array],
    rhs: Array,
    solved: Callable[[Iterate], Array],
    max_steps: int,
    least_norm: float = 0.0,
) -> Iterate:
    """Approach the shortest x that minimises ‖apply(x) − rhs‖ (Hestenes and Stiefel, 1952).

    The norm of the matrix is taken to be at least `least_norm`.
    """

    def step(s: Iterate) -> Iterate:
        image = apply(s.direction)
        bend = inner(image, image)
        length = ratio(s.slope, bend)
        residual = s.residual - length * image
        gradient = adjoint(residual)
        slope = inner(gradient, gradient)
        return Iterate(
            x=s.x + length * s.direction,
            residual=residual,
            direction=gradient + ratio(slope, s.slope) * s.direction,
            slope=slope,
            curvature=jnp.maximum(s.curvature, ratio(bend, inner(s.direction, s.direction))),
            steps=s.steps + 1,
        )

    def running(s: Iterate) -> Array:
        return ~solved(s) & (s.steps < max_steps) & jnp.isfinite(s.slope)

    gradient = adjoint(rhs)
    slope, curvature = inner(gradient, gradient), jnp.asarray(least_norm**2, rhs.dtype)
    start = Iterate(jnp.zeros_like(gradient), rhs, gradient, slope, curvature, jnp.int32(0))
    return jax.lax.while_loop(running, step, start)


def pseudo_solve(matrix: Callable[[PyTree], PyTree], rhs: PyTree) -> PyTree:
    """The shortest x that minimises ‖matrix(x) − rhs‖, for a symmetric matrix.

    The matrix may be indefinite or singular. If the iteration fails, the result is NaN. JAX has no
    such solver, and those of lineax raise inside a derivative, where we must not.
    """
    b, unravel = ravel_pytree(rhs)
    size = jnp.max(jnp.abs(b))
    b, eps = ratio(b, size), float(jnp.finfo(b.dtype).eps)

    def apply(v: Array) -> Array:
        return ravel_pytree(matrix(unravel(v)))[0]

    def within(s: Iterate, tol: float) -> Array:
        return (inner(s.residual, s.residual) <= tol**2 * inner(b, b)) | s.is_stationary(tol)

    end = cgls(apply, apply, b, lambda s: within(s, eps**0.75), step_limit(b.size))
    return unravel(jnp.where(within(end, eps**0.4), size * end.x, jnp.nan))


def solve_hessian(
    function: Callable[[PyTree], Array], point: PyTree, rhs: PyTree, units: PyTree = 1.0
) -> PyTree:
    """`pseudo_solve` with the Hessian of `function`, each block of `point` in its own unit."""
    _, hessian = jax.linearize(jax.grad(function), point)

    def scaled(u: PyTree) -> PyTree:
        return jax.tree.map(scale, units, u)

    return scaled(pseudo_solve(lambda u: scaled(hessian(scaled(u))), scaled(rhs)))
