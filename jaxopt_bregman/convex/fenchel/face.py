"""The KKT conditions of min g(x) + h(Ax), through the Moreau envelopes of g and h."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import PyTree

from ...numerics.algebra import inner, ratio, scale
from ..envelope import EnvelopeFace, Term
from .problem import FenchelProblem, HasFenchel


class FenchelFace(EnvelopeFace):
    """The subgradients are −Aᵀy for g at x, and y for h at A·x."""

    @classmethod
    def at(cls, parts: FenchelProblem, x: PyTree, y: PyTree) -> "FenchelFace":
        """Choose the steps so that a point and its subgradient weigh about the same."""
        norm = parts.operator.norm(2, 2)
        norm = jnp.where(norm > 0, norm, 1)
        # A side that vanishes at the solution has no scale of its own.
        balance = jnp.sqrt(ratio(inner(x, x), inner(y, y), 1))
        limit = jnp.finfo(norm.dtype).eps ** -0.25
        balance = jnp.where((balance < limit) & (balance > 1 / limit), balance, 1)
        point = x, (scale(-1, parts.operator.adjoint(y)), y)
        return cls(point, (balance / norm, balance * norm))

    def objective(self, problem: HasFenchel, x: PyTree) -> tuple[float, list[Term]]:
        g, h, operator = problem.fenchel()
        return 0.0, [Term(g, x), Term(h, operator.apply(x))]

    def params(self, problem: HasFenchel, point: PyTree) -> Any:
        x, (_, y) = point
        return problem.params_at(x, y)
