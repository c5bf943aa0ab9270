"""Paths of one GLM under many weights. They share one compiled program and one matrix."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ....core.grids import as_grids
from ....core.padding import grown, may_pad, padded
from ....core.path import finished_walk, raise_or_warn_on_path
from ....core.problem import constant
from ....core.request import Request
from ....core.solution import Solution
from ..problem import GLM


class Refits:
    """For a plain call. `data` is the problem as it is solved, which may be padded."""

    def __init__(self, problem: GLM, grids: dict[str, Array], request: Request) -> None:
        self._given, self._standard = (problem, grids, request), padded(problem, request, grids)
        self.data, self.cropped = self._standard.problem, self._standard.cropped
        self._has_warned = False

    def grown(self, counts: Any) -> Any:
        """With zeros for the rows of any padding."""
        return counts if self._standard.crop is None else grown(counts, (len(self.data.y),))

    def path(self, counts: Any, where: str, depth: int) -> Solution:
        """With each sample taken so often. Only the first path that fails is reported.

        `where` opens that report, which is `depth` calls below a public one.
        """
        problem, grids, request = self._given
        own = solved = reweighted(problem, counts)
        if self._standard.crop is not None:
            solved = dataclasses.replace(self.data, sample_weight=self.grown(own.sample_weight))
        fits = finished_walk(solved, self._standard.grids, request)
        if not self._has_warned and np.asarray(constant(fits.status)).any():
            raise_or_warn_on_path(own, grids, request, self.cropped(fits), where, depth + 1)
            self._has_warned = True
        return fits


def reweighted(problem: GLM, counts: Any) -> GLM:
    """With each sample taken so often."""
    weights, xp = problem.sample_weight, np if may_pad((problem, counts)) else jnp
    counts = xp.asarray(counts).astype(problem.dtype)
    if weights is not None:
        counts *= xp.where(counts > 0, xp.asarray(weights), 0)
    return dataclasses.replace(problem, sample_weight=counts)


def require_glm(problem: Any) -> None:
    """Refuse any other problem."""
    if not isinstance(problem, GLM):
        raise TypeError(f"problem must be a GLM, not {type(problem).__name__}.")


def penalty_grids(problem: GLM, over: Mapping[str, Any]) -> dict[str, Array]:
    """The argument `over`, checked."""
    grids = as_grids(problem, over)
    if not set(grids) <= {*problem.penalty_fields, "radius"}:
        raise ValueError(f"over must vary only penalties or the radius, but varies {list(grids)}.")
    return grids
