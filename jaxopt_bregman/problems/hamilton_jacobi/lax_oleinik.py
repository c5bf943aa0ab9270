"""min over u of g(u) + J(u), where g is the cost of travelling from u to x in the time t.

A convex J is h(A·u), so this is a `FenchelProblem`. Any other J is a minimum of convex pieces.
"""

import abc
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ...convex.fenchel.certificate import examine
from ...convex.fenchel.face import FenchelFace
from ...convex.fenchel.problem import FenchelProblem, Outline
from ...convex.function import ConvexFunction
from ...convex.priors.composite import Composite, Prior, as_prior, parts_of
from ...convex.priors.piecewise import Piecewise
from ...core.arrays import as_float, as_shaped
from ...core.certificate import Finding
from ...core.compilation import shapes_of
from ...core.problem import Face, Problem, constant
from ...core.request import make_request
from ...core.running import run
from ...core.solver import Solver
from ...numerics.algebra import Real
from ...numerics.operators import LinearOperator
from ...solvers.pdhg.fenchel_saddle import FenchelSaddle
from ...solvers.pdhg.saddle import Saddle
from .pieces import Pieces, PiecesFace
from .solvers.min_plus import MinPlus

# The estimated error from which feasible points are sought, where the solver's tol is not known.
_WORTH_A_PROOF = 1e-3


class LaxOleinik(Problem):
    """Its params are a record whose first field is u, and which has a `dual` and a `piece`."""

    t: eqx.AbstractVar[Array]

    names: ClassVar[tuple[str, str]]
    """Those of the fields that hold x and J."""

    @abc.abstractmethod
    def cost(self) -> ConvexFunction:
        """g."""

    @abc.abstractmethod
    def params_at(self, u: Array, y: PyTree) -> Any:
        """The params of a convex problem, at a point u and a subgradient y of h."""

    @abc.abstractmethod
    def start(self, params: Any) -> tuple[Array, PyTree]:
        """The u and y from which a convex problem is solved, given some params or None."""

    def convex_face(self, params: Any) -> Face:
        """`face` for a convex problem."""
        return FenchelFace.at(self.fenchel(), params[0], params.dual)

    def examine_convex(self, params: Any) -> Finding:
        """`examine` for a convex problem."""
        return self.examine_in_general(params, _WORTH_A_PROOF)

    def examine_within(self, params: Any, within: Real, outline: Outline | None) -> Finding:
        """`examine_convex`, for a solver that needs no proof of an error beyond `within`."""
        return self.examine_convex(params)

    def examine_in_general(
        self, params: Any, within: Real, outline: Outline | None = None
    ) -> Finding:
        """The certificate of any convex problem, whatever its constraints."""
        pair = params[0], params.dual
        return examine(self.fenchel(), *pair, within=within, origin=self.point, outline=outline)

    @property
    def point(self) -> Array:
        """x."""
        return getattr(self, self.names[0])

    @property
    def function(self) -> Any:
        """J."""
        return getattr(self, self.names[1])

    @property
    def dtype(self) -> jnp.dtype:
        return self.point.dtype

    @property
    def piecewise(self) -> bool:
        """Whether J is a minimum of convex functions."""
        return isinstance(self.function, Piecewise)

    def with_function(self, function: Any) -> Self:
        """The problem for another J, which has been prepared."""
        return eqx.tree_at(lambda problem: problem.function, self, function)

    def parts(self) -> tuple[ConvexFunction, LinearOperator]:
        """h and A."""
        return parts_of(self.function, self.point)

    def pieces(self) -> Pieces:
        """The form that `MinPlus` takes."""
        return Pieces(self)

    def fenchel(self) -> FenchelProblem:
        """A convex problem in general terms."""
        return FenchelProblem.of(self.cost(), *self.parts())

    def saddle(self, euclidean: bool | None) -> Saddle:
        """The form that PDHG takes."""
        return FenchelSaddle.of(self, euclidean)

    def adapted(self, solver: Solver) -> Solver:
        return MinPlus(solver) if self.piecewise else solver

    def examine(self, params: Any) -> Finding:
        return self.pieces().examine(params) if self.piecewise else self.examine_convex(params)

    def face(self, params: Any) -> Face:
        return PiecesFace.at(self.pieces(), params) if self.piecewise else self.convex_face(params)

    def as_params(self, params: Any) -> Any:
        wanted = shapes_of(_cold, self)
        if not isinstance(params, type(wanted)):
            name, shape = wanted._fields[0], self.point.shape
            return self._completed(as_shaped(name, params, shape, self.dtype, "as in a solution"))
        structure: Any = jax.tree.structure(wanted)
        if structure != jax.tree.structure(params):
            return self.as_params(params[0])

        def convert(path: Any, like: Any, given: Any) -> Array:
            name = "params" + jax.tree_util.keystr(path)
            array = as_shaped(name, given, like.shape, self.dtype, "as in a solution")
            return array if like.dtype == self.dtype else array.astype(like.dtype)

        return jax.tree.map_with_path(convert, wanted, params)

    def _completed(self, u: Array) -> Any:
        """A bare u says little about the dual, so that comes from a solve of our own."""
        problem = constant(self)
        own = run(problem, make_request(problem)).params
        params = own._replace(**{own._fields[0]: u})
        return problem.pieces().at_best_piece(params) if self.piecewise else params


def as_point(name: str, value: Any) -> Array:
    """The argument that holds x."""
    array = as_float(name, value)
    if array.size == 0:
        raise ValueError(f"{name} must not be empty, but has shape {array.shape}.")
    return array


def as_minimisable(name: str, prior: Any, like: Array) -> Any:
    """The argument that holds J."""
    if isinstance(prior, Prior) and not isinstance(prior, Composite | Piecewise):
        raise TypeError(
            f"{name} is a {type(prior).__name__}, which only posterior_mean takes. To minimise, "
            "use a ConvexFunction or a Minimum of them."
        )
    return as_prior(name, prior, like)


def _cold(problem: LaxOleinik) -> Any:
    solver = problem.adapted(problem.default_solver())
    return solver.params(problem, solver.init(problem))
