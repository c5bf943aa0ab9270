"""The result of a cross-validation."""

from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ....core.compilation import is_plain_call
from ....core.frames import aligned
from ....core.solution import Solution


class _Fields(NamedTuple):
    over: dict[str, Array]
    fits: Solution
    losses: Array
    mean: Array
    standard_error: Array
    best_index: Array
    one_se_index: Array
    converged: Array


@jax.tree_util.register_pytree_with_keys_class
class CrossValidation(_Fields):
    """A held-out metric along a path: by default half the deviance, which a perfect fit makes zero.

    Attributes:
        over: The values that were tried.
        fits: The path on all samples.
        losses: The metric, with a row for each fold and a column for each point of the path.
        mean: That over all folds, with its `standard_error`.
        best_index: The point with the least mean, or for "auc" and "concordance" the greatest.
        one_se_index: The most penalised point within one standard error of that.
        converged: Whether every solve at a point did.
        metric: Its name. It is not among the fields that unpack.
    """

    metric: str = "deviance"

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

    def __repr__(self) -> str:
        if not (eqx.is_array(self.mean) and self.mean.ndim == 1 and is_plain_call(self)):
            return super().__repr__()
        own, rows = jax.device_get(self), []
        grids = {name: grid for name, grid in own.over.items() if grid.ndim == 1}
        for title, k in ("best", own.best_index), ("one_se", own.one_se_index):
            numbers = *(grid[k] for grid in grids.values()), own.mean[k], own.standard_error[k]
            size = np.count_nonzero(own.fits.params.coef[k])
            rows.append([title, str(k), *(f"{x:.4g}" for x in numbers), str(size)])
        counts = (
            f"{len(own.losses)} folds, {own.converged.sum()} of {len(own.mean)} points converged"
        )
        titles = ["", "index", *grids, self.metric, "s.e.", "non-zero"]
        return "\n".join([f"CrossValidation({counts})", *aligned([titles, *rows])])

    def _replace(self, **changes: Any) -> Self:  # type: ignore[override]
        return self.tree_unflatten(self.metric, super()._replace(**changes))

    def tree_flatten_with_keys(self) -> tuple[list, str]:
        """As a pytree, with the name of the metric as its static part."""
        keyed = [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in self._fields]
        return keyed, self.metric

    @classmethod
    def tree_unflatten(cls, metric: str, fields: Any) -> Self:
        """The reverse of `tree_flatten_with_keys`."""
        self = cls(*fields)
        self.metric = metric
        return self
