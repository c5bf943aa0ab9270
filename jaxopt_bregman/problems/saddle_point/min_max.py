"""min over x, max over y of g(x) + f(x, y) − h(y), for a smooth convex-concave f."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree

from ...convex.envelope import EnvelopeFace, Term
from ...convex.function import ConvexFunction, starting_point
from ...convex.validation import as_function, function_checks
from ...core.arrays import as_float, shared_dtype
from ...core.certificate import Finding
from ...core.checks import Check, each_array, no_nan
from ...core.closure import Closure
from ...core.problem import Face, Problem
from ...core.solver import Solver
from ...core.status import Status
from ...numerics.algebra import inner, scale
from ...solvers.mirror_prox import MirrorProx
from ...solvers.mirror_prox.smooth_saddle import SmoothSaddle
from .certificate import examine_min_max
from .params import SaddleParams, as_pair
from .units import step_units


class MinMax(Problem):
    """min over x, max over y of g(x) + f(x, y) − h(y), over pytrees.

    The gap is finite if each of g and h is a bounded set or grows faster than linearly.

    Args:
        f: A JAX function with two derivatives, convex in x and concave in y. That is not checked.
        g: A `ConvexFunction` of x, such as a set, or a pytree of them with one for each block.
        h: The same for y.
        like: A pair (x, y) of pytrees of arrays, which sets the shapes and the precision.
    """

    f: Closure
    g: ConvexFunction
    h: ConvexFunction

    def __init__(self, f: Callable[[Any, Any], Any], g: Any, h: Any, *, like: Any = None) -> None:
        self.f = f if isinstance(f, Closure) else _traced(f, like)
        x, y = self.f.arguments
        self.g, self.h = as_function("g", g, x, self.dtype), as_function("h", h, y, self.dtype)

    @property
    def dtype(self) -> jnp.dtype:
        return self.f.result.dtype

    def default_solver(self) -> Solver:
        return MirrorProx()

    def smooth_saddle(self) -> SmoothSaddle:
        """The form that `MirrorProx` takes."""
        return _Saddle(self)

    def checks(self) -> list[Check]:
        sides = function_checks("g", self.g) + function_checks("h", self.h)
        return each_array(no_nan, "f", self.f) + sides

    def advice(self, status: Status, params: SaddleParams) -> str:
        if status in (Status.OUT_OF_STEPS, Status.STALLED):
            return f"{status.advice} If the gap is infinite, give x and y bounded sets."
        return status.advice

    def as_params(self, params: Any) -> SaddleParams:
        x, y = self.f.arguments
        return as_pair("MinMax", params, (x, y))

    def examine(self, params: SaddleParams) -> Finding:
        return examine_min_max(self.f, self.g, self.h, params)

    def least_scale(self) -> float:
        return 0.0  # Each finding has a floor of its own, from the rounding at its point.

    def face(self, params: SaddleParams) -> Face:
        slopes, hessian = jax.linearize(jax.grad(self.f, (0, 1)), *params)
        flat, unravel = ravel_pytree(params)
        probe = jax.random.normal(jax.random.key(0), flat.shape, flat.dtype)
        image = hessian(*unravel(probe))
        bend = jnp.sqrt(inner(image, image) / inner(probe, probe))
        step = 1 / jnp.where(bend > 0, bend, 1)
        return _Face((SaddleParams(*params), (scale(-1, slopes[0]), slopes[1])), (step, step))


def _traced(f: Any, like: Any) -> Closure:
    if not callable(f):
        raise TypeError(f"f must be a JAX function of x and y, but is {f!r}.")
    if not isinstance(like, tuple | list) or len(like) != 2:
        raise ValueError("like must be a pair (x, y) of arrays, or of pytrees of arrays.")
    dtype = shared_dtype(*jax.tree.leaves(like))
    x, y = jax.tree.map(lambda v: jax.ShapeDtypeStruct(as_float("like", v).shape, dtype), like)
    traced = Closure(lambda x, y: jnp.asarray(f(x, y), dtype), x, y)
    if traced.result.shape != ():
        raise ValueError(f"f must return one number, not the shape {traced.result.shape}.")
    return traced


class _Saddle(SmoothSaddle):
    problem: MinMax

    def functions(self) -> tuple[ConvexFunction, ConvexFunction]:
        return self.problem.g, self.problem.h

    def gradients(self, x: PyTree, y: PyTree) -> tuple[PyTree, PyTree]:
        return jax.grad(self.problem.f, (0, 1))(x, y)

    def start(self, params: SaddleParams | None) -> tuple[PyTree, PyTree]:
        zeros = jax.tree.map(jnp.zeros_like, self.problem.f.arguments)
        x, y = map(starting_point, self.functions(), zeros, params or (None, None))
        return x, y

    def step_units(self, x: PyTree, y: PyTree) -> tuple[Array, Array]:
        return step_units(self.problem.f, self.functions(), (x, y))

    def answer(self, x: PyTree, y: PyTree) -> tuple[SaddleParams, Finding]:
        return SaddleParams(x, y), self.problem.examine(SaddleParams(x, y))


class _Face(EnvelopeFace):
    """The variable is the pair (x, y). The step of both envelopes is about 1/‖∇²f‖."""

    def objective(self, problem: Any, x: SaddleParams) -> tuple[Array, list[Term]]:
        return problem.f(*x), [Term(problem.g, x.x), Term(problem.h, x.y, -1)]

    def params(self, problem: Any, point: Any) -> SaddleParams:
        return point[0]
