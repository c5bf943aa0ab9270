"""Young programming (Mályusz and Varga, 2019).

Find x and z with A x = A x̂, z − ẑ in the row space of A, and z = φ(x) in each entry. Then x
minimises the inaccuracy S(x, ẑ), and z minimises S(x̂, z). For any feasible pair the duality gap is
S(x, z).
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ...core.arrays import as_float, as_shaped, shared_dtype
from ...core.checks import Check, finite
from ...numerics.algebra import dot
from ...numerics.matrices.queries import is_plain
from .base import ProjectionProblem, completed
from .custom_divergence import Entrywise, Inaccuracy, as_interval
from .forecast import Forecast, may_be_weak
from .model import AnchoredProjection
from .objective import Objective
from .rows import MatrixRows, as_rows, forms_gram


class YoungParams(NamedTuple):
    """The answer to a `YoungProgram`: the primal x, and the dual z = z_hat − multipliers @ A."""

    x: Float[Array, " n"]
    z: Float[Array, " n"]
    multipliers: Float[Array, " m"]


class YoungProgram(ProjectionProblem):
    """min of Σ S(x, z_hat) with A x = A x_hat, where S(x, z) = ∫ (z − φ) from ψ(z) to x.

    Args:
        A: One row per constraint. Rows may be redundant.
        x_hat: A point inside the domain, which fixes the right side.
        z_hat: A point that φ comes below, in each entry.
        phi: A strictly decreasing JAX function of one number.
        psi: Its inverse. Without it, a root is searched for.
        inaccuracy: S(x, z), a function of two numbers. Without it, φ is integrated numerically.
        domain: The open interval on which φ is defined.
    """

    A: Float[Array, "m n"]
    x_hat: Float[Array, " n"]
    z_hat: Float[Array, " n"]
    phi: Entrywise
    psi: Entrywise | None
    inaccuracy: Entrywise | None
    domain: tuple[float, float] = eqx.field(static=True)

    def __init__(
        self,
        A: Any,
        x_hat: Any,
        z_hat: Any,
        *,
        phi: Callable[[Array], Any],
        psi: Callable[[Array], Any] | None = None,
        inaccuracy: Callable[[Array, Array], Any] | None = None,
        domain: tuple[float, float] = (0, math.inf),
    ) -> None:
        dtype = shared_dtype(A, x_hat, z_hat)
        self.A = as_rows("A", as_float("A", A, dtype), dtype)
        self.x_hat, self.z_hat = self._as_point("x_hat", x_hat), self._as_point("z_hat", z_hat)
        self.phi = Entrywise.of("phi", phi, dtype)
        self.psi = None if psi is None else Entrywise.of("psi", psi, dtype)
        self.inaccuracy = (
            None if inaccuracy is None else Entrywise.of("inaccuracy", inaccuracy, dtype, 2)
        )
        self.domain = as_interval(domain)

    def _as_point(self, name: str, value: Any) -> Array:
        return as_shaped(name, value, self.A.shape[1:], self.dtype, "one entry per column of A")

    @property
    def dtype(self) -> jnp.dtype:
        return self.A.dtype

    def _divergence(self) -> Inaccuracy:
        return Inaccuracy(self.domain, self.phi, self.psi, self.inaccuracy)

    def stated(self) -> AnchoredProjection:
        objective, b = Objective(self._divergence(), self.z_hat), dot(self.A, self.x_hat)
        return AnchoredProjection(objective, MatrixRows(self.A), b, b, True, self.x_hat)

    def projection(self) -> AnchoredProjection:
        return self.stated()  # No row can force an entry of x_hat to zero.

    def forecast(self) -> Forecast | None:
        if type(self) is not YoungProgram or not forms_gram(self.A):
            return None
        weak = not is_plain(self.A) or may_be_weak(self.A)
        return Forecast(equalities=True, may_force=not is_plain(self.A), may_be_weak=weak)

    def pack(self, x: Array, y: Array) -> YoungParams:
        return YoungParams(x, self.z_hat - dot(y, self.A), y)

    def unpack(self, params: YoungParams) -> tuple[Array, Array]:
        return params.x, params.multipliers

    def checks(self) -> list[Check]:
        divergence = self._divergence()
        return [
            divergence.interior("x_hat", self.x_hat),
            finite("z_hat", self.z_hat),
            *divergence.function_checks("x_hat", self.x_hat),
            *divergence.checks("z_hat", self.z_hat),
        ]

    def deferred_checks(self) -> list[Check]:
        return [finite("A", self.A)]

    def as_params(self, params: Any) -> YoungParams:
        if not isinstance(params, tuple) or not params or jnp.ndim(jnp.asarray(params[0])) == 0:
            return completed(self, self._as_point("x", params))
        if len(params) not in (2, 3):
            raise ValueError("params of a YoungProgram must be a Solution, a pair (x, z), or x.")
        x, z = self._as_point("x", params[0]), self._as_point("z", params[1])
        if len(params) == 2:
            return completed(self, x, self.z_hat - z)
        y = as_shaped("multipliers", params[2], self.A.shape[:1], self.dtype, "one per row of A")
        return YoungParams(x, z, y)
