"""Our whole public call, from NumPy or SciPy arrays to NumPy arrays."""

from typing import NamedTuple

import jax
import numpy as np

import jaxopt_bregman as jb

from .cases import Task
from .certificate import GAP, POWER, Fits


class Answer(NamedTuple):
    """The fits on all samples, and a cross-validation's mean held-out loss at each penalty."""

    fits: Fits
    converged: bool
    held_out: np.ndarray | None = None


def build(task: Task) -> jb.GLM:
    """The constructor, which copies or converts X."""
    X, y, intercept, family, size = task.case
    own = {"power": POWER} if family == "tweedie" else {}
    own |= {"groups": np.arange(X.shape[1]) // size} if size > 1 else {}
    return jb.GLM(X, y, family=family, l1=task.grid[0], fit_intercept=intercept, **own)


def call(task: Task, tol: float = GAP) -> Answer:
    """`solve`, `path` or `cross_validate`, with every other option at its default."""
    problem, over = build(task), {"l1": task.grid}
    if task.folds is not None:
        result = jb.cross_validate(problem, over=over, folds=task.folds, tol=tol)
        params, converged, mean = jax.device_get(
            (result.fits.params, result.converged, result.mean)
        )
        return Answer(Fits(*params), converged.all(), mean)
    if len(task.grid) > 1:
        solution = jb.path(problem, over=over, tol=tol)
        params, converged = jax.device_get((solution.params, solution.converged))
        return Answer(Fits(*params), converged.all())
    solution = jb.solve(problem, tol=tol)
    params, converged = jax.device_get((solution.params, solution.converged))
    return Answer(Fits(*(x[None] for x in params)), bool(converged))
