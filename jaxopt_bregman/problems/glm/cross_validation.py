"""Choosing a GLM's penalty by cross-validation.

A fold is the whole problem with zero weight on its held-out samples. So all folds, and the fit on
all data, share one compiled program and one matrix.
"""

import dataclasses
import operator
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ...core.compilation import compiled, is_plain_call
from ...core.grids import as_grids
from ...core.padding import grown, may_pad, padded, standard_length
from ...core.path import finished_walk, raise_or_warn_on_path, walk
from ...core.problem import constant
from ...core.request import Request, make_request
from ...core.solution import Solution
from ...core.solver import Solver
from ...core.status import Status
from ...numerics.matrices.queries import is_plain
from .folds import fold_masks
from .problem import GLM


class CrossValidation(NamedTuple):
    """The held-out loss along a path. It is half the deviance, which is zero for a perfect fit.

    Attributes:
        over: The values that were tried.
        fits: The path on all samples.
        losses: A row for each fold, and a column for each point of the path.
        mean: The loss over all folds, with its `standard_error`.
        best_index: The point with the least mean.
        one_se_index: The most penalised point within one standard error of that.
        converged: Whether every solve at a point did.
    """

    over: dict[str, Array]
    fits: Solution
    losses: Array
    mean: Array
    standard_error: Array
    best_index: Array
    one_se_index: Array
    converged: Array

    @property
    def best(self) -> dict[str, Array]:
        """The values at `best_index`."""
        return {name: grid[self.best_index] for name, grid in self.over.items()}

    @property
    def one_se(self) -> dict[str, Array]:
        """The values at `one_se_index`."""
        return {name: grid[self.one_se_index] for name, grid in self.over.items()}

    def solution(self, index: ArrayLike | None = None) -> Solution:
        """The fit on all samples at a point, by default the best."""
        index = self.best_index if index is None else index
        return jax.tree.map(lambda x: x[index], self.fits)


def cross_validate(
    problem: GLM,
    solver: Solver | None = None,
    *,
    over: Mapping[str, Any] | None = None,
    folds: Any = 5,
    key: Array | None = None,
    tol: ArrayLike | None = None,
    max_steps: int | Array | None = None,
) -> CrossValidation:
    """Run `path` with each fold left out, and compare the losses on what was left out.

    Args:
        folds: Their number; or the fold of each sample, counted from 0; or a pair of masks
            (train, test), each with a row for every fold. A number draws folds at random, with the
            classes in even proportions.
        key: For that draw. The default is a fixed one.

    The other arguments, and the errors and warnings, are those of `path`.
    """
    if not isinstance(problem, GLM):
        raise TypeError(f"problem must be a GLM, not {type(problem).__name__}.")
    request = make_request(problem, solver, tol, max_steps)
    grids = as_grids(problem, problem.default_path() if over is None else over)
    if not set(grids) <= {*problem.penalty_fields, "radius"}:
        raise ValueError(f"over must vary only penalties or the radius, but varies {list(grids)}.")
    train, test = fold_masks(problem, folds, key)
    traced = not is_plain_call(constant((problem, grids, request, train, test)))
    fits, folds = (_together if traced else _one_by_one)(problem, grids, request, train, test)
    arguments = problem, grids, fits.status, folds, test
    if not may_pad(arguments):
        return CrossValidation(grids, fits, *_compiled_summary(*arguments))
    with np.errstate(all="ignore"):
        summary = _summary(np, *jax.tree.map(np.asarray, arguments))
    return CrossValidation(grids, fits, *jax.device_put(summary))


class _Fold(NamedTuple):
    """What is kept of a fold's path."""

    losses: Array
    converged: Array


def _one_by_one(
    problem: GLM, grids: dict[str, Array], request: Request, train: Any, test: Any
) -> tuple[Solution, list[_Fold]]:
    """Only one fold's coefficients are held at a time. Only the first that fails is reported."""
    standard, rows = padded(problem, request, grids), None
    data, xp = standard.problem, np if may_pad((problem, train, test)) else jnp
    if standard.crop is not None:
        test = grown(test, (len(data.y),), False)
    if is_plain(data.X):
        train, test = np.asarray(train), np.asarray(test)
        rows = _held_out_rows(test)

    def fitted(mask: Any, where: str | None) -> Solution:
        own = dataclasses.replace(problem, sample_weight=_weighted(xp, problem, mask))
        solved = own
        if standard.crop is not None:
            weights = grown(own.sample_weight, (len(data.y),))
            solved = dataclasses.replace(data, sample_weight=weights)
        fits = finished_walk(solved, standard.grids, request)
        if where is not None and np.asarray(constant(fits.status)).any():
            raise_or_warn_on_path(own, grids, request, standard.cropped(fits), where, depth=2)
        return fits

    fits, folds, failed = fitted(np.ones(len(problem.y), bool), ""), [], False
    for k, mask in enumerate(train):
        own = fitted(mask, None if failed else f"Without fold {k}: ")
        folds.append(_scored(data, own, test[k], None if rows is None else rows[k]))
        failed |= bool(np.asarray(constant(own.status)).any())
        del own
    return standard.cropped(fits), folds


@compiled
def _together(
    problem: GLM, grids: dict[str, Array], request: Request, train: Array, test: Array
) -> tuple[Solution, _Fold]:
    """All paths in one loop, so that a caller's jit compiles the solver once."""

    def fitted(mask: Array) -> Solution:
        own = dataclasses.replace(problem, sample_weight=_weighted(jnp, problem, mask))
        return walk(own, grids, request)

    runs = jax.lax.map(fitted, jnp.insert(train, 0, True, axis=0))
    fits, rest = (jax.tree.map(operator.itemgetter(k), runs) for k in (0, slice(1, None)))
    return fits, jax.lax.map(lambda own: _scored(problem, own[0], own[1], None), (rest, test))


def _weighted(xp: Any, problem: GLM, mask: Any) -> Any:
    """The weights of the samples in the mask, computed by the module `xp`."""
    weights = problem.sample_weight
    return mask.astype(problem.dtype) if weights is None else xp.where(mask, weights, 0)


def _held_out_rows(test: np.ndarray) -> np.ndarray | None:
    """For each fold, some rows that include the held-out ones, if a copy of those is small."""
    most, even = int(test.sum(axis=1).max()), -(-test.shape[1] // len(test))
    most = even if most <= even else standard_length(most, 4)  # Similar folds share a program.
    if 3 * most > test.shape[1] + 2:
        return None
    return np.argsort(~test, axis=1, kind="stable")[:, :most].astype(np.int32)


@compiled
def _scored(problem: GLM, fits: Solution, test: Array, rows: np.ndarray | None) -> _Fold:
    own = dataclasses.replace(problem, sample_weight=_weighted(jnp, problem, test))
    if rows is not None:
        names = ("X", "y", "sample_weight", *(() if own.offset is None else ("offset",)))
        own = dataclasses.replace(own, **{name: getattr(own, name)[rows] for name in names})
    model = own.linear_model()
    losses = jax.vmap(lambda x: model.loss.deviance(model.predict(own.to_vector(x))))(fits.params)
    return _Fold(jnp.where(jnp.isnan(fits.value), jnp.nan, losses), fits.converged)


def _summary(
    xp: Any, problem: GLM, grids: dict[str, Array], status: Array, folds: Any, test: Array
) -> tuple[Array, ...]:
    """The fields of a `CrossValidation` from `losses` on, computed by the module `xp`."""
    if isinstance(folds, list):
        folds = jax.tree.map(lambda *each: xp.stack(each), *folds)
    losses, weights = folds.losses, test.astype(problem.dtype)
    if problem.sample_weight is not None:
        weights = xp.where(test, problem.sample_weight[None], 0)
    totals = problem.y.sum(axis=1) if problem.y.ndim == 2 else xp.ones_like(problem.y)
    shares = xp.sum(weights * totals[None], axis=1, keepdims=True)
    shares, used = shares / xp.sum(shares), shares > 0
    mean = xp.sum(shares * xp.where(used, losses, 0), axis=0)
    spread = xp.sum(shares * xp.where(used, losses - mean[None], 0) ** 2, axis=0)
    error = xp.sqrt(spread / (xp.sum(used, dtype=spread.dtype) - 1)).astype(mean.dtype)
    converged = (status == int(Status.CONVERGED)) & xp.all(folds.converged, axis=0)
    return losses, mean, error, *_choices(xp, *constant((grids, mean, error))), converged


@compiled
def _compiled_summary(*arguments: Any) -> tuple[Array, ...]:
    return _summary(jnp, *arguments)


def _choices(xp: Any, grids: dict[str, Array], mean: Array, error: Array) -> tuple[Array, Array]:
    """The first of l1, radius, l2 and penalty_factor that varies says which point is simpler."""
    grids, mean, error = jax.tree.map(xp.asarray, (grids, mean, error))
    order = (name for name in ("penalty_factor", "l2", "radius", "l1") if name in grids)
    keys = [
        grids[name].reshape(len(mean), -1).sum(axis=1) * (-1 if name == "radius" else 1)
        for name in order
    ]
    best = xp.argmin(xp.where(xp.isnan(mean), xp.inf, mean))
    return best, xp.lexsort((*keys, mean <= mean[best] + error[best]))[-1]
