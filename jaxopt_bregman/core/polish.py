"""Solving further than the caller asked, for the sake of a derivative.

A gap of tol leaves `params` about √tol from the answer, and further along flat directions. That is
enough to misjudge which constraints are active, and then a derivative is that of another face. So
the rule for the derivative of `params` goes on from the answer, and takes the face where it ends.
"""

from typing import Protocol, runtime_checkable

import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from .certificate import Certificate, Finding
from .control_flow import select
from .driver import Options, Run, Standing, begin, iterate
from .problem import Face, Problem
from .solution import Solution
from .status import Status, has_answer

# The steps allowed: so many times those of the solve, or so many rounds if that is more.
_TIMES_THE_STEPS = 20
_ROUNDS = 500
_BLIND_ROUNDS = 16
_TIED = 8  # Gaps within so many times their rounding cannot be told apart.
_GOAL = 1e-11  # The relative gap that is aimed at, if the precision can show it.


@runtime_checkable
class PolishesItself(Protocol):
    """A problem whose gap is a poor guide to whether its face has been found."""

    def polished_face(self, solution: Solution) -> tuple[Face, Array]:
        """As the function of this name."""


def polished_face(problem: Problem, solution: Solution) -> tuple[Face, Array]:
    """The face of the exact answer, and whether it has been found."""
    if isinstance(problem, PolishesItself):
        return problem.polished_face(solution)
    params, found = polished(problem, solution)
    return problem.face(params), found


def wants_polish(solution: Solution) -> Array:
    """A run that `max_steps` has cut short is differentiated where it stopped."""
    return has_answer(solution.status) & (solution.status != int(Status.OUT_OF_STEPS))


def polished(problem: Problem, solution: Solution) -> tuple[PyTree, Array]:
    """The `params` after more steps of the default solver, and whether those have sufficed."""
    problem = problem.prepared()
    solver, eps = problem.adapted(problem.default_solver()), float(jnp.finfo(problem.dtype).eps)
    goal = max(_GOAL, 4 * eps)
    most = solver.default_max_steps
    steps = _TIMES_THE_STEPS * jnp.minimum(solution.num_steps, most)
    steps = jnp.minimum(jnp.maximum(steps, _ROUNDS * solver.check_every), most)
    wanted = wants_polish(solution)
    options = Options(jnp.zeros((), problem.dtype), jnp.where(wanted, steps, 0), 0, False)

    # Steps can gain digits that the gap is too coarse to show. One Newton step does. A method whose
    # steps are so cheap that it certifies only now and then needs many, at least in float32.
    rounds = _BLIND_ROUNDS if solver.check_every > 1 and goal > _GOAL else 1

    def reached(run: Run) -> Array:
        return (run.rounds > rounds) & (run.estimated_error <= goal)  # No proof is needed.

    state = solver.init(problem, solution.params, tol=min(goal, eps**1.25))
    run = begin(problem, solver, state, options)
    standing = Standing.of(problem, [])
    run = iterate(
        problem, solver, run, options, standing, pause=reached, prefer=_is_down_to_rounding
    )
    before = Certificate(solution.value, solution.gap, solution.infeasibility, solution.scale).error
    better = wanted & (run.estimated_error <= jnp.maximum(_TIED * before, goal))
    unfinished = wanted & (run.status == int(Status.OUT_OF_STEPS))
    found = ~unfinished | (jnp.minimum(before, run.estimated_error) <= max(1e-8, 32 * eps))
    return select(better, run.params, solution.params), found


def _is_down_to_rounding(finding: Finding) -> Array:
    """Such gaps no longer rank the points, and a later one is the closer along flat directions."""
    return finding.estimated_error < _TIED * finding.noise / finding.certificate.scale
