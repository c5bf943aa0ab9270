"""What a look at concrete data shows about the stages that a solver will need."""

from typing import Any, NamedTuple

import numpy as np

from ...core.devices import numpy_if_at_hand, read_slice
from ...numerics.whitening import weakness_limit
from .divergences import KL, Divergence, LogKL
from .rows import SAMPLED_COLUMNS

_MAX_ROWS, _COLUMNS = 128, 1024  # The look must cost much less than a solve.
_MARGIN = 4  # The rows are weighted otherwise at the answer than at the start.
# Sweeps were seen to crawl where the logarithms of the cells span over 500, and not below 300.
_WIDE_SPAN, _CELLS = 300, 4096


class Forecast(NamedTuple):
    """The defaults are right for any data.

    Attributes:
        equalities: Whether each row's two limits are known to be the same.
        may_force: Whether a row with a limit of zero may have entries of only one sign.
        may_be_weak: Whether the rows may be redundant or nearly so. A wrong guess costs time only.
    """

    equalities: bool = False
    may_force: bool = True
    may_be_weak: bool = True


def forecast_of(A: Any, lower: Any, upper: Any, reference: Any, divergence: Divergence) -> Forecast:
    """For a `BregmanProjection` of these, which may be invalid."""
    sample = read_slice(A, np.s_[:, :: -(-A.shape[1] // SAMPLED_COLUMNS)])
    mixed = (sample.min(axis=1) < 0) & (sample.max(axis=1) > 0)
    weights = read_slice(reference, _sampled(A)) if isinstance(divergence, KL) else 1.0
    if isinstance(divergence, LogKL):
        with np.errstate(all="ignore"):
            weights = np.exp(weights - float(numpy_if_at_hand(reference).max()))
    return Forecast(
        equalities=bool(np.all(lower == upper)),
        may_force=bool(np.any(((lower == 0) | (upper == 0)) & ~mixed)),
        may_be_weak=may_be_weak(A, weights),
    )


def _sampled(A: Any) -> slice:
    return np.s_[:: -(-A.shape[1] // _COLUMNS)]


def may_be_weak(A: Any, weights: Any = 1.0) -> bool:
    """Whether the `_sampled` columns, so weighted, show a row that earlier ones nearly explain."""
    if len(A) > _MAX_ROWS:
        return True
    with np.errstate(all="ignore"):
        sample = read_slice(A, (slice(None), _sampled(A))) * np.sqrt(weights, dtype=float)
        # Not by BLAS, whose threads would go on spinning on the cores that the solve needs.
        gram = np.einsum("ik,jk->ij", sample, sample)
        unit = np.diagonal(gram) ** -0.5
        try:
            basis = np.linalg.inv(np.linalg.cholesky(unit[:, None] * gram * unit))
        except np.linalg.LinAlgError:
            return True
        return not _MARGIN * np.square(basis).sum(axis=1).max() < weakness_limit(A.dtype)


def spans_widely(table: Any, log: bool) -> bool:
    """Whether some cells are so far apart that the table may nearly fall into blocks."""
    stride = table.size // _CELLS | 1  # An odd one meets more columns.
    cells = np.asarray(numpy_if_at_hand(table).ravel()[::stride])
    logs = cells[np.isfinite(cells)] if log else np.log(cells[cells > 0])
    return logs.size > 0 and float(logs.max()) - float(logs.min()) > _WIDE_SPAN
