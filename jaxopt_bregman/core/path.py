"""`path`: a sequence of related problems, each started from the last solution."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .arrays import concrete
from .compilation import compiled, is_plain_call
from .devices import explaining_memory, is_at_hand, numpy_if_at_hand
from .driver import DEFERRED
from .grids import as_grids, at_point, length_of
from .implicit import differentiable
from .lean import lean_request
from .outcome import raise_or_warn
from .padding import padded
from .problem import Problem, constant
from .progress import shown
from .request import Request, make_request
from .running import run
from .solution import Solution
from .solver import Solver
from .status import has_answer, is_refusal
from .stretches import stretches
from .walks.batches import InBatches
from .walks.singly import Singly
from .walks.walk import Walk
from .walks.windows import InWindows, window_size
from .widening import finished, may_finish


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
    if not isinstance(batched, int | np.integer) or batched < 0:
        raise ValueError(f"batched must be a bool or a number of points, but is {batched!r}.")
    with shown("path", progress and is_plain_call(constant((problem, over, request)))) as watcher:
        grids = as_grids(problem, problem.default_path() if over is None else over)
        watcher.expect(length_of(grids))
        solutions = finished_walk(problem, grids, request, batched)
        watcher.ended(solutions)
    raise_or_warn_on_path(problem, grids, request, solutions)
    return problem.captioned(solutions)


def finished_walk(
    problem: Problem, grids: dict[str, Array], request: Request, batched: bool | int = False
) -> Solution:
    """`walk`, with all that a plain call can do beyond one program."""
    data, fixed, request = constant((problem, grids, request))
    if not is_plain_call((data, fixed, request)):
        return _at_once(problem, grids, request, batched)
    own = padded(data, request.with_options(progress=False), fixed)
    with explaining_memory(data, fixed):
        data, request, fixed = own.problem.prepared(own.grids), own.request, own.grids
        attempt = request
        if window_size(data, request, frozenset(fixed)):
            attempt = lean_request(at_point(data, _point(fixed, 0)), request)
        *_, (work, _) = stretches(_planned(data, fixed, attempt, batched))
        solutions = own.cropped(_finished(data, fixed, request, work.found))
    if is_plain_call((problem, grids)):
        return solutions
    return _differentiable(problem, grids, solutions, batched is True)


def walk(
    problem: Problem, grids: dict[str, Array], request: Request, batched: bool | int = False
) -> Solution:
    """The path as one traced loop. It neither raises nor warns."""
    data, fixed, request = constant((problem, grids, request))
    task = _planned(data.prepared(fixed), fixed, request, batched)
    return _differentiable(problem, grids, task.proceed(*task.begin(), None).found, batched is True)


_at_once = compiled(walk)


def _planned(
    problem: Problem, grids: dict[str, Array], request: Request, batched: bool | int
) -> Walk:
    count = length_of(grids)
    most = count if isinstance(batched, bool) or not batched else min(int(batched), count)
    if size := min(window_size(problem, request, frozenset(grids)), most):
        legs = -(-count // size)
        return InWindows(problem, request, grids, -(-count // legs))
    return (
        InBatches(problem, request, grids, most) if batched else Singly(problem, request, grids, 1)
    )


@compiled
def _differentiable(
    problem: Problem, grids: dict[str, Array], solutions: Solution, together: bool
) -> Solution:
    def at(point: tuple[dict[str, Array], Solution]) -> Solution:
        return differentiable(at_point(problem, point[0]), point[1])

    return jax.vmap(at)((grids, solutions)) if together else jax.lax.map(at, (grids, solutions))


def _finished(
    problem: Problem, grids: dict[str, Array], request: Request, solutions: Solution
) -> Solution:
    """With the points finished that a lean form has deferred, or that exhausted float32."""
    status = np.asarray(solutions.status)
    if not np.any((status == DEFERRED) | may_finish(problem, request, status)):
        return solutions
    found = jax.tree.map(lambda x: np.array(x) if is_at_hand(x) else x, solutions)
    for index in np.flatnonzero(status == DEFERRED).tolist():
        usable = index > 0 and has_answer(found.status[index - 1])
        again = dataclasses.replace(request, init=_point(found.params, index - int(usable)))
        found = _with_point(found, index, run(at_point(problem, _point(grids, index)), again))
    for index in np.flatnonzero(may_finish(problem, request, found.status)).tolist():
        better = finished(at_point(problem, _point(grids, index)), request, _point(found, index))
        found = _with_point(found, index, better)
    return jax.device_put(found)


def _point(tree: Any, index: int) -> Any:
    """One point of concrete arrays. NumPy takes it without compiling."""
    return jax.tree.map(lambda x: numpy_if_at_hand(x)[index, ...].copy(), tree)


def _with_point(found: Solution, index: int, new: Solution) -> Solution:
    """With one point replaced. NumPy's arrays are overwritten."""

    def put(whole: Any, part: Any) -> Any:
        if isinstance(whole, Array):
            return whole.at[index].set(part)
        whole[index] = part
        return whole

    return jax.tree.map(put, found, new)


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
    values, solution = _point(constant((grids, solutions)), index)
    context = (
        f"{where}{np.count_nonzero(status)} of {status.size} points of the path failed. "
        f"At index {index}: "
    )
    raise_or_warn(at_point(problem, values), request, solution, context, depth=2 + depth)
