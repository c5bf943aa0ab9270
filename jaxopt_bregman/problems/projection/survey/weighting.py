"""The projection of a calibration, kept in float64, and its derivative at the answer.

Let weight i count mᵢ times, as it does in a replicate of the sample. The constraints become
Σ mᵢ·xᵢ(y)·aᵢ = b in the multipliers y. Differentiating those that hold with equality, at m = 1,

    ∂(Σ m·x·z)/∂mᵢ = xᵢ·(zᵢ − aᵢ·β),    where β = (A·diag(h)·Aᵀ)⁺·A·diag(h)·z,

for any variable z. Here h is how fast each weight follows its slope, which is zero at a bound, and
β is the derivative of the total in b. These are the influence values of Deville (1999).

In a large sample from the population that the targets describe, h is the same at the answer as at
the reference. Deville and Särndal (1992), and R's survey, take it at the reference, and so does
`calibrate`. The arms of a study are no such samples, so `balance` takes it at the answer.
"""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ....core.compilation import compiled_lightly
from ....core.devices import has_float64
from ....core.padding import padded
from ....core.request import make_request
from ..device_rows import DeviceRows
from ..face import ProjectionFace
from ..problem import BregmanProjection

_REDUNDANT = 1e-12  # An eigenvalue of the Hessian with a unit diagonal, beside the largest.
_BLOCK = 2**20  # Entries.


class Weighting(NamedTuple):
    """The arguments of `BregmanProjection` in NumPy.

    Attributes:
        sizes: How much each weight adds to the size of the population.
        drift: How the `sides` move with that size, as the reference estimates it.
    """

    reference: np.ndarray
    matrix: Any
    sides: dict[str, Any]
    bounds: Any
    divergence: Any
    sizes: np.ndarray | float
    drift: np.ndarray

    def problem(self, names: list[str] | None = None) -> BregmanProjection:
        options = {"bounds": self.bounds, "divergence": self.divergence, "names": names}
        matrix = self.matrix.centred() if isinstance(self.matrix, DeviceRows) else self.matrix
        return BregmanProjection(self.reference, matrix, **self.sides, **options)

    def shifts(self, counts: np.ndarray) -> np.ndarray:
        """How the sides move if the weights count so many times."""
        return np.multiply.outer((counts - 1) @ (self.sizes * self.reference), self.drift)


@contextlib.contextmanager
def in_float64() -> Iterator[None]:
    """A jackknife replicate can differ from the sample in the sixth digit. A TPU uses the CPU."""
    device = jax.default_device.value if has_float64() else "cpu"
    with jax.enable_x64(True), jax.numpy_dtype_promotion("standard"), jax.default_device(device):
        yield


class Linearization(NamedTuple):
    """`inverse` is (A·diag(h)·Aᵀ)⁺, with zeros for the rows whose entry of `sides` is zero."""

    weighting: Weighting
    multipliers: np.ndarray
    sides: np.ndarray
    rates: np.ndarray
    inverse: np.ndarray

    @classmethod
    def at(cls, weighting: Weighting, multipliers: Any, at_reference: bool) -> "Linearization":
        """On the face of the answer, with h either there or `at_reference`."""
        y: Any = np.asarray(multipliers, float)
        if isinstance(weighting.matrix, DeviceRows):  # Standard errors are worked out in NumPy.
            weighting = weighting._replace(matrix=weighting.matrix.in_numpy())
        with in_float64():
            sides, *both = map(np.asarray, _face(grown_problem(weighting), y))
        rates = both[at_reference][: len(weighting.reference)]
        gram = _gram(weighting.matrix, rates)
        diagonal = np.where(sides != 0, np.diagonal(gram), 0)
        unit = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
        inverse = np.linalg.pinv(unit[:, None] * gram * unit, _REDUNDANT, hermitian=True)
        return cls(weighting, y, sides, rates, unit[:, None] * inverse * unit)

    def coefficients(self, z: np.ndarray) -> np.ndarray:
        """β. A second pass regains the digits that nearly dependent rows have cost."""
        matrix = self.weighting.matrix
        beta = self.inverse @ (matrix @ (self.rates * z))
        return beta + self.inverse @ (matrix @ (self.rates * (z - beta @ matrix)))

    def influence(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The derivative of Σ x·z in how often each weight counts."""
        own, beta = self.weighting, self.coefficients(z)
        return x * (z - beta @ own.matrix) + own.sizes * own.reference * (own.drift @ beta)


def grown_problem(weighting: Weighting) -> BregmanProjection:
    """With more weights that count nowhere, so that samples of similar sizes share programs."""
    problem = weighting.problem()
    return padded(problem, make_request(problem)).problem


@compiled_lightly
def _face(problem: BregmanProjection, y: Array) -> tuple[Array, Array, Array]:
    model = problem.projection()
    objective, slopes = model.objective, model.rows.adjoint(y)
    x = objective.point(slopes)
    here, there = (
        jnp.where(objective.is_free(x), objective.inverse_hessian(point), 0)
        for point in (x, objective.free_point(jnp.zeros_like(slopes)))
    )
    return ProjectionFace.at(model, y).sides, here, there


def _gram(matrix: Any, weights: np.ndarray) -> np.ndarray:
    if not isinstance(matrix, np.ndarray):
        return ((matrix * weights) @ matrix.T).toarray()
    width = max(_BLOCK // len(matrix), 256)
    blocks = (slice(start, start + width) for start in range(0, len(weights), width))
    return np.sum([(matrix[:, k] * weights[k]) @ matrix[:, k].T for k in blocks], axis=0)
