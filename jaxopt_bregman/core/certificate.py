"""What examining a point proves: |value − optimum| <= gap. Each family derives its own gap."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class Certificate(NamedTuple):
    """What `certify` proves about an answer.

    Attributes:
        value: The objective at the answer.
        gap: The optimum lies within this of `value`.
        infeasibility: The largest violation of a constraint, each on its own scale.
    """

    value: Array
    gap: Array
    infeasibility: Array

    @property
    def error(self) -> Array:
        """The smallest `tol` at which this counts as converged; infinite if it is not finite."""
        error = jnp.maximum(self.gap / jnp.maximum(1, jnp.abs(self.value)), self.infeasibility)
        return jnp.where(jnp.isfinite(self.value) & ~jnp.isnan(error), error, jnp.inf)


class Finding(NamedTuple):
    """What examining a point shows: its certificate, and any proof that no solution exists."""

    certificate: Certificate
    unbounded: Array
    infeasible: Array

    @classmethod
    def of(
        cls,
        value: Array,
        gap: Array,
        infeasibility: Array | float = 0.0,
        *,
        unbounded: Array | bool = False,
        infeasible: Array | bool = False,
    ) -> "Finding":
        """Build one. No gap is reported below the rounding of `value` itself."""
        gap = jnp.maximum(gap, jnp.finfo(value.dtype).eps * jnp.abs(value))
        certificate = Certificate(value, gap, jnp.asarray(infeasibility, value.dtype))
        return cls(certificate, jnp.asarray(unbounded), jnp.asarray(infeasible))
