"""Choosing a GLM's penalty by cross-validation.

A fold is the whole problem with zero weight on its held-out samples. So all folds, and the fit on
all data, share one compiled program and one matrix.
"""

import operator
import warnings
from collections.abc import Callable, Mapping
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ....core.compilation import compiled, is_plain_call
from ....core.devices import is_at_hand, numpy_if_at_hand
from ....core.grids import length_of
from ....core.padding import may_pad, standard_length
from ....core.path import walk
from ....core.problem import constant
from ....core.request import Request, make_request
from ....core.solution import Solution
from ....core.solver import Solver
from ....core.status import Status
from ....numerics.matrices.queries import is_plain
from ..problem import GLM
from .folds import describe_stranded, fold_masks, stranded
from .metrics import (
    Score,
    more_is_better,
    name_of,
    needs_all_rows,
    require_metric,
    scored,
    scored_by_function,
)
from .refits import Refits, penalty_grids, require_glm, reweighted
from .validation_curve import CrossValidation

_STRETCH = 1e-2  # What an extension does to the last penalty of a grid.
_MOST_EXTENSIONS = 4
_FLAT = 1e-3  # An extension that improves the metric by a smaller share is the last.

MetricName = Literal["deviance", "mse", "mae", "error", "auc", "concordance"]


def cross_validate(
    problem: GLM,
    solver: Solver | None = None,
    *,
    over: Mapping[str, Any] | None = None,
    folds: Any = 5,
    metric: MetricName | Callable[..., Any] = "deviance",
    key: Array | None = None,
    tol: ArrayLike | None = None,
    max_steps: int | Array | None = None,
) -> CrossValidation:
    """Run `path` with each fold left out, and score the fits on what was left out.

    Args:
        over: The default grid is extended downwards while its last point is the best. If the
            least penalty of a given grid is the best, there is a warning.
        folds: Their number; or a whole number for each sample's fold; or a pair of masks or
            counts (train, test), each with a row for every fold. A number draws folds at random,
            with the classes in even proportions.
        metric: "deviance", "mse", "mae", "error" (the share misclassified), "auc", "concordance",
            or a loss `metric(y, predicted)`. That also gets `sample_weight` if there are weights,
            and is maximised if its name ends in "_score".
        key: For the draw of the folds. The default is a fixed one.

    The other arguments, and the errors and warnings, are those of `path`.
    """
    require_glm(problem)
    request = make_request(problem, solver, tol, max_steps)
    grids = penalty_grids(problem, problem.default_path() if over is None else over)
    return validated(problem, grids, request, fold_masks(problem, folds, key), metric, over is None)


def validated(
    problem: GLM, grids: dict[str, Any], request: Request, folds: Any, metric: Any, extends: bool
) -> CrossValidation:
    """For `folds` as two tables. It `extends` only a grid that falls evenly in the logarithm."""
    require_metric(metric, problem.family)
    data = constant(problem)
    if not is_plain_call(constant((data, grids, request, folds))):
        folds = _completed(jnp, folds, stranded(jnp, data, folds[0]))
        return _result(problem, grids, *_together(problem, grids, request, folds, metric), metric)
    xp = np if is_at_hand(data.y, folds) else jnp
    if (rows := stranded(xp, data, folds[0])).any():
        warnings.warn(describe_stranded(data, np.asarray(rows)), stacklevel=3)
        folds = _completed(xp, folds, rows)
    tried, before = (grids, *_one_by_one(problem, grids, request, folds, metric)), None
    for left in range(_MOST_EXTENSIONS * extends, -1, -1):
        result = _result(problem, tried[0], tried[1], tried[2], metric)
        best = _best_at_the_end(constant(result))
        if best is None or (before is not None and abs(best - before) <= _FLAT * abs(best)):
            return result
        if left:
            # As many points from the top again, so that the program and the warm starts serve.
            factors = (_STRETCH ** np.linspace(0, 1, length_of(grids))).astype(problem.dtype)
            grids, before = {name: grid * factors for name, grid in grids.items()}, best
            tried = _joined(tried, (grids, *_one_by_one(problem, grids, request, folds, metric)))
    warnings.warn(
        "The least penalty of the grid is the best, so a smaller one may be better still. Extend "
        "the grid, or fit without a penalty.",
        stacklevel=3,
    )
    return result


def _joined(old: tuple, new: tuple) -> tuple:
    """Grids, fits and scores, followed by those of the new points that lie below the old."""
    last, values = (np.sum(list(constant(own[0]).values()), axis=0) for own in (old, new))
    first, xp = int(np.sum(values >= last[-1] * (1 - 1e-4))), np if may_pad((old, new)) else jnp

    def join(a: Any, b: Any) -> Any:
        return xp.concatenate([a, xp.asarray(b)[first:]]) if np.ndim(a) else a

    return jax.device_put(jax.tree.map(join, old, new))


def _completed(xp: Any, folds: tuple[Any, Any], rows: Any) -> tuple[Any, Any]:
    """With these samples moved to the training sets."""
    train, test = folds
    return xp.where(rows, xp.ones_like(train), train), xp.where(rows, xp.zeros_like(test), test)


def _one_by_one(
    problem: GLM, grids: dict[str, Array], request: Request, folds: Any, metric: Any
) -> tuple[Solution, list[Score]]:
    """Only one fold's coefficients are held at a time."""
    refits, (train, test), scores = Refits(problem, grids, request), folds, []
    fits = refits.cropped(refits.path(np.ones(len(problem.y), bool), "", depth=2))
    data, test, rows = refits.data, refits.grown(test), None
    if is_plain(data.X) and not needs_all_rows(problem, metric):
        rows = _held_out_rows(numpy_if_at_hand(test).astype(bool))
    for k, counts in enumerate(train):
        own = refits.path(counts, f"Without fold {k}: ", depth=2)
        if callable(metric):
            is_weighted = problem.sample_weight is not None
            scores.append(scored_by_function(data, own, test[k], metric, is_weighted))
        else:
            held = None if rows is None else rows[k]
            scores.append(scored(data, own, refits.grown(counts), test[k], held, metric))
        del own
    if not any(np.asarray(constant(score.weight)) for score in scores):
        raise ValueError(
            f"No fold holds samples on which the metric {name_of(metric)!r} has a value. Take "
            "fewer folds, or another metric."
        )
    return fits, scores


@compiled
def _together(
    problem: GLM, grids: dict[str, Array], request: Request, folds: Any, metric: Any
) -> tuple[Solution, Score]:
    """All paths in one loop, so that a caller's jit compiles the solver once."""
    train, test = folds
    counts = jnp.concatenate([jnp.ones_like(train[:1]), train])
    runs = jax.lax.map(lambda own: walk(reweighted(problem, own), grids, request), counts)
    fits, rest = (jax.tree.map(operator.itemgetter(k), runs) for k in (0, slice(1, None)))
    return fits, jax.lax.map(
        lambda own: scored(problem, own[0], own[1], own[2], None, metric), (rest, train, test)
    )


def _held_out_rows(test: Any) -> Any:
    """For each fold, some rows that include the held-out ones, if a copy of those is small."""
    most, even = int(test.sum(axis=1).max()), -(-test.shape[1] // len(test))
    most = even if most <= even else standard_length(most, 4)  # Similar folds share a program.
    if 3 * most > test.shape[1] + 2:
        return None
    return (~test).argsort(axis=1, stable=True)[:, :most].astype(np.int32)


def _result(
    problem: GLM, grids: dict[str, Array], fits: Solution, scores: Any, metric: Any
) -> CrossValidation:
    arguments = grids, fits.status, scores, -1 if more_is_better(metric) else 1
    if may_pad(arguments):
        with np.errstate(all="ignore"):
            summary = jax.device_put(_summary(np, *jax.tree.map(np.asarray, arguments)))
    else:
        summary = _compiled_summary(*arguments)
    return CrossValidation.tree_unflatten(
        name_of(metric), (grids, problem.captioned(fits), *summary)
    )


def _summary(
    xp: Any, grids: dict[str, Array], status: Array, scores: Any, sign: int
) -> tuple[Array, ...]:
    """The fields of a `CrossValidation` from `losses` on, computed by the module `xp`."""
    if isinstance(scores, list):
        scores = jax.tree.map(lambda *each: xp.stack(each), *scores)
    losses, weights = scores.losses, scores.weight[:, None]
    shares, used = weights / xp.sum(weights), weights > 0
    mean = xp.sum(shares * xp.where(used, losses, 0), axis=0)
    spread = xp.sum(shares * xp.where(used, losses - mean[None], 0) ** 2, axis=0)
    error = xp.sqrt(spread / (xp.sum(used, dtype=spread.dtype) - 1)).astype(mean.dtype)
    converged = (status == int(Status.CONVERGED)) & xp.all(scores.converged, axis=0)
    return losses, mean, error, *_choices(xp, *constant((grids, sign * mean, error))), converged


@compiled
def _compiled_summary(*arguments: Any) -> tuple[Array, ...]:
    return _summary(jnp, *arguments)


def _choices(xp: Any, grids: dict[str, Array], mean: Array, error: Array) -> tuple[Array, Array]:
    """Of points that tie, the best is the simplest."""
    mean, keys = xp.where(xp.isnan(mean), xp.inf, mean), _simplicity(xp, grids)
    best = xp.lexsort((*keys, -mean))[-1]
    return best, xp.lexsort((*keys, mean <= mean[best] + xp.nan_to_num(error[best])))[-1]


def _simplicity(xp: Any, grids: dict[str, Array]) -> list[Array]:
    """Keys to sort by. The first of l1, radius, l2 and penalty_factor that varies decides."""
    order = [name for name in ("penalty_factor", "l2", "radius", "l1") if name in grids]
    tables = (xp.asarray(grids[name]).reshape(len(grids[name]), -1) for name in order)
    return [
        x.sum(axis=1) * (-1 if k == "radius" else 1) for k, x in zip(order, tables, strict=True)
    ]


def _best_at_the_end(result: CrossValidation) -> float | None:
    """The best mean, if it is at the least of several penalties, and that one is not zero."""
    keys, best = np.stack(_simplicity(np, result.over)), int(result.best_index)
    at_end = np.lexsort(keys)[0] == best and keys[:, best].any() and np.ptp(keys, axis=1).any()
    return float(np.asarray(result.mean)[best]) if at_end else None
