"""What examining a point proves: |value − optimum| <= gap. Each family derives its own gap."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

# The rounding of a value counts towards its gap, unless a constant has made the value this many
# times its scale. That constant must not keep a run from converging.
_DOMINATED = 100


class _Bounds(NamedTuple):
    value: Array
    gap: Array
    infeasibility: Array


@jax.tree_util.register_pytree_node_class
class Certificate(_Bounds):
    """What `certify` proves about an answer. It unpacks as (value, gap, infeasibility).

    Attributes:
        value: The objective at the answer.
        gap: The optimum lies within this of `value`.
        infeasibility: The largest violation of a constraint, each on its own scale.
        scale: The problem's yardstick for the gap, in the units of `value`.
    """

    _scale: Any = None

    def __new__(cls, value: Array, gap: Array, infeasibility: Array, scale: Any = None) -> Self:
        self = super().__new__(cls, value, gap, infeasibility)
        self._scale = scale
        return self

    @property
    def scale(self) -> Array:
        """For a certificate that was built without one, max(1, |value|)."""
        return jnp.maximum(1, jnp.abs(self.value)) if self._scale is None else self._scale

    @property
    def error(self) -> Array:
        """The smallest `tol` at which this counts as converged; infinite if it is not finite."""
        error = jnp.maximum(jnp.where(self.gap == 0, 0, self.gap / self.scale), self.infeasibility)
        finite = jnp.isfinite(self.value) & jnp.isfinite(self.scale) & ~jnp.isnan(error)
        return jnp.where(finite, error, jnp.inf)

    def _replace(self, **changes: Any) -> Self:  # type: ignore[override]
        return type(self)(**self._asdict() | {"scale": self._scale} | changes)

    def tree_flatten(self) -> tuple[tuple, None]:
        """As a pytree it has four leaves."""
        return (*self, self._scale), None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: Any) -> Self:
        """The reverse of `tree_flatten`."""
        return cls(*leaves)


class Finding(NamedTuple):
    """What examining a point shows: its certificate, and any proof that no solution exists.

    Attributes:
        estimate: What the gap would be if small residuals did no harm. It ranks the iterates and
            shows progress while there is no proof, and never ends a run as converged.
        contradicted: Whether weak duality fails, as it can only for a function that is wrong.
        noise: How much rounding does to the value. It is part of the gap.
        deferred: Whether a solver's lean form has come to a stage that it leaves out.
    """

    certificate: Certificate
    unbounded: Array
    infeasible: Array
    estimate: Array
    contradicted: Array
    noise: Array
    deferred: Array | bool = False

    @classmethod
    def of(
        cls,
        value: Array,
        gap: Array,
        infeasibility: Array | float = 0.0,
        *,
        scale: Array | None = None,
        unbounded: Array | bool = False,
        infeasible: Array | bool = False,
        estimate: Array | None = None,
        contradicted: Array | bool = False,
        noise: Array | float = 0.0,
    ) -> "Finding":
        """Build one. The `scale` defaults to |value|. A negative gap shows as much rounding."""
        scale = jnp.abs(value) if scale is None else scale
        rounding = jnp.finfo(value.dtype).eps * jnp.minimum(jnp.abs(value), _DOMINATED * scale)
        noise = jnp.fmax(jnp.asarray(noise, value.dtype), 0)
        gap = jnp.maximum(jnp.abs(gap) + noise, rounding)
        if estimate is not None:
            estimate = jnp.fmin(gap, jnp.maximum(estimate + noise, rounding))
        certificate = Certificate(value, gap, jnp.asarray(infeasibility, value.dtype), scale)
        flags = jnp.asarray(unbounded), jnp.asarray(infeasible)
        return cls(
            certificate,
            *flags,
            gap if estimate is None else estimate,
            jnp.asarray(contradicted),
            noise,
        )

    @property
    def estimated_error(self) -> Array:
        """The certificate's `error`, with the estimate in place of the gap."""
        return self.certificate._replace(gap=self.estimate).error

    def with_least_scale(self, least: Array | float) -> "Finding":
        """With a scale of at least `least`."""
        scale = jnp.fmax(self.certificate.scale, least)
        return self._replace(certificate=self.certificate._replace(scale=scale))

    def violating(self, infeasibility: Array) -> "Finding":
        """With one more constraint, which is violated by this much."""
        worst = jnp.maximum(self.certificate.infeasibility, infeasibility)
        return self._replace(certificate=self.certificate._replace(infeasibility=worst))


def resolvable(rounding: Array) -> Array:
    """The least scale on which a gap with this much rounding can meet any ordinary `tol`.

    The rounding is 6e-6 of it in float32, and 2e-12 in float64. It stands in for the scale of a
    problem whose optimum is zero, where no relative accuracy can be had.
    """
    return rounding * float(jnp.finfo(rounding.dtype).eps) ** -0.75
