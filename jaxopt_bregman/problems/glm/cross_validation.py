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
from ...core.path import finished_walk, raise_or_warn_on_path, walk
from ...core.problem import constant
from ...core.request import Request, make_request
from ...core.solution import Solution
from ...core.solver import Solver
from ...numerics.matrices.queries import is_plain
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
    train, test = _masks(problem, folds, jax.random.key(0) if key is None else key)
    traced = not is_plain_call(constant((problem, grids, request, train, test)))
    fits, folds = (_together if traced else _one_by_one)(problem, grids, request, train, test)
    return CrossValidation(grids, fits, *_summary(problem, grids, fits.converged, folds, test))


class _Fold(NamedTuple):
    """What is kept of a fold's path."""

    losses: Array
    converged: Array


def _one_by_one(
    problem: GLM, grids: dict[str, Array], request: Request, train: Any, test: Any
) -> tuple[Solution, list[_Fold]]:
    """Only one fold's coefficients are held at a time. Only the first that fails is reported."""
    rows = None
    if is_plain(problem.X):
        train, test = np.asarray(train), np.asarray(test)
        rows = _held_out_rows(test)

    def fitted(mask: Any, where: str | None) -> Solution:
        own = dataclasses.replace(problem, sample_weight=_weighted(problem, mask))
        fits = finished_walk(own, grids, request)
        if where is not None:
            raise_or_warn_on_path(own, grids, request, fits, where, depth=2)
        return fits

    fits, folds, failed = fitted(np.ones(len(problem.y), bool), ""), [], False
    for k, mask in enumerate(train):
        own = fitted(mask, None if failed else f"Without fold {k}: ")
        folds.append(_scored(problem, own, test[k], None if rows is None else rows[k]))
        failed |= bool(np.asarray(constant(own.status)).any())
        del own
    return fits, folds


@compiled
def _together(
    problem: GLM, grids: dict[str, Array], request: Request, train: Array, test: Array
) -> tuple[Solution, _Fold]:
    """All paths in one loop, so that a caller's jit compiles the solver once."""

    def fitted(mask: Array) -> Solution:
        own = dataclasses.replace(problem, sample_weight=_weighted(problem, mask))
        return walk(own, grids, request)

    runs = jax.lax.map(fitted, jnp.insert(train, 0, True, axis=0))
    fits, rest = (jax.tree.map(operator.itemgetter(k), runs) for k in (0, slice(1, None)))
    return fits, jax.lax.map(lambda own: _scored(problem, own[0], own[1], None), (rest, test))


def _masks(problem: GLM, folds: Any, key: Array) -> tuple[Any, Any]:
    samples = len(problem.y)
    if isinstance(folds, tuple) and len(folds) == 2 and np.ndim(folds[0]) == 2:
        train, test = (jnp.asarray(mask, bool) for mask in folds)
        if not (train.shape == test.shape and len(test) >= 2 and test.shape[1] == samples):
            raise ValueError(
                f"folds must be two masks of shape (at least 2, {samples}), but they have the "
                f"shapes {train.shape} and {test.shape}."
            )
        return train, test
    given = np.asarray(folds)
    integers = given.dtype.kind in "iu"
    if integers and given.ndim == 0 and 2 <= given <= samples:
        count, labels = int(given), _drawn(problem, int(given), key)
    elif integers and given.shape == (samples,) and given.min() >= 0 and np.ptp(given) > 0:
        count, labels = int(given.max()) + 1, jnp.asarray(given, jnp.int32)
    else:
        raise ValueError(
            f"folds must be a number from 2 to {samples}, or {samples} integers from 0 that name "
            f"at least two folds, but is {folds!r}."
        )
    test = jax.nn.one_hot(labels, count, dtype=bool, axis=0)
    return ~test, test


@compiled
def _drawn(problem: GLM, count: int, key: Array) -> Array:
    """Deal out the samples in random order, class by class, and those without weight last."""
    y, samples = problem.y, len(problem.y)
    classes = jnp.argmax(y, axis=1) if y.ndim == 2 else (y > 0) & (problem.family != "gaussian")
    unused = jnp.zeros(samples) if problem.sample_weight is None else problem.sample_weight == 0
    order = jnp.lexsort((jax.random.permutation(key, samples), classes, unused))
    return jnp.argsort(order) % count


def _weighted(problem: GLM, mask: Array) -> Array:
    weights = problem.sample_weight
    return mask.astype(problem.dtype) if weights is None else jnp.where(mask, weights, 0)


def _held_out_rows(test: np.ndarray) -> np.ndarray | None:
    """For each fold, some rows that include the held-out ones, if a copy of those is small."""
    most = max(int(test.sum(axis=1).max()), 1)
    if 3 * most > test.shape[1] + 2:
        return None
    return np.argsort(~test, axis=1, kind="stable")[:, :most].astype(np.int32)


@compiled
def _scored(problem: GLM, fits: Solution, test: Array, rows: np.ndarray | None) -> _Fold:
    own = dataclasses.replace(problem, sample_weight=_weighted(problem, test))
    if rows is not None:
        names = ("X", "y", "sample_weight", *(() if own.offset is None else ("offset",)))
        own = dataclasses.replace(own, **{name: getattr(own, name)[rows] for name in names})
    model = own.linear_model()
    losses = jax.vmap(lambda x: model.loss.deviance(model.predict(own.to_vector(x))))(fits.params)
    return _Fold(jnp.where(jnp.isnan(fits.value), jnp.nan, losses), fits.converged)


@compiled
def _summary(
    problem: GLM, grids: dict[str, Array], converged: Array, folds: Any, test: Array
) -> tuple[Array, ...]:
    """The fields of a `CrossValidation` from `losses` on."""
    if isinstance(folds, list):
        folds = jax.tree.map(lambda *each: jnp.stack(each), *folds)
    losses, weights = folds.losses, jax.vmap(lambda mask: _weighted(problem, mask))(test)
    totals = problem.y.sum(axis=1) if problem.y.ndim == 2 else jnp.ones_like(problem.y)
    shares = jnp.sum(weights * totals[None], axis=1, keepdims=True)
    shares, used = shares / jnp.sum(shares), shares > 0
    mean = jnp.sum(shares * jnp.where(used, losses, 0), axis=0)
    spread = jnp.sum(shares * jnp.where(used, losses - mean[None], 0) ** 2, axis=0)
    error = jnp.sqrt(spread / (jnp.sum(used, dtype=spread.dtype) - 1))
    best, one_se = _choices(*constant((grids, mean, error)))
    return losses, mean, error, best, one_se, converged & jnp.all(folds.converged, axis=0)


def _choices(grids: dict[str, Array], mean: Array, error: Array) -> tuple[Array, Array]:
    """The first of l1, radius, l2 and penalty_factor that varies says which point is simpler."""
    order = (name for name in ("penalty_factor", "l2", "radius", "l1") if name in grids)
    keys = [
        grids[name].reshape(len(mean), -1).sum(axis=1) * (-1 if name == "radius" else 1)
        for name in order
    ]
    best = jnp.argmin(jnp.where(jnp.isnan(mean), jnp.inf, mean))
    return best, jnp.lexsort((*keys, mean <= mean[best] + error[best]))[-1]
