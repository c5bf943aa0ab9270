"""min over x of g(x) + h(Ax), which is min over x, max over y of g(x) + ⟨y, Ax⟩ − h*(y)."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from ...convex.fenchel.certificate import examine
from ...convex.fenchel.face import FenchelFace
from ...convex.fenchel.problem import FenchelProblem, Outline
from ...convex.function import ConvexFunction
from ...convex.validation import function_checks, operator_checks, spaces
from ...core.certificate import Finding
from ...core.checks import Check
from ...core.compilation import shapes_of
from ...core.problem import Face, Problem
from ...core.solver import Solver
from ...core.status import Status
from ...numerics.algebra import Real
from ...numerics.operators import LinearOperator
from ...solvers.pdhg.fenchel_saddle import FenchelSaddle
from ...solvers.pdhg.finish import default_method
from ...solvers.pdhg.saddle import Saddle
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

    _takes_outline: ClassVar[bool] = True
    wants_equilibrating: ClassVar[bool] = True

    def __init__(self, g: Any, h: Any, operator: Any) -> None:
        self.g, self.h, self.operator = FenchelProblem.of(g, h, operator)

    @property
    def dtype(self) -> jnp.dtype:
        return jax.tree.leaves(shapes_of(spaces, self.operator))[0].dtype

    def default_solver(self) -> Solver:
        return default_method(self.operator)

    def checks(self) -> list[Check]:
        checks = function_checks("g", self.g) + function_checks("h", self.h)
        return checks + operator_checks("operator", self.operator)

    def advice(self, status: Status, params: SaddleParams) -> str:
        if status == Status.INFEASIBLE:
            return "No x in the domain of g has A·x in the domain of h."
        if status in (Status.OUT_OF_STEPS, Status.STALLED):
            return (
                f"{status.advice} Columns that are nearly parallel, or far from centred, slow the "
                "method: centre them. If the gap stays infinite, no solution may exist."
            )
        return status.advice

    def as_params(self, params: Any) -> SaddleParams:
        return as_pair("SaddlePoint", params, shapes_of(spaces, self.operator))

    def examine(self, params: SaddleParams) -> Finding:
        return examine(self.fenchel(), *params)

    def examine_within(
        self, params: SaddleParams, within: Real, outline: Outline | None
    ) -> Finding:
        """`examine`, which seeks feasible points only if the estimated error is `within` this."""
        return examine(self.fenchel(), *params, within=within, outline=outline)

    def least_scale(self) -> float:
        return 0.0  # Each finding has a floor of its own, from the rounding at its point.

    def face(self, params: SaddleParams) -> Face:
        return FenchelFace.at(self.fenchel(), *params)

    def fenchel(self) -> FenchelProblem:
        """The three parts."""
        return FenchelProblem(self.g, self.h, self.operator)

    def params_at(self, x: PyTree, y: PyTree) -> SaddleParams:
        """The `params` of a pair."""
        return SaddleParams(x, y)

    def start(self, params: SaddleParams | None) -> tuple[PyTree, PyTree]:
        """The pair from which a solver starts."""
        return params or (None, None)

    def saddle(self, euclidean: bool | None) -> Saddle:
        """The problem in the form that PDHG takes."""
        return FenchelSaddle.of(self, euclidean)
