"""The results of resampling."""

from collections.abc import Hashable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ....core.arrays import concrete
from ....core.frames import aligned
from ....core.solution import Solution
from ..names import Names
from ..params import GLMParams

_SHOWN = 30


class Bootstrap(eqx.Module):
    """The fits to resamples of the rows, drawn with replacement (Efron, 1979).

    A penalty shrinks each fit, so these describe the penalised estimate. They are no confidence
    statement about the true coefficients unless the penalty is negligible.

    Attributes:
        fits: A `Solution` with a leading axis for the draws.
        frequency: For each feature, the share of the draws in which its coefficient is not zero.
    """

    fits: Solution
    frequency: Array

    @property
    def standard_error(self) -> GLMParams:
        """The standard deviation of each parameter over the draws."""
        return jax.tree.map(lambda x: jnp.std(x, axis=0, ddof=1), self.fits.params)

    def interval(self, level: float = 0.95) -> tuple[GLMParams, GLMParams]:
        """The percentiles between which this share of the draws lies."""
        if not 0 < level < 1:
            raise ValueError(f"level must be between 0 and 1, but is {level!r}.")
        low, high = (
            jax.tree.map(lambda x, q=q: jnp.quantile(x, q, axis=0), self.fits.params)
            for q in ((1 - level) / 2, (1 + level) / 2)
        )
        return low, high

    def __repr__(self) -> str:
        coef = concrete(self.fits.params.coef) if eqx.is_array(self.frequency) else None
        if coef is None or self.frequency.ndim != 1:
            return f"Bootstrap(frequency={self.frequency!r})"
        columns = {"frequency": np.asarray(self.frequency)}
        if coef.ndim == 2:
            low, high = np.quantile(coef, [0.025, 0.975], axis=0)
            columns |= {
                "mean": coef.mean(0),
                "s.e.": coef.std(0, ddof=1),
                "2.5%": low,
                "97.5%": high,
            }
        head = f"Bootstrap({len(coef)} draws, {np.sum(np.asarray(self.fits.converged))} converged)"
        return _table(head, self.fits.caption, columns)


class StabilitySelection(eqx.Module):
    """How often each feature is selected on a random half (Meinshausen and Bühlmann, 2010).

    Attributes:
        over: The penalties that were tried.
        frequencies: A row for each of those, and a column for each feature.
        mean_selected: How many features a draw selects at any of the penalties, on average.
        candidates: How many it could have. Both count groups, and leave out unpenalised features.
        converged: Whether every solve at a penalty did.
    """

    over: dict[str, Array]
    frequencies: Array
    mean_selected: Array
    candidates: Array
    converged: Array
    caption: Names | None = eqx.field(static=True)

    @property
    def frequency(self) -> Array:
        """For each feature, the largest of its `frequencies`."""
        return jnp.max(self.frequencies, axis=-2)

    def selected(self, threshold: float = 0.9) -> list[Hashable]:
        """The names of the features whose `frequency` is at least the threshold."""
        frequency = np.asarray(self.frequencies).max(axis=0)
        names = (self.caption or Names()).features(len(frequency))
        return [names[k] for k in np.flatnonzero(frequency >= frequency.dtype.type(threshold))]

    def false_selections(self, threshold: float = 0.9) -> Array:
        """A bound on the expected number of `selected` that are noise, if that is exchangeable."""
        if not 0.5 < threshold <= 1:
            raise ValueError(f"threshold must be above 0.5 and at most 1, but is {threshold!r}.")
        return self.mean_selected**2 / ((2 * threshold - 1) * self.candidates)

    def __repr__(self) -> str:
        table = concrete(self.frequencies) if eqx.is_array(self.frequencies) else None
        if table is None or table.ndim != 2:
            return f"StabilitySelection(frequencies={self.frequencies!r})"
        head = f"StabilitySelection({len(table)} penalties, {self.mean_selected:.3g} per draw)"
        return _table(head, self.caption, {"frequency": table.max(axis=0)})


def _table(head: str, names: Names | None, columns: dict[str, np.ndarray]) -> str:
    """The features that are selected most often."""
    frequency = columns["frequency"]
    features, order = (
        (names or Names()).features(len(frequency)),
        np.argsort(-frequency, kind="stable"),
    )
    cells = [[str(features[k]), *(f"{x[k]:.4g}" for x in columns.values())] for k in order[:_SHOWN]]
    rest = [f"  ({len(order) - _SHOWN} more)"] * (len(order) > _SHOWN)
    return "\n".join([head, *aligned([["", *columns], *cells]), *rest])
