"""Whether answers are accurate, by the NumPy certificate."""

import functools
import warnings

import numpy as np

from . import ours
from .cases import Task
from .certificate import GAP, Fits, certified, lower_bounds, objectives, within


class Judge:
    """The tests for one task. A cross-validation is judged by its fits on all samples."""

    def __init__(self, task: Task) -> None:
        self.task = task

    def certified(self, fits: Fits) -> bool:
        """Whether each answer's own residual proves it within GAP of the optimum."""
        task = self.task
        return len(fits.coef) == len(task.grid) and certified(task.case, task.grid, fits)

    def near_optimal(self, fits: Fits) -> bool:
        """Whether each objective is within GAP of the optimum, which asks less."""
        task = self.task
        complete = len(fits.coef) == len(task.grid)
        return complete and within(objectives(task.case, task.grid, fits), self._optimum)

    def require(self, answer: ours.Answer) -> None:
        """Raise unless a dual point proves each of our answers: its own, or a better one."""
        if not answer.converged:
            raise RuntimeError(f"{self.task.label}: our solver did not converge.")
        if not (self.certified(answer.fits) or self.near_optimal(answer.fits)):
            raise RuntimeError(f"{self.task.label}: the NumPy certificate rejects our answer.")

    @functools.cached_property
    def _optimum(self) -> np.ndarray:
        """Lower bounds from a tighter, untimed solve.

        Those from our timed answers may be GAP too low, which would leave a peer no allowance.
        """
        task = self.task._replace(folds=None)
        for tol in (1e-8, 1e-10, 1e-12):
            with warnings.catch_warnings(action="ignore"):  # Only the check below matters.
                fits = ours.call(task, tol).fits
            bounds = lower_bounds(task.case, task.grid, fits)
            if within(objectives(task.case, task.grid, fits), bounds, GAP / 20):
                return bounds
        raise RuntimeError(f"{task.label}: the bound on the optimum is too loose to judge by.")
