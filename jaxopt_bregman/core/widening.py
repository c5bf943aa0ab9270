"""Finishing in float64 a plain call that float32 could not finish.

The answer is rounded back to float32, and its certificate is that of the rounded params: their own
value, against the better of their own dual bound and that of the float64 answer.
"""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from .arrays import as_float
from .certificate import Certificate
from .closure import Closure
from .compilation import compiled_lightly
from .devices import explaining_memory, has_float64
from .padding import may_pad
from .problem import Problem
from .relay import strongest
from .request import Request
from .running import joined_history, run_lean_first
from .solution import Solution
from .status import Status, has_answer

_EPS = float(np.finfo(np.float32).eps)
_PRECISION_LIMITED = Status.STALLED, Status.UNPROVEN, Status.NON_FINITE


def may_finish(problem: Problem, request: Request, status: Array | np.ndarray) -> np.ndarray:
    """Which of these runs float64 could help."""
    codes = np.asarray(status)
    if problem.dtype != np.float32 or not codes.any():
        return np.zeros(status.shape, bool)
    possible = all(x.can_widen for x in jax.tree.leaves(problem, _is_closure) if _is_closure(x))
    possible &= has_float64(problem)
    possible &= float(request.options.tol) >= 8 * _EPS  # Or float32 could not show it.
    limited = np.isin(codes, _PRECISION_LIMITED) & possible
    return limited & (limited.any() and problem.may_be_proven())


def finished(problem: Problem, request: Request, first: Solution) -> Solution:
    """For a plain call: a better solution if float64 finds one, and otherwise the first."""
    if not may_finish(problem, request, first.status):
        return first
    left = np.asarray(request.options.max_steps) - np.asarray(first.num_steps)
    start = first.params if np.isfinite(first.value) else None
    request = dataclasses.replace(
        request.with_options(max_steps=left), init=start, solver=strongest(request.solver)
    )
    try:
        with explaining_memory(), jax.enable_x64(True), jax.numpy_dtype_promotion("standard"):
            second = _in_float64(problem, request, first)
    except MemoryError:  # The first solution still has a true gap, and says that it is unfinished.
        return first
    if second is not first and first.history is not None:
        second = dataclasses.replace(second, history=joined_history(first, second))
    return second


def _in_float64(problem: Problem, request: Request, first: Solution) -> Solution:
    wide, again = _cast((problem, request), np.float64)
    if wide.dtype != np.float64:  # A user's operator insists on its precision.
        return first
    if type(wide).widened is not Problem.widened:
        wide = _widened(wide)
    second, better = _rounded(wide, again.options.tol, run_lean_first(wide, again), first)
    return second if better else first


@compiled_lightly
def _widened(problem: Problem) -> Problem:
    return problem.widened()


@compiled_lightly
def _rounded(
    problem: Problem, tol: Array, exact: Solution, first: Solution
) -> tuple[Solution, Array]:
    """The float64 solution in float32, and whether it improves on the first."""
    narrow = _cast(exact.params, np.float32)
    # Without the barrier XLA deletes the two casts on a GPU, and other params are certified.
    params = _cast(jax.lax.optimization_barrier(narrow), np.float64)
    value, gap, infeasibility = problem.examine(params).certificate
    gap = jnp.fmin(gap, exact.gap + jnp.abs(value - exact.value))
    # In float32, rounding `value` costs as much as it does in a float32 run, and no more.
    gap = (1 + _EPS) * jnp.maximum(gap, _EPS * jnp.minimum(jnp.abs(value), exact.scale))
    rounded = Certificate(*_cast((value, gap, infeasibility, exact.scale), np.float32))
    unfinished = jnp.where(exact.converged, int(Status.STALLED), exact.status)
    converged = has_answer(exact.status) & (rounded.error <= tol)
    second = Solution(
        narrow,
        *rounded,
        status=jnp.where(converged, int(Status.CONVERGED), unfinished),
        num_steps=first.num_steps + exact.num_steps,
        history=_cast(exact.history, np.float32),
        scale=rounded.scale,
    )
    before = Certificate(first.value, first.gap, first.infeasibility, rounded.scale)
    # Rounded totals can contradict each other, so a verdict of infeasibility is not taken over.
    better = has_answer(exact.status) & (rounded.error < before.error)
    better |= exact.status == int(Status.UNBOUNDED)
    better &= jnp.abs(value) < np.finfo(np.float32).max
    # An answer that turns on the last digit of the data is not that of the data that were meant.
    return second, better & ~(_EPS * problem.sensitivity(exact.params) > exact.scale)


def _cast(tree: PyTree, dtype: Any) -> PyTree:
    """Every float in another precision. One that is finite stays so."""
    largest = float(np.finfo(dtype).max)

    def cast(x: Any) -> Any:
        if _is_closure(x):
            return x.widened()
        if not eqx.is_inexact_array(x):
            return x
        if x.dtype.itemsize < np.dtype(dtype).itemsize and may_pad(x):  # NumPy compiles nothing.
            return as_float("data", np.asarray(x), dtype)
        if x.dtype.itemsize > np.dtype(dtype).itemsize:
            x = jnp.where(jnp.isfinite(x), jnp.clip(x, -largest, largest), x)
        return x.astype(dtype)

    return jax.tree.map(cast, tree, is_leaf=_is_closure)


def _is_closure(part: Any) -> bool:
    return isinstance(part, Closure)
