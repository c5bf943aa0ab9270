"""Proximal gradient with spectral steps, in the metric of the Hessian's diagonal.

    x₊ = prox(x − t·∇loss(x)/diag, t/diag)

The step t alternates between the two quotients of Barzilai and Borwein (1988) by the ABBmin rule
of Frassoldati, Zanni and Zanghirati (2008). A step is kept if the objective stays below its recent
maximum. One iteration costs two products with the working set.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...core.control_flow import select
from ...numerics.algebra import ratio, sums
from .subproblem import Point, Subproblem, Trial

_OBJECTIVE_MEMORY = 10
_SHORT_STEP_MEMORY = 3
_BACKTRACK = 0.25
_STEPS = 40  # Before Newton's method would do better, plus one for every two non-zeros.


class Spectral(NamedTuple):
    """The method's memory."""

    step: Array
    short_steps: Array
    switch_ratio: Array
    headroom: Array  # Recent objective values, less the current one.
    support: Array
    most_steps: Array

    @classmethod
    def new(cls, dtype: jnp.dtype, most_steps: Array) -> "Spectral":
        """Before the first step."""
        half, never = jnp.full((), 0.5, dtype), jnp.full(_SHORT_STEP_MEMORY, jnp.inf, dtype)
        return cls(half, never, half, jnp.zeros(_OBJECTIVE_MEMORY, dtype), 0 * half, most_steps)

    def restarted(self) -> "Spectral":
        """Before another penalty."""
        return self.new(self.step.dtype, self.most_steps)

    def propose(self, problem: Subproblem, point: Point, wanted: Array) -> tuple["Spectral", Array]:
        """The point to try next."""
        reach = self.step * problem.columns.inverse_curvature
        return self, problem.columns.penalty.prox(point.x - reach * point.gradient, reach)

    def review(
        self, problem: Subproblem, old: Point, trial: Trial, own: Array
    ) -> tuple["Spectral", Array]:
        """Choose the next step, and say whether to keep this one."""
        inverse, move = problem.columns.inverse_curvature, trial.point.x - old.x
        turn = jnp.where(move != 0, trial.point.gradient - old.gradient, 0)
        length, bend, pull, support = sums(
            ratio(move, inverse) * move, move * turn, turn * (turn * inverse), jnp.sign(old.x) ** 2
        )
        long, short = ratio(length, bend, self.step), ratio(bend, pull, self.step)
        short_steps = _push(self.short_steps, jnp.where(short > 0, short, self.step))
        go_short = short < self.switch_ratio * long
        kept = self._replace(
            step=jnp.where(go_short, jnp.min(short_steps), long),
            short_steps=short_steps,
            switch_ratio=self.switch_ratio * jnp.where(go_short, 0.9, 1.1),
            headroom=_push(self.headroom - trial.change, jnp.zeros_like(length)),
        )
        descends = own & (trial.change <= jnp.max(self.headroom) - 1e-4 * length / self.step)
        dropped = self._replace(step=jnp.where(own, _BACKTRACK * self.step, self.step))
        return select(descends, kept, dropped)._replace(support=support), descends

    def gives_up(self, steps: Array) -> Array:
        """Whether the steps have cost about as much as Newton's method would."""
        budget = _STEPS + self.support.astype(jnp.int32) // 2
        return steps > jnp.minimum(budget, self.most_steps)


def _push(memory: Array, newest: Array) -> Array:
    return jnp.append(memory[1:], newest)
