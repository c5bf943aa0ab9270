"""The least of several convex problems, each stepped by the same method (Langlois, 2022, (4.41)).

A piece need not converge. It only has to prove that it is no better than the best.
"""

from collections.abc import Callable
from typing import Any, Protocol

from jax import Array
from jaxtyping import PyTree

from ....core.certificate import Finding
from ....core.solver import Solver


class HasPieces(Protocol):
    """A minimum of convex problems. Arguments and results hold one thing for each piece."""

    def each(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """`function(piece, *arguments)` for every piece."""

    def split(self, params: PyTree) -> Any:
        """The params of every piece."""

    def least(self, answers: Any) -> tuple[PyTree, Finding]:
        """The whole problem's params and finding, from those of every piece."""


class MinPlus(Solver):
    """`solver` on all the `pieces()` of a problem at once."""

    solver: Solver

    @property
    def check_every(self) -> int:  # type: ignore[override]
        return self.solver.check_every

    @property
    def default_max_steps(self) -> int:  # type: ignore[override]
        return self.solver.default_max_steps

    @property
    def patience(self) -> int:  # type: ignore[override]
        return self.solver.patience

    def init(self, problem: Any, params: PyTree = None, *, tol: Array | float | None = None) -> Any:
        pieces: HasPieces = problem.pieces()
        starts = () if params is None else (pieces.split(params),)
        return pieces.each(lambda *arguments: self.solver.init(*arguments, tol=tol), *starts)

    def step(self, problem: Any, state: Any) -> Any:
        return problem.pieces().each(self.solver.step, state)

    def params(self, problem: Any, state: Any) -> PyTree:
        return self.propose(problem, state)[0]

    def propose(self, problem: Any, state: Any) -> tuple[PyTree, Finding]:
        pieces: HasPieces = problem.pieces()
        return pieces.least(pieces.each(self.solver.propose, state))
