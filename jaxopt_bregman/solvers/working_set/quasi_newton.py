"""Proximal quasi-Newton steps (Lee, Sun and Saunders, 2014), for a small working set.

Each step minimises a quadratic model of the loss plus the exact penalty. Its Hessian is formed now
and then, and in between is kept up by the BFGS formula, also from one penalty of a path to the
next. So a step costs two products with the working set, whatever the conditioning.
"""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ...convex.group_net import GroupNet
from ...convex.penalties import ElasticNet
from ...core.control_flow import batch_max, select
from ...numerics.algebra import sums
from ...numerics.line_search import armijo
from .group_quadratic import GroupQuadratic
from .subproblem import Point, Subproblem, Trial
from .tableau import Tableau

_BACKTRACK = 0.25
_FAST = 0.1  # A step that leaves more than this share of the gap counts against the Hessian.
_ENTRIES_PER_STEP = 16  # A new Hessian costs as much as one step for every so many entries.
_CLOSE = 1e-3  # A curvature that the model has to within this share needs no correction.
_MOST_STEPS = 100
_MOST_IDLE = 4
_NEVER_FORMED = 2**20


class QuasiNewton(eqx.Module):
    """The method's memory.

    Attributes:
        quadratic: The model's Hessian, as a `Tableau` or, under a group lasso, a `GroupQuadratic`.
        bend: The model's Hessian times the last move.
        retry: A shorter move, after one that failed. Otherwise zero.
        slow: The slow steps since the Hessian was formed.
        idle: The steps in a row that could gain next to nothing.
        rough: Whether to form the Hessian in float32.
    """

    quadratic: Any
    bend: Array
    retry: Array
    retries: Array
    slow: Array
    idle: Array
    rough: bool = eqx.field(static=True)

    @classmethod
    def new(cls, penalty: ElasticNet, rough: bool) -> "QuasiNewton":
        """Before the first step, for a penalty with a weight for each entry."""
        zeros, zero = jnp.zeros_like(penalty.weights), jnp.int32(0)
        kind = GroupQuadratic if isinstance(penalty, GroupNet) else Tableau
        blank = kind.of(jnp.zeros(2 * zeros.shape, zeros.dtype), zeros, 0.0)
        return cls(blank, zeros, zeros, jnp.bool_(False), zero + _NEVER_FORMED, zero, rough)

    def restarted(self) -> "QuasiNewton":
        """Before another penalty."""
        return dataclasses.replace(self, retries=jnp.bool_(False), idle=jnp.int32(0))

    def propose(
        self, problem: Subproblem, point: Point, wanted: Array
    ) -> tuple["QuasiNewton", Array]:
        """The minimiser of the model, or a shorter move after one that failed."""
        penalty, wanted = problem.columns.penalty, wanted & ~self.retries
        ridge = jnp.where(problem.columns.movable, penalty.l2 * penalty.weights, 0)
        # The slow steps are paid for until they have cost as much as a new Hessian.
        stale = wanted & ((self.slow > len(ridge) // _ENTRIES_PER_STEP) | (self.idle == 2))

        def formed(old: Any) -> Any:
            new = old.of(problem.gram(point, self.rough), ridge, self._damping)
            return select(stale, new, old)

        model = jax.lax.cond(batch_max(stale), formed, lambda old: old, self.quadratic)
        slope = point.gradient + ridge * point.x
        model, x, after = model.minimised(point.x, slope, penalty, self._damping, wanted)
        slow = jnp.where(stale, 0, self.slow)
        new = dataclasses.replace(self, quadratic=model, bend=after - slope, slow=slow)
        return new, jnp.where(self.retries, point.x + self.retry, x)

    def review(
        self, problem: Subproblem, old: Point, trial: Trial, own: Array
    ) -> tuple["QuasiNewton", Array]:
        """Correct the Hessian, and say whether to keep the step."""
        penalty, move = problem.columns.penalty, trial.point.x - old.x
        turn = trial.point.gradient - old.gradient + penalty.l2 * penalty.weights * move
        actual, modelled, size = sums(move * turn, move * self.bend, jnp.abs(old.gradient * old.x))
        noise = 4 * jnp.finfo(size.dtype).eps * size
        accepted = armijo(noise - trial.change, -trial.promised)

        # A curvature far from the model's is rounding, or does not hold near this point.
        learns = own & ~self.retries & (actual > modelled / 8) & (actual < 8 * modelled)
        learns &= jnp.abs(actual - modelled) > _CLOSE * modelled
        quadratic = self.quadratic.corrected(
            1 / jnp.stack([actual, -modelled]),
            jnp.stack([turn, self.bend]),
            jnp.where(learns, jnp.int32(2), 0),
        )
        sound = trial.promised <= noise  # Or rounding has spoilt the model.
        slow = ~(accepted & (trial.point.gap < _FAST * old.gap))
        gains = (-trial.promised > 1e-3 * old.gap) | (accepted & (trial.point.gap < old.gap / 2))
        new = dataclasses.replace(
            self,
            quadratic=quadratic,
            retry=_BACKTRACK * move,
            retries=own & sound & ~accepted,
            slow=jnp.where(own & ~sound, _NEVER_FORMED, self.slow + (own & slow).astype(jnp.int32)),
            idle=jnp.where(gains | ~own, 0, self.idle + 1),
        )
        return new, accepted & sound

    def gives_up(self, steps: Array) -> Array:
        """Whether even a new Hessian has not helped."""
        return (self.idle > _MOST_IDLE) | (steps > _MOST_STEPS)

    @property
    def _damping(self) -> float:
        """Enough to outweigh the errors of the Hessian, and of the sweeps with small pivots."""
        return 1e-6 if self.rough else float(jnp.finfo(self.bend.dtype).eps) ** (2 / 3)
