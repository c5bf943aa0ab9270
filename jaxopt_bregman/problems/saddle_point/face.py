"""The optimality conditions of min g(x) + h(Ax), through the Moreau envelopes of g and h.

The variables are x, a subgradient ξ of g at x, and a subgradient y of h at Ax. The derivative of
each prox carries the active constraints, so nothing else needs to be known about g and h.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ...convex.envelope import augmented
from ...core.problem import Face
from ...numerics.algebra import inner, ratio, scale
from ...numerics.least_squares import solve_hessian
from .params import SaddleParams


class _Point(NamedTuple):
    x: PyTree
    xi: PyTree
    y: PyTree


class SaddleFace(Face):
    """The two steps are those of the envelopes. They also scale the linear system."""

    point: _Point
    g_step: Array
    h_step: Array

    @classmethod
    def at(cls, problem: Any, params: SaddleParams) -> "SaddleFace":
        """Choose the steps so that a point and its subgradient weigh about the same."""
        x, y = params
        norm = problem.operator.norm(2, 2)
        norm = jnp.where(norm > 0, norm, 1)
        # A side that vanishes at the solution has no scale of its own.
        balance = jnp.sqrt(ratio(inner(x, x), inner(y, y), 1))
        limit = jnp.finfo(norm.dtype).eps ** -0.25
        balance = jnp.where((balance < limit) & (balance > 1 / limit), balance, 1)
        point = _Point(x, scale(-1, problem.operator.adjoint(y)), y)
        return cls(point, balance / norm, balance * norm)

    def lagrangian(self, problem: Any, point: _Point) -> Array:
        image = problem.operator.apply(point.x)
        first = augmented(problem.g, point.x, point.xi, self.g_step)
        return first + augmented(problem.h, image, point.y, self.h_step)

    def solve(self, problem: Any, rhs: _Point) -> _Point:
        units = jnp.sqrt(self.g_step), jax.lax.rsqrt(self.g_step), jax.lax.rsqrt(self.h_step)
        return solve_hessian(lambda u: self.lagrangian(problem, u), self.point, rhs, _Point(*units))

    def params(self, problem: Any, point: _Point) -> SaddleParams:
        return SaddleParams(point.x, point.y)
