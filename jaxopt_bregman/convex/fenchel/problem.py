"""The three parts of min over x of g(x) + h(Ax)."""

from typing import Any, NamedTuple, Protocol

import jax
from jaxtyping import PyTree

from ...core.compilation import shapes_of
from ...numerics.operators import LinearOperator
from ..extent import Extents, extents
from ..function import ConvexFunction
from ..validation import as_function, as_operator, spaces


class Outline(NamedTuple):
    """What is known of g and h beforehand. It is static, so each outline has its own program.

    Attributes:
        lean: Whether to leave out the projection on a side that shrinking can make feasible.
    """

    g: Extents
    h: Extents
    lean: bool = False

    @classmethod
    def of(cls, parts: "FenchelProblem", *, lean: bool = False) -> "Outline":
        """As much as the functions' types and their concrete parameters tell."""
        return cls(extents(parts.g), extents(parts.h), lean)


class FenchelProblem(NamedTuple):
    """min g(x) + h(Ax), whose dual is max −g*(−Aᵀy) − h*(y) by Fenchel–Rockafellar duality."""

    g: ConvexFunction
    h: ConvexFunction
    operator: LinearOperator

    @classmethod
    def of(cls, g: Any, h: Any, operator: Any) -> "FenchelProblem":
        """With the shapes checked, and both functions in the precision of the operator."""
        operator = as_operator("operator", operator)
        x, y = shapes_of(spaces, operator)
        leaves = jax.tree.leaves((x, y))
        dtypes = {leaf.dtype for leaf in leaves}
        if len(dtypes) != 1 or any(leaf.size == 0 for leaf in leaves):
            raise ValueError(
                f"operator must map non-empty arrays of one precision, but maps {x} to {y}."
            )
        dtype = dtypes.pop()
        return cls(as_function("g", g, x, dtype), as_function("h", h, y, dtype), operator)


class HasFenchel(Protocol):
    """A problem of this form, which thereby has a certificate, derivatives and a saddle."""

    def fenchel(self) -> FenchelProblem:
        """Its three parts."""

    def params_at(self, x: PyTree, y: PyTree, /) -> Any:
        """Its `params` at a point x and a subgradient y of h at A·x."""
