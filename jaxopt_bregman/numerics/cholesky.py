"""Solving with a positive semidefinite matrix that has been formed."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve

from .algebra import ratio


def damped_cholesky(hessian: Array, active: Array, damping: float) -> tuple[Array, Array]:
    """Factor the `active` block, scaled to a unit diagonal, plus `damping` times the identity.

    Only the lower triangle is read. The damping is raised until the factorisation succeeds. Returns
    the lower factor and the scaling, which is zero for the other entries.
    """
    unit = jnp.where(active, jnp.sqrt(ratio(1, jnp.diagonal(hessian))), 0)
    scaled = unit[:, None] * hessian * unit[None]

    def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        shift = jnp.diag(jnp.where(unit > 0, carry[1], 1))
        return jax.lax.linalg.cholesky(scaled + shift, symmetrize_input=False), 16 * carry[1]

    start = jnp.full_like(scaled, jnp.nan), jnp.asarray(damping, scaled.dtype)
    factor, _ = jax.lax.while_loop(lambda c: jnp.isnan(c[0][-1, -1]) & (c[1] < 1), attempt, start)
    return factor, unit


def cholesky_solver(hessian: Array, active: Array, damping: float) -> Callable[[Array], Array]:
    """Solve with the `damped_cholesky` factor. Entries that are not `active` are zero."""
    factor, unit = damped_cholesky(hessian, active, damping)
    return lambda rhs: unit * cho_solve((factor, True), unit * rhs)
