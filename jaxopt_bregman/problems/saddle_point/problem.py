"""min over x of g(x) + h(Ax), which is min over x, max over y of g(x) + ⟨y, Ax⟩ − h*(y)."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ...convex.fenchel.certificate import examine
from ...convex.function import ConvexFunction, starting_point
from ...convex.geometry import Entropy
from ...convex.transforms import InEuclidean
from ...convex.validation import as_function, as_operator, function_checks, operator_checks, spaces
from ...core.checks import Check
from ...core.compilation import shapes_of
from ...core.problem import Face, Finding, Problem
from ...core.solver import Solver
from ...core.status import Status
from ...numerics.operators import LinearOperator, MatrixOperator
from ...solvers.pdhg import PDHG
from ...solvers.pdhg.saddle import Saddle
from .face import SaddleFace
from .params import SaddleParams, as_pair


class SaddlePoint(Problem):
    """Minimise g(x) + h(A·x) over a pytree x.

    Args:
        g: A `ConvexFunction` of x, or a pytree of them with one for each block of x.
        h: The same for A·x.
        operator: A matrix or a `LinearOperator`. Its input sets the shapes and precision of x.
    """

    g: ConvexFunction
    h: ConvexFunction
    operator: LinearOperator

    def __init__(self, g: Any, h: Any, operator: Any) -> None:
        operator = as_operator("operator", operator)
        x, y = shapes_of(spaces, operator)
        leaves = jax.tree.leaves((x, y))
        dtypes = {leaf.dtype for leaf in leaves}
        if len(dtypes) != 1 or any(leaf.size == 0 for leaf in leaves):
            raise ValueError(
                f"operator must map non-empty arrays of one precision, but maps {x} to {y}."
            )
        dtype = dtypes.pop()
        self.operator = operator
        self.g, self.h = as_function("g", g, x, dtype), as_function("h", h, y, dtype)

    @property
    def dtype(self) -> jnp.dtype:
        return jax.tree.leaves(shapes_of(spaces, self.operator))[0].dtype

    def default_solver(self) -> Solver:
        return PDHG()

    def checks(self) -> list[Check]:
        checks = function_checks("g", self.g) + function_checks("h", self.h)
        return checks + operator_checks("operator", self.operator)

    def advice(self, status: Status, params: SaddleParams) -> str:
        if status == Status.INFEASIBLE:
            return "No x in the domain of g has A·x in the domain of h."
        if status in (Status.OUT_OF_STEPS, Status.STALLED):
            return f"{status.advice} If the gap stays infinite, there may be no solution."
        return status.advice

    def as_params(self, params: Any) -> SaddleParams:
        return as_pair("SaddlePoint", params, shapes_of(spaces, self.operator))

    def examine(self, params: SaddleParams) -> Finding:
        return examine(self.g, self.h, self.operator, *params)

    def face(self, params: SaddleParams) -> Face:
        return SaddleFace.at(self, params)

    def saddle(self, euclidean: bool | None) -> Saddle:
        """The problem in the form that PDHG takes."""
        sides = [InEuclidean(f) if euclidean else f for f in (self.g, self.h.dual())]
        return _Saddle(sides[0], sides[1], self.operator)


class _Saddle(Saddle):
    g: ConvexFunction
    h_star: ConvexFunction
    linear_map: LinearOperator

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

    def start(self, params: SaddleParams | None) -> tuple[PyTree, PyTree]:
        x, y = spaces(self.operator)
        start = params or (None, None)
        return starting_point(self.g, x, start[0]), starting_point(self.h_star, y, start[1])

    def params(self, x: PyTree, y: PyTree) -> SaddleParams:
        return SaddleParams(x, y)
