"""How much a fit owes to the particular samples: the bootstrap, and stability selection.

A resample is the whole problem under other weights, so no rows are copied. The weights are made
from a key, one draw at a time unless the draws are solved in batches.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ....core.arrays import concrete
from ....core.compilation import compiled, compiled_lightly, is_plain_call
from ....core.grids import at_point, length_of
from ....core.padding import is_on_one_device, may_pad
from ....core.path import finished_walk, path, walk
from ....core.problem import constant
from ....core.request import Request, make_request
from ....core.solution import Solution
from ....core.solver import Solver
from ..problem import GLM
from .folds import stranded
from .frequencies import Bootstrap, StabilitySelection
from .refits import Refits, penalty_grids, require_glm, reweighted

_POINTS = 30  # Of the default grid of stability selection.


def bootstrap(
    problem: GLM,
    solver: Solver | None = None,
    *,
    draws: int = 200,
    key: Array | None = None,
    batched: bool | int = False,
    tol: ArrayLike | None = None,
    max_steps: int | Array | None = None,
) -> Bootstrap:
    """Fit a `GLM`, at its own penalty, to so many resamples of its rows.

    Args:
        key: For the draws. The default is a fixed one.
        batched: Whether to solve all draws at once, or so many, with shared passes over the data.
            That takes several times as long to compile, and pays on repeated calls for tall data.

    The other arguments, and the errors and warnings, are those of `path`.
    """
    require_glm(problem)
    request, grids = make_request(problem, solver, tol, max_steps), {"l1": problem.l1[None]}

    def keep(fits: Solution) -> Solution:
        return jax.tree.map(lambda x: x[0], fits)

    fits = _refitted(problem, grids, request, _Draws.of(problem, draws, key, False), batched, keep)
    return Bootstrap(
        problem.captioned(fits), _share(_is_selected(problem, fits.params.coef), problem)
    )


def stability_selection(
    problem: GLM,
    solver: Solver | None = None,
    *,
    over: Mapping[str, Any] | None = None,
    draws: int = 100,
    key: Array | None = None,
    batched: bool | int = False,
    tol: ArrayLike | None = None,
    max_steps: int | Array | None = None,
) -> StabilitySelection:
    """Run `path` on so many random halves of a `GLM`'s rows, and count what is selected.

    Without `over`, the problem's own `l1` or `radius` is used. If it has neither, each draw selects
    the first √(0.8·features) to enter its path, or as many groups. At a threshold of 0.9, at most
    one false selection is then expected. The other arguments are those of `bootstrap`.
    """
    require_glm(problem)
    request, halves = (
        make_request(problem, solver, tol, max_steps),
        _Draws.of(problem, draws, key, True),
    )
    shares, most = _shares(problem), np.inf
    if over is None and problem.radius is None and concrete(problem.l1) == 0:
        most = max(math.sqrt(0.8 * shares.sum()), 1)
        over = _grid_reaching(problem, request, halves, shares, 2 * most)
    grids = penalty_grids(problem, {"l1": problem.l1[None]} if over is None else over)

    def keep(fits: Solution) -> tuple[Array, Array]:
        return _is_selected(problem, fits.params.coef), fits.status == 0

    chosen, converged = _refitted(problem, grids, request, halves, batched, keep)
    xp = np if may_pad((chosen, shares)) else jnp
    chosen, converged = xp.asarray(chosen), xp.asarray(converged).all(axis=0)
    if most < np.inf:  # A draw keeps the last selection at which few enough had entered.
        entered = (xp.cumsum(chosen, axis=1) > 0).astype(shares.dtype) @ shares
        last = xp.maximum(xp.sum(entered <= most + 1e-3, axis=1, keepdims=True) - 1, 0)
        chosen = xp.take_along_axis(
            chosen, xp.minimum(xp.arange(_POINTS)[None], last)[..., None], 1
        )
    mean = (chosen.any(axis=1).mean(axis=0, dtype=shares.dtype) * shares).sum()
    summary = jax.tree.map(jnp.asarray, (mean, shares.sum(), converged))
    return StabilitySelection(
        grids, _share(chosen, problem), summary[0], summary[1], summary[2], problem.names
    )


class _Draws(eqx.Module):
    """Resamples of the rows that have a weight: `halves` of them, or as many with replacement."""

    key: Array
    used: Array
    count: int = eqx.field(static=True)
    halves: bool = eqx.field(static=True)

    @classmethod
    def of(cls, problem: GLM, count: int, key: Array | None, halves: bool) -> "_Draws":
        if not isinstance(count, int | np.integer) or count < 2:
            raise ValueError(f"draws must be an integer of at least 2, but is {count!r}.")
        weights = problem.sample_weight
        used: Any = np.ones(len(problem.y), bool) if weights is None else weights > 0
        return cls(jax.random.key(0) if key is None else key, used, int(count), halves)

    def counts(self, problem: GLM, draw: Any) -> Any:
        """How often each sample is in it. An outcome that it lacks is put back."""
        own, data = _drawn(self.key, draw, self.used, self.halves), constant(problem)
        xp = np if may_pad((own, data)) else jnp
        return xp.where(stranded(xp, data, xp.asarray(own)[None])[0], 1, xp.asarray(own))


@compiled_lightly
def _drawn(key: Array, draw: Array, used: Array, halves: bool) -> Array:
    numbers, size = jnp.arange(len(used), dtype=jnp.int32), jnp.sum(used, dtype=jnp.int32)
    key = jax.random.fold_in(key, draw)
    if halves:
        order = jnp.lexsort((jax.random.bits(key, used.shape, jnp.uint32), ~used))
        return jnp.zeros_like(numbers).at[order].set((numbers < size // 2).astype(jnp.int32))
    places = jax.random.randint(key, used.shape, 0, size, jnp.int32)
    times = jnp.zeros_like(numbers).at[places].add((numbers < size).astype(jnp.int32))
    return jnp.where(used, times[jnp.cumsum(used, dtype=jnp.int32) - 1], 0)


def _refitted(
    problem: GLM,
    grids: dict[str, Array],
    request: Request,
    draws: _Draws,
    batched: bool | int,
    keep: Callable[[Solution], Any],
) -> Any:
    """What is to be kept of each draw's path, with a leading axis for the draws."""
    numbers = np.arange(draws.count, dtype=np.int32)
    if batched:
        return jax.vmap(keep)(_in_batches(problem, grids, request, draws, batched))
    if not is_on_one_device((problem, grids, request, draws)):
        return jax.vmap(keep)(_in_one_loop(problem, grids, request, draws))
    refits, kept = Refits(problem, grids, request), []
    for k in numbers:
        fits = refits.path(draws.counts(problem, k), f"In draw {k}: ", depth=1)
        kept.append(keep(jax.device_get(refits.cropped(fits))))
    return jax.device_put(jax.tree.map(lambda *each: np.stack(each), *kept))


@compiled
def _in_one_loop(
    problem: GLM, grids: dict[str, Array], request: Request, draws: _Draws
) -> Solution:
    def fitted(draw: Array) -> Solution:
        return walk(reweighted(problem, draws.counts(problem, draw)), grids, request)

    return jax.lax.map(fitted, jnp.arange(draws.count, dtype=jnp.int32))


def _in_batches(
    problem: GLM, grids: dict[str, Array], request: Request, draws: _Draws, batched: bool | int
) -> Solution:
    over, points = {"sample_weight": _all_weights(problem, draws)}, []
    options: dict[str, Any] = {"tol": request.options.tol, "max_steps": request.options.max_steps}
    for k in range(length_of(grids)):
        own = at_point(problem, {name: grid[k] for name, grid in grids.items()})
        fits = path(own, request.solver, over=over, batched=batched, **options)
        points.append(dataclasses.replace(fits, caption=None))
    return jax.tree.map(lambda *each: jnp.stack(each, axis=1), *points)


@compiled_lightly
def _all_weights(problem: GLM, draws: _Draws) -> Array:
    def weights(draw: Array) -> Any:
        return reweighted(problem, draws.counts(problem, draw)).sample_weight

    return jax.lax.map(weights, jnp.arange(draws.count, dtype=jnp.int32))


def _shares(problem: GLM) -> Any:
    """What each feature counts for: its share of its group, or nothing if it is unpenalised."""
    data = constant((problem.penalty_factor, problem.groups and problem.groups.codes))
    xp, width = np if is_plain_call(data) else jnp, problem.X.shape[1]
    shares = (xp.ones(width) if data[0] is None else xp.asarray(data[0]) > 0).astype(problem.dtype)
    if data[1] is None:
        return shares
    codes = xp.asarray(data[1])
    sizes = np.bincount(codes, shares) if xp is np else jnp.bincount(codes, shares, length=width)
    return shares / xp.maximum(sizes[codes], 1).astype(problem.dtype)


def _grid_reaching(
    problem: GLM, request: Request, halves: _Draws, shares: Any, count: float
) -> dict[str, Any]:
    """From `l1_max` down to where so many candidates have entered, on a trial half."""
    trial = constant(reweighted(problem, halves.counts(problem, np.int32(halves.count))))
    if not is_plain_call(trial):
        raise ValueError("Under jit or vmap, stability_selection needs an l1, a radius or `over`.")
    top = float(trial.l1_max())
    for decades in range(
        1, 7
    ):  # Each trial has as many points as the result, and shares its program.
        grid = (top * np.logspace(0, -decades, _POINTS)).astype(problem.dtype)
        fits = finished_walk(trial, {"l1": jax.device_put(grid)}, request)
        enough = _is_selected(problem, fits.params.coef) @ shares >= min(count, shares.sum() - 0.5)
        if enough.any():
            break
    return {
        "l1": top
        * np.logspace(0, -decades * max(np.argmax(enough) or _POINTS, 2) / (_POINTS - 1), _POINTS)
    }


def _is_selected(problem: GLM, coef: Any) -> Any:
    if isinstance(coef, jax.Array) and may_pad(coef):
        coef = np.asarray(coef)
    return (coef != 0).any(axis=-1) if problem._classes else coef != 0


def _share(chosen: Any, problem: GLM) -> Array:
    return jnp.asarray(chosen.mean(axis=0, dtype=problem.dtype))
