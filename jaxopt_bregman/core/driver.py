"""The one loop: step, certify, keep the best point, stop."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from . import progress
from .batching import batch_max, select, when
from .checks import Check, first_failure
from .problem import Certificate, Finding, Problem
from .solution import History, Solution
from .solver import Solver
from .status import Status, is_refusal

_RUNNING = -1
# A value that moves by less than this many roundings between two certificates has settled.
_SETTLED = 100
# The error must fall below this share of its best so far to count as progress.
_PROGRESS = 0.99


class Options(eqx.Module):
    """When to stop and what to record. New values of the two arrays do not recompile."""

    tol: Array
    max_steps: Array
    history_size: int = eqx.field(static=True)
    progress: bool = eqx.field(static=True)


class _Run(NamedTuple):
    state: Any
    params: PyTree
    best: Certificate
    status: Array
    steps: Array
    rounds: Array
    last_value: Array
    last_progress: Array
    history: History | None


def drive(
    problem: Problem,
    solver: Solver,
    state: Any,
    options: Options,
    checks: list[Check],
    more_to_come: Array | bool = False,
) -> tuple[Solution, Any]:
    """Iterate from `state`; return the solution and the last state.

    `more_to_come` keeps the progress bar open for the next problem of a path.
    """
    refusal = first_failure(checks, jnp.int32(_RUNNING))

    def advance(run: _Run) -> _Run:
        # The first round takes no step, so that the certificate is compiled only once.
        due = jnp.minimum(solver.check_every, options.max_steps - run.steps)
        due = jnp.where((run.rounds > 0) & (run.status == _RUNNING), due, 0)
        state = jax.lax.fori_loop(
            jnp.int32(0), batch_max(due), lambda _, state: solver.step(problem, state), run.state
        )
        params, finding = solver.propose(problem, state)
        new = _record(run._replace(state=state, steps=run.steps + due), params, finding, solver)
        status = jnp.where(refusal == _RUNNING, _judge(new, finding, solver, options), refusal)
        if options.progress:
            running = run.status == _RUNNING
            gap = jnp.where(running, new.best.gap, run.best.gap)
            progress.report(due, gap, (running & (status == _RUNNING)) | more_to_come)
        return new._replace(status=status)

    run = _start(problem, state, solver.params(problem, state), options)
    run = jax.lax.while_loop(lambda run: run.status == _RUNNING, advance, run)
    return _finish(problem, run), run.state


def _start(problem: Problem, state: Any, params: PyTree, options: Options) -> _Run:
    nan, zero = jnp.full((), jnp.nan, problem.dtype), jnp.int32(0)
    history = None
    if options.history_size:
        blank = jnp.full(options.history_size, nan)
        history = History(jnp.full(options.history_size, -1, jnp.int32), blank, blank, blank)
    best = Certificate(nan, nan, nan)
    params = jax.tree.map(jnp.zeros_like, params)  # The first round replaces them.
    return _Run(state, params, best, jnp.int32(_RUNNING), zero, zero, nan, zero, history)


def _record(run: _Run, params: PyTree, finding: Finding, solver: Solver) -> _Run:
    """Take note of a new certificate."""
    new = finding.certificate
    rounding = jnp.finfo(new.value.dtype).eps * jnp.maximum(1, jnp.abs(new.value))
    moving = jnp.abs(new.value - run.last_value) > _SETTLED * rounding
    progressed = (moving & solver.value_shows_progress) | (new.error < _PROGRESS * run.best.error)
    keep = (new.error <= run.best.error) & (jnp.isfinite(new.value) | (run.rounds == 0))
    keep |= finding.unbounded | finding.infeasible
    history = run.history
    if history is not None:
        entry = History(run.steps, *new)
        history = jax.tree.map(lambda log, x: log.at[run.rounds].set(x), history, entry)
    return run._replace(
        params=select(keep, params, run.params),
        best=select(keep, new, run.best),
        rounds=run.rounds + 1,
        last_value=new.value,
        last_progress=jnp.where(progressed, run.rounds, run.last_progress),
        history=history,
    )


def _judge(run: _Run, finding: Finding, solver: Solver, options: Options) -> Array:
    """The status after a certificate; the first rule that applies wins."""
    new = finding.certificate
    # A slow method's gap oscillates on a longer scale, so patience grows with the run.
    idle = run.rounds - 1 - run.last_progress
    rules = {
        Status.NON_FINITE: jnp.isnan(new.value) | jnp.isnan(new.gap),
        Status.INFEASIBLE: finding.infeasible,
        Status.UNBOUNDED: finding.unbounded,
        Status.CONVERGED: run.best.error <= options.tol,
        Status.STALLED: idle >= solver.patience + run.last_progress // 4,
        Status.OUT_OF_STEPS: run.steps >= options.max_steps,
    }
    status = jnp.int32(_RUNNING)
    for code, applies in reversed(rules.items()):
        status = jnp.where(applies, int(code), status)
    return status


def _finish(problem: Problem, run: _Run) -> Solution:
    overflowed = run.status == int(Status.NON_FINITE)
    status = when(
        overflowed, lambda: first_failure(problem.deferred_checks(), run.status), run.status
    )
    refused = is_refusal(status)
    # Finite params keep NaN out of whatever a batch computes from them and from shared data.
    params = jax.tree.map(lambda x: jnp.where(jnp.isnan(x), 0, x), run.params)
    return Solution(
        params=params,
        value=jnp.where(refused, jnp.nan, run.best.value),
        gap=jnp.where(refused | jnp.isnan(run.best.gap), jnp.inf, run.best.gap),
        infeasibility=run.best.infeasibility,
        status=status,
        num_steps=run.steps,
        history=run.history,
    )
