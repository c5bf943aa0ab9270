"""`path`: a sequence of related problems, each started from the last solution."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .arrays import as_float, concrete
from .batched_solve import solve_batch
from .compilation import compiled, is_plain_call
from .control_flow import select
from .driver import DEFERRED, drive
from .implicit import differentiable
from .lean import lean_request
from .outcome import raise_or_warn
from .padding import padded
from .problem import Problem, constant
from .request import Request, make_request
from .solution import Solution
from .solve import run
from .solver import Solver
from .status import has_answer, is_refusal
from .widening import finished, may_finish
from .windows import solve_windows, window_size


def path(
    problem: Problem,
    solver: Solver | None = None,
    *,
    over: Mapping[str, Any] | None = None,
    tol: ArrayLike | None = None,
    max_steps: int | Array | None = None,
    init: Any = None,
    history: bool = False,
    progress: bool = False,
    batched: bool | int = False,
) -> Solution:
    """Solve `problem` for each value of some of its arguments, in order, with warm starts.

    `over` maps argument names to arrays with a common leading axis, for example `{"l1": grid}`;
    several names move together, and a dotted name such as "g.weights" reaches inside an argument.
    The default is the problem's own grid. The other options are those of `solve` and apply to each
    point. Every field of the result gains the leading axis.

    With `batched=True`, all points are solved at once. They share each pass over the data, but all
    take as long as the slowest. A number solves so many at once, each batch starting from the last.
    A path over the penalties of a `GLM` or `MaxEnt` has both the warm starts and the shared passes
    in any case, and goes from the strongest penalty down. There a number only limits the points
    that are held at once.
    """
    request = make_request(problem, solver, tol, max_steps, init, history, progress)
    grids = as_grids(problem, problem.default_path() if over is None else over)
    if not isinstance(batched, int | np.integer) or batched < 0:
        raise ValueError(f"batched must be a bool or a number of points, but is {batched!r}.")
    if batched and not window_size(problem, request, frozenset(grids)):
        size = _length(grids) if batched is True else min(int(batched), _length(grids))
        solutions = _finished(problem, grids, request, _in_batches(problem, grids, request, size))
    else:
        most = None if isinstance(batched, bool) else int(batched)
        solutions = finished_walk(problem, grids, request, most)
    raise_or_warn_on_path(problem, grids, request, solutions)
    return solutions


def finished_walk(
    problem: Problem, grids: dict[str, Array], request: Request, most: int | None = None
) -> Solution:
    """`walk`, compiled, with all that a plain call can do beyond one program."""
    own = padded(problem, request, grids)
    problem, request, grids, _ = own
    attempt = request
    if window_size(problem, request, frozenset(grids)) and is_plain_call((problem, grids)):
        first = {name: np.asarray(grid)[0] for name, grid in grids.items()}
        attempt = lean_request(_replaced(problem, first), request)
    return own.cropped(_finished(problem, grids, request, _in_turn(problem, grids, attempt, most)))


def _finished(
    problem: Problem, grids: dict[str, Array], request: Request, solutions: Solution
) -> Solution:
    """With the points finished that a plain call has deferred, or that exhausted float32."""
    for index in np.flatnonzero(concrete(solutions.status) == DEFERRED):
        values, own = _point((grids, solutions), index)
        before = _point(solutions, index - 1) if index else own
        init = (before if has_answer(before.status) else own).params
        again = run(_replaced(problem, values), dataclasses.replace(request, init=init))
        solutions = _with_point(solutions, index, again)
    for index in np.flatnonzero(may_finish(problem, request, solutions.status)):
        values, own = _point((grids, solutions), index)
        better = finished(_replaced(problem, values), request, own)
        solutions = _with_point(solutions, index, better)
    return solutions


@compiled
def _point(tree: Any, index: ArrayLike) -> Any:
    return jax.tree.map(lambda x: x[index], tree)


@compiled
def _with_point(solutions: Solution, index: ArrayLike, point: Solution) -> Solution:
    return jax.tree.map(lambda x, new: x.at[index].set(new), solutions, point)


def raise_or_warn_on_path(
    problem: Problem,
    grids: dict[str, Array],
    request: Request,
    solutions: Solution,
    where: str = "",
    depth: int = 0,
) -> None:
    """Raise or warn for the worst point of a concrete path, `depth` calls below a public one."""
    status = concrete(solutions.status)
    if status is None or not status.any():
        return
    refused = is_refusal(status)
    index = int(np.argmax(refused if refused.any() else status != 0))
    values, solution = jax.tree.map(lambda x: x[index], (grids, solutions))
    context = (
        f"{where}{np.count_nonzero(status)} of {status.size} points of the path failed. "
        f"At index {index}: "
    )
    raise_or_warn(_replaced(problem, values), request, solution, context, depth=2 + depth)


def falling_factors(num: int, min_ratio: float, dtype: jnp.dtype) -> Array:
    """`num` factors from one down to `min_ratio`, evenly spaced in logarithm."""
    if not 0 < min_ratio <= 1:
        raise ValueError(f"min_ratio must be in (0, 1], but is {min_ratio}.")
    if num < 1:
        raise ValueError(f"num must be at least 1, but is {num}.")
    return float(min_ratio) ** jnp.linspace(0, 1, num, dtype=dtype)


def as_grids(problem: Problem, over: Mapping[str, Any]) -> dict[str, Array]:
    """The argument `over`, checked and in the problem's precision."""
    names = [f.name for f in dataclasses.fields(problem) if not f.metadata.get("static")]
    inside = jax.tree.leaves_with_path(eqx.filter(problem, eqx.is_inexact_array))
    names += [name for path, _ in inside if len(path) > 1 and (name := _dotted(path))]
    if not isinstance(over, Mapping) or not over or not set(over) <= set(names):
        given = list(over) if isinstance(over, Mapping) else type(over).__name__
        raise ValueError(f"over must map some of {names} to their values, but is {given}.")
    grids = {name: as_float(f"over[{name!r}]", over[name], problem.dtype) for name in over}
    lengths = {len(grid) if grid.ndim else 0 for grid in grids.values()}
    if len(lengths) > 1 or 0 in lengths:
        shapes = {name: grid.shape for name, grid in grids.items()}
        raise ValueError(f"over needs arrays with one non-empty leading axis, but has {shapes}.")
    return grids


def _length(grids: Mapping[str, Array]) -> int:
    """The number of points, which `as_grids` has found to be the same in every grid."""
    return len(next(iter(grids.values())))


def _dotted(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")


def _replaced(problem: Problem, values: Mapping[str, Array]) -> Problem:
    """The problem with new arguments, or new arrays inside them, checked by its constructor."""
    inside = {name: value for name, value in values.items() if "." in name}
    problem = jax.tree.map_with_path(lambda path, x: inside.get(_dotted(path), x), problem)
    return dataclasses.replace(problem, **{k: x for k, x in values.items() if k not in inside})


@compiled
def _in_batches(problem: Problem, grids: dict[str, Array], request: Request, size: int) -> Solution:
    def batch(init: Any, grids: dict[str, Array]) -> tuple[Any, Solution]:
        own = dataclasses.replace(request, init=init)
        solutions = solve_batch(lambda values: _replaced(problem, values), grids, own)
        last = jax.tree.map(lambda x: x[-1], constant(solutions))
        usable = has_answer(last.status)
        return init if init is None else select(usable, last.params, init), solutions

    count = _length(grids)
    if size == count:
        return batch(request.init, grids)[1]
    # The last batch is filled up with copies of the last point.
    order = np.minimum(np.arange(-(-count // size) * size), count - 1).reshape(-1, size)
    start = _start(problem, grids, constant(request))[1]
    _, solutions = jax.lax.scan(batch, start, {name: grid[order] for name, grid in grids.items()})
    return jax.tree.map(lambda x: x.reshape(order.size, *x.shape[2:])[:count], solutions)


def _start(problem: Problem, grids: dict[str, Array], request: Request) -> tuple[Any, Any]:
    """The solver's first state at the first point, and its params."""
    first = constant(_replaced(problem, {name: grid[0] for name, grid in grids.items()}))
    state = request.solver.init(first, request.init, tol=request.options.tol)
    params = request.solver.params(first, state)
    return state, jax.tree.map(lambda x: jnp.where(jnp.isnan(x), 0, x), params)


def walk(
    problem: Problem, grids: dict[str, Array], request: Request, most: int | None = None
) -> Solution:
    """The warm-started path, with at `most` so many points at once. It neither raises nor warns."""
    request = constant(request)
    size = min(window_size(problem, request, frozenset(grids)), most or _length(grids))
    return _in_windows(problem, grids, request, size) if size else _singly(problem, grids, request)


def _in_windows(problem: Problem, grids: dict[str, Array], request: Request, size: int) -> Solution:
    data, fixed = constant((problem, grids))
    solutions = solve_windows(lambda values: _replaced(data, values), fixed, request, size)
    if request.lean:  # The loop below would copy the answers.
        return solutions
    return jax.lax.map(
        lambda own: differentiable(_replaced(problem, own[0]), own[1]), (grids, solutions)
    )


def _singly(problem: Problem, grids: dict[str, Array], request: Request) -> Solution:
    solver, options, count = request.solver, request.options, _length(grids)

    def visit(carry: Any, point: tuple[Array, dict[str, Array]]) -> tuple[Any, Solution]:
        (state, params), (index, values) = carry, point
        current = _replaced(problem, values)
        data = constant(current)
        resumed = solver.resume(data, state, frozenset(grids))
        start = solver.init(data, params, tol=options.tol) if resumed is None else resumed
        checks = request.checks(data)
        solution, last = drive(data, solver, start, options, checks, index < count - 1)
        state = state if resumed is None else last
        # A failed point must not spoil the start of the next one.
        usable = has_answer(solution.status)
        return select(usable, (state, solution.params), carry), differentiable(current, solution)

    return jax.lax.scan(visit, _start(problem, grids, request), (jnp.arange(count), grids))[1]


_in_turn = compiled(walk)
