"""Proximal quasi-Newton steps (Lee, Sun and Saunders, 2014), for a small working set.

Each step minimises a quadratic model of the loss plus the exact penalty. Its Hessian is formed now
and then, and in between is kept up by the BFGS formula, also from one penalty of a path to the
next. So a step costs two products with the working set, whatever the conditioning.
"""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ...core.control_flow import batch_max, select
from ...numerics.algebra import sums
from ...numerics.line_search import armijo
from .subproblem import Point, Subproblem, Trial
from .tableau import Tableau, minimise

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
        bend: The model's Hessian times the last move.
        retry: A shorter move, after one that failed. Otherwise zero.
        slow: The slow steps since the Hessian was formed.
        idle: The steps in a row that could gain next to nothing.
        rough: Whether to form the Hessian in float32.
    """

    tableau: Tableau
    bend: Array
    retry: Array
    retries: Array
    slow: Array
    idle: Array
    rough: bool = eqx.field(static=True)

    @classmethod
    def new(cls, size: int, dtype: jnp.dtype, rough: bool) -> "QuasiNewton":
        """Before the first step, for vectors of this `size`."""
        zeros, zero = jnp.zeros(size, dtype), jnp.int32(0)
        tableau = Tableau.of(jnp.zeros((size, size), dtype), zeros, 0.0)
        return cls(tableau, zeros, zeros, jnp.bool_(False), zero + _NEVER_FORMED, zero, rough)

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

        def formed(old: Tableau) -> Tableau:
            new = Tableau.of(problem.gram(point, self.rough), ridge, self._damping)
            return select(stale, new, old)

        tableau = jax.lax.cond(batch_max(stale), formed, lambda old: old, self.tableau)
        slope = point.gradient + ridge * point.x
        tableau, x, after = minimise(tableau, point.x, slope, penalty, self._damping, wanted)
        slow = jnp.where(stale, 0, self.slow)
        new = dataclasses.replace(self, tableau=tableau, bend=after - slope, slow=slow)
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
        tableau = self.tableau.corrected(
            1 / jnp.stack([actual, -modelled]),
            jnp.stack([turn, self.bend]),
            jnp.where(learns, jnp.int32(2), 0),
        )
        sound = trial.promised <= noise  # Or rounding has spoilt the tableau.
        slow = ~(accepted & (trial.point.gap < _FAST * old.gap))
        gains = (-trial.promised > 1e-3 * old.gap) | (accepted & (trial.point.gap < old.gap / 2))
        new = dataclasses.replace(
            self,
            tableau=tableau,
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
