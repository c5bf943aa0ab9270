"""min g(x) + h(Ax) as the saddle problem min over x, max over y of g(x) + ⟨y, Ax⟩ − h*(y)."""

import math
from typing import Any

from jax import Array
from jaxtyping import PyTree

from ...convex.fenchel.problem import HasFenchel
from ...convex.function import ConvexFunction, starting_point
from ...convex.geometry import Entropy
from ...convex.transforms import InEuclidean
from ...convex.validation import spaces
from ...numerics.operators import LinearOperator, MatrixOperator
from .saddle import Saddle


class FenchelSaddle(Saddle):
    """The `problem` has a method `start`, from its params or None to a pair (x, y).

    Either may be None, which starts that player in the middle of its domain.
    """

    problem: Any
    g: ConvexFunction
    h_star: ConvexFunction
    linear_map: LinearOperator

    @classmethod
    def of(cls, problem: HasFenchel, euclidean: bool | None) -> "FenchelSaddle":
        """Each function is stepped in its own geometry, unless `euclidean`."""
        g, h, operator = problem.fenchel()
        g, h_star = (InEuclidean(f) if euclidean else f for f in (g, h.dual()))
        return cls(problem, g, h_star, operator)

    @property
    def primal(self) -> ConvexFunction:
        return self.g

    @property
    def dual(self) -> ConvexFunction:
        return self.h_star

    @property
    def operator(self) -> LinearOperator:
        return self.linear_map

    def norm(self) -> Array:
        # The spectral norm bounds the others, which take a matrix-free operator many products.
        dense = isinstance(self.operator, MatrixOperator)
        first, second = (dense and isinstance(f.geometry, Entropy) for f in (self.g, self.h_star))
        return self.operator.norm(1 if first else 2, math.inf if second else 2)

    def start(self, params: Any) -> tuple[PyTree, PyTree]:
        zeros, (x, y) = spaces(self.operator), self.problem.start(params)
        return starting_point(self.g, zeros[0], x), starting_point(self.h_star, zeros[1], y)

    def params(self, x: PyTree, y: PyTree) -> Any:
        return self.problem.params_at(x, y)
