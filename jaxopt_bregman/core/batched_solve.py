"""Many solves on shared data at once, without all of them waiting for the slowest.

Under `vmap` a finished element costs as much as a running one. So once only a quarter still run,
they go on as a smaller batch. That compiles the loop twice, which pays only on large data.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from .compilation import SMALL
from .driver import RUNNING, Run, begin, finish, iterate
from .implicit import differentiable
from .problem import Problem, constant
from .request import Request
from .solution import Solution

_FEWEST = 4  # Products with fewer vectors than this cost the same: one pass over the matrix.
_AXIS = "points"


def solve_batch(build: Callable[[PyTree], Problem], values: PyTree, request: Request) -> Solution:
    """Solve `build(point)` for each point along the leading axis of `values`."""
    request, fixed = constant((request, values))
    solver, options = request.solver, request.options
    count, first = len(jax.tree.leaves(values)[0]), build(jax.tree.map(lambda x: x[0], fixed))
    size = sum(x.size for x in jax.tree.leaves(first) if eqx.is_array(x))
    stragglers = count // 4 if count >= 4 * _FEWEST and size > SMALL else 0

    def few_left(run: Run) -> Array:
        return jax.lax.psum((run.status == RUNNING).astype(jnp.int32), _AXIS) <= stragglers

    def start(point: PyTree) -> Run:
        problem = constant(build(point))
        run = begin(problem, solver, solver.init(problem, request.init, tol=options.tol), options)
        return iterate(problem, solver, run, options, request.checks(problem), pause=few_left)

    def go_on(point: PyTree, run: Run) -> Run:
        problem = constant(build(point))
        return iterate(problem, solver, run, options, request.checks(problem))

    def end(point: PyTree, run: Run) -> Solution:
        problem = build(point)
        return differentiable(problem, finish(constant(problem), run))

    runs = jax.vmap(start, axis_name=_AXIS)(fixed)
    if stragglers:
        slow = jnp.argsort(runs.status != RUNNING)[:stragglers]
        ended = jax.vmap(go_on)(*jax.tree.map(lambda x: x[slow], (fixed, runs)))
        runs = jax.tree.map(lambda x, new: x.at[slow].set(new), runs, ended)
    return jax.vmap(end)(values, runs)
