"""Spectral steps under a group lasso, with a truncated Newton step after every few.

The proximal steps find the groups that are not zero. On those the objective is smooth, and
conjugate gradients need fewer and cheaper iterations than further proximal steps would.
"""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array

from ...convex.group_net import GroupNet
from ...core.control_flow import select, when
from ...numerics.algebra import ratio
from .spectral import Spectral
from .subproblem import Point, Subproblem, Trial

_PAUSE = 2  # Proximal steps between two of Newton's.
_PAUSE_AFTER_FAILURE = 8
_FORCING = 0.05  # The share of its residual that a Newton step leaves.
_MOST_ITERATIONS = 100
_SHORTEST = 1 / 16


class GroupSpectral(NamedTuple):
    """The method's memory.

    Attributes:
        move: The last Newton step.
        length: The share of it that is being tried, or zero during proximal steps.
        wait: The proximal steps until the next.
    """

    spectral: Spectral
    move: Array
    length: Array
    wait: Array

    @classmethod
    def new(cls, spectral: Spectral, size: int) -> "GroupSpectral":
        """Before the first step, for vectors of this `size`."""
        zeros = jnp.zeros(size, spectral.step.dtype)
        return cls(spectral, zeros, zeros[0], jnp.int32(_PAUSE))

    def restarted(self) -> "GroupSpectral":
        """Before another penalty."""
        return self.new(self.spectral.restarted(), len(self.move))

    def propose(
        self, problem: Subproblem, point: Point, wanted: Array
    ) -> tuple["GroupSpectral", Array]:
        """The point to try next. A group that Newton's step would turn round stops at zero."""
        penalty, due = problem.columns.penalty, wanted & (self.wait == 0)
        move = when(due, lambda: _newton_move(problem, point), self.move)
        new = self._replace(move=move, length=jnp.where(due, 1, self.length))
        x = point.x + new.length * move
        x = jnp.where(penalty.kinked & penalty.turns(point.x, x), 0, x)
        return new, jnp.where(new.length > 0, x, self.spectral.propose(problem, point, wanted)[1])

    def review(
        self, problem: Subproblem, old: Point, trial: Trial, own: Array
    ) -> tuple["GroupSpectral", Array]:
        """Say whether to keep the step. One of Newton's that fails is halved."""
        is_newton = self.length > 0
        spectral, descends = self.spectral.review(problem, old, trial, own & ~is_newton)
        accepted = jnp.where(is_newton, trial.change < 0, descends)
        # The objective may rise now and then, but not to where it was before a Newton step.
        spectral = select(is_newton, spectral._replace(headroom=0 * spectral.headroom), spectral)
        length = jnp.where(accepted | (self.length <= _SHORTEST), 0, self.length / 2)
        wait = jnp.where(
            is_newton,
            jnp.where(accepted, _PAUSE, _PAUSE_AFTER_FAILURE),
            self.wait - own.astype(jnp.int32),
        )
        return GroupSpectral(spectral, self.move, length, wait.astype(jnp.int32)), accepted

    def gives_up(self, steps: Array) -> Array:
        """Whether the steps have cost about as much as forming a Hessian would."""
        return self.spectral.gives_up(steps)


def _newton_move(problem: Subproblem, point: Point) -> Array:
    """The preconditioner has the loss's diagonal, and each group's own Hessian of the penalty."""
    columns, x, curvature = problem.columns, point.x, problem.loss.hessian(point.prediction)
    penalty = cast(GroupNet, columns.penalty)
    weights, ridge, lengths = penalty.weights, penalty.l2 * penalty.weights, penalty.lengths(x)
    active = columns.movable & ((lengths != 0) | ~penalty.kinked)
    unit = jnp.where(active, jnp.sqrt(columns.inverse_curvature), 0)
    signs, stiffness = penalty.signs(x, jnp.zeros_like(x)), ratio(penalty.l1, weights * lengths)
    gradient = point.gradient + ridge * x + penalty.l1 * weights * signs

    # In these units the loss has a unit diagonal, and the penalty is diag(own) − stiffness·r·rᵀ.
    own, r = stiffness * (unit * weights) ** 2, unit * weights * signs
    lift = ratio(stiffness, penalty.totals(signs**2 / (1 + own)))  # By Sherman and Morrison.

    def hessian(u: Array) -> Array:
        smooth = unit * (columns.hessian(curvature, unit * u) + ridge * unit * u)
        return smooth + own * u - stiffness * r * penalty.totals(r * u)

    def inverse(u: Array) -> Array:
        return (u + lift * r * penalty.totals(r * u / (1 + own))) / (1 + own)

    options = {"tol": _FORCING, "maxiter": _MOST_ITERATIONS, "M": inverse}
    return -unit * jax.scipy.sparse.linalg.cg(hessian, unit * gradient, **options)[0]
