"""Conjugate gradients (Hestenes and Stiefel, 1952), for a positive semidefinite matrix.

The iteration tracks its residual by a recurrence that drifts, and does not say when it has run out
of steps. So the residual is computed anew at the end.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.sparse.linalg import cg
from jaxtyping import PyTree

from .algebra import inner, ratio

_MAX_STEPS = 20_000


class Approximation(NamedTuple):
    """The last iterate, and whether it solves the system.

    An unfinished `x` will do as a direction that is judged by its effect, as in a line search. A
    result that nothing else checks, such as a derivative, must be taken by `or_nan`.
    """

    x: PyTree
    solved: Array

    def or_nan(self) -> PyTree:
        """x if it solves the system, and otherwise NaN."""
        return jax.tree.map(lambda x: jnp.where(self.solved, x, jnp.nan), self.x)


def step_limit(unknowns: int) -> int:
    """In exact arithmetic one step per unknown would do. Rounding delays an ill-conditioned run."""
    return 50 * unknowns + 1000


@jax.named_scope("conjugate_gradients")
def conjugate_gradients(
    matrix: Callable[[PyTree], PyTree],
    rhs: PyTree,
    *,
    tol: Any = None,
    max_steps: int | None = None,
) -> Approximation:
    """Solve matrix(x) = rhs, aiming at the relative residual `tol`.

    The system counts as solved at a relative residual of eps^0.3: 2e-5 in float64, 8e-3 in float32.
    """
    b, unravel = ravel_pytree(rhs)
    size, eps = jnp.max(jnp.abs(b)), float(jnp.finfo(b.dtype).eps)
    b = ratio(b, size)
    # Much beyond this accuracy, rounding outside the range would send the iteration astray.
    tol = eps**0.6 if tol is None else tol
    max_steps = min(step_limit(b.size), _MAX_STEPS) if max_steps is None else max_steps

    def apply(v: Array) -> Array:
        return ravel_pytree(matrix(unravel(v)))[0]

    x = cg(apply, b, tol=tol, maxiter=max_steps)[0]
    miss = apply(x) - b
    return Approximation(unravel(size * x), inner(miss, miss) <= eps**0.6 * inner(b, b))
