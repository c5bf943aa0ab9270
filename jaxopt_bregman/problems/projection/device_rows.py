"""The constraints of a calibration whose columns are large and on an accelerator, and stay there.

The columns are kept as they were given, beside their centres in float64. Every sum over them is
taken in float64, as NumPy's are for a sample on the host, and only its result is read back.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...core.compilation import compiled_lightly
from ...core.devices import has_float64


def is_finite_column(column: Array) -> bool:
    """Whether `DeviceRows` takes it. Any other column is read, and then used or refused by name."""
    is_real = not jnp.iscomplexobj(column)
    return is_real and has_float64(column) and bool(jnp.isfinite(column).all())


@dataclasses.dataclass(frozen=True)
class DeviceRows:
    """Row k is `factors[k]`·(`columns[k]` − `centres[k]`), or its magnitude if `is_absolute`."""

    columns: tuple[Array, ...]
    centres: np.ndarray
    factors: np.ndarray
    is_absolute: bool = False

    @classmethod
    def of(cls, columns: list[Any], centres: list[float]) -> "DeviceRows":
        """A row of ones, and then the centred columns."""
        ones = jnp.ones_like(columns[0], bool)
        return cls((ones, *columns), np.array([0.0, *centres]), np.ones(1 + len(columns)))

    def zeroed(self, rows: np.ndarray) -> "DeviceRows":
        """With zeros in the rows where `rows` is true."""
        return dataclasses.replace(self, factors=np.where(rows, 0, self.factors))

    def __getitem__(self, rows: slice) -> "DeviceRows":
        parts = self.columns[rows], self.centres[rows], self.factors[rows]
        return DeviceRows(*parts, self.is_absolute)

    def __abs__(self) -> "DeviceRows":
        return dataclasses.replace(self, is_absolute=True)

    def __matmul__(self, weights: np.ndarray) -> np.ndarray:
        return self.factors * self._sums(weights, self.centres, 1, self.is_absolute)

    def moments(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of each row, under weights that sum to one."""
        means = self @ shares
        return means, np.sqrt(self._sums(shares, self.centres + means, 2, False))

    def centred(self) -> Array:
        """The matrix in JAX's default precision, rounded only after centring."""
        dtype = jax.dtypes.canonicalize_dtype(float)
        with jax.enable_x64(True):
            return _centred(self.columns, self.centres, self.factors, dtype)

    def in_numpy(self) -> np.ndarray:
        """The matrix on the host, in float64."""
        return self.factors[:, None] * (np.array(self.columns, float) - self.centres[:, None])

    def _sums(self, weights: np.ndarray, centres: np.ndarray, *options: Any) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(_sums(self.columns, centres, weights, *options))


def _each_centred(columns: tuple[Array, ...], centres: Array) -> list[Array]:
    return [column.astype(np.float64) - centres[k] for k, column in enumerate(columns)]


@compiled_lightly
def _sums(columns: Any, centres: Any, weights: Any, power: int, is_absolute: bool) -> Array:
    terms = ((abs(row) if is_absolute else row) ** power for row in _each_centred(columns, centres))
    return jnp.stack([jnp.sum(term * weights.astype(np.float64)) for term in terms])


@compiled_lightly
def _centred(columns: Any, centres: Any, factors: Any, dtype: Any) -> Array:
    rows = _each_centred(columns, centres)
    return jnp.stack([(factors[k] * row).astype(dtype) for k, row in enumerate(rows)])
