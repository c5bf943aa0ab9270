"""min over x of f(x) + g(x), for a smooth convex f and a g with a prox."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from ...convex.fenchel.side import flat
from ...convex.function import ConvexFunction
from ...convex.validation import function_checks
from ...core.arrays import as_scalar, as_shaped
from ...core.certificate import Finding
from ...core.checks import Check, each_array, finite, no_nan, non_negative
from ...core.closure import Closure
from ...core.compilation import compiled, shapes_of
from ...core.problem import Face, Problem
from ...core.relay import Relay
from ...core.solver import Solver
from ...core.status import Status
from .arguments import as_objective, as_penalty, as_start
from .certificate import examine
from .face import MinimizeFace
from .objective import Objective
from .params import MinimizeParams
from .room import Horizon
from .solvers.proximal_gradient import ProximalGradient, before_newton
from .solvers.proximal_newton import ProximalNewton

_FEW_UNKNOWNS = 256  # Up to so many, a Newton method finishes what gradients are slow at.
_FEWEST_STEPS = 192  # Before it does.

_REMEDY = (
    "A proof needs a g that bounds or penalises every entry of x, such as Box(-B, B) for a B that "
    "the solution is known to respect, or else the `modulus` of strong convexity of f."
)
_COARSE = (
    "The gradient of f has too few digits for one. Use float64, centre the data, narrow any wide "
    "bounds, or state the `modulus` of f."
)
_NOT_CONVEX = (
    "f is not convex, or less strongly so than `modulus` says: between two points of the run it "
    "fell below its tangent. Nothing can be proved of the answer."
)


class Minimize(Problem):
    """Minimise f(x) + g(x) over a pytree x.

    The gap is a proof if g bounds or penalises every entry of x, or if f has a `modulus`. Otherwise
    a run ends at its best point with the status `UNPROVEN`.

    Args:
        f: A smooth convex JAX function of x that returns one number. The arrays that it closes over
            have gradients, and new values of them do not recompile.
        g: A `ConvexFunction` such as `L1` or `Simplex`, or `TotalVariation` along one axis. It may
            be a pytree of them, with one for each block of x. None is zero.
        like: A pytree of arrays, which sets the shapes and the precision of x. The run starts from
            the nearest point at which g is finite.
        modulus: A number μ for which f(x) − μ·‖x‖²/2 is known to be convex.
    """

    f: Closure
    g: ConvexFunction
    like: PyTree
    modulus: Array

    def __init__(
        self, f: Callable[[Any], Any], g: Any = None, *, like: Any, modulus: Any = 0.0
    ) -> None:
        self.like = like = as_start(like)
        self.f, self.g = as_objective(f, like), as_penalty(g, like)
        self.modulus = as_scalar("modulus", modulus, jax.tree.leaves(like)[0].dtype)

    @property
    def dtype(self) -> jnp.dtype:
        return self.modulus.dtype

    def objective(self) -> Objective:
        """The form that the solvers take."""
        return Objective.of(self)

    def has_hessian(self) -> bool:
        """Whether JAX can differentiate f twice."""
        return shapes_of(_has_hessian, self.f, self.like)

    def default_solver(self) -> Solver:
        size = sum(x.size for x in jax.tree.leaves(self.like))
        if size > _FEW_UNKNOWNS or not self.has_hessian():
            return ProximalGradient()
        return Relay(before_newton(), ProximalNewton(), after=max(_FEWEST_STEPS, 4 * size))

    def checks(self) -> list[Check]:
        own = [*each_array(finite, "like", self.like), non_negative("modulus", self.modulus)]
        return own + function_checks("g", self.g)

    def deferred_checks(self) -> list[Check]:
        at = self.objective().start(None)

        def explain() -> str:
            value = np.asarray(at.value)
            found = "it is NaN" if np.isnan(value) else f"it is {value}"
            return (
                "f and its gradient must be finite at the start, but "
                f"{'its gradient is not' if np.isfinite(value) else found}. "
                "Give a `like` at which they are."
            )

        return [*each_array(no_nan, "f", self.f), Check(at.is_finite, explain)]

    def may_be_proven(self) -> bool:
        return bool(_may_be_proven(self))

    def advice(self, status: Status, params: MinimizeParams) -> str:
        if status == Status.INCONSISTENT:
            return _NOT_CONVEX
        if np.abs(flat(params.x)).max() > float(np.finfo(self.dtype).max) ** 0.4:
            return "x has grown beyond all bounds, so there is probably no minimum."
        if status == Status.UNPROVEN:
            return f"Small residuals, no proof. {_COARSE if self.may_be_proven() else _REMEDY}"
        if status in (Status.OUT_OF_STEPS, Status.STALLED) and not self.may_be_proven():
            return f"{status.advice} There may be no minimum. {_REMEDY}"
        return status.advice

    def as_params(self, params: Any) -> MinimizeParams:
        def convert(like: Array, given: Any) -> Array:
            return as_shaped("x", given, like.shape, like.dtype, "as in `like`")

        x = params.x if isinstance(params, MinimizeParams) else params
        return MinimizeParams(jax.tree.map(convert, self.like, x))

    def examine(self, params: MinimizeParams) -> Finding:
        return examine(self.objective(), flat(params.x))

    def least_scale(self) -> float:
        return 0.0  # Each finding has a floor of its own, from the rounding at its point.

    def face(self, params: MinimizeParams) -> Face:
        return MinimizeFace.at(self, params)


def _has_hessian(f: Closure, x: PyTree) -> bool:
    try:
        jax.jvp(jax.grad(f), (x,), (x,))
    except (NotImplementedError, TypeError, ValueError):
        return False
    return True


@compiled
def _may_be_proven(problem: Minimize) -> Array:
    horizon = Horizon.of(problem.objective())
    return (problem.modulus > 0) | (horizon is None or ~jnp.any(horizon.free))
