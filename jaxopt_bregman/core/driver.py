"""The one loop: step, certify, keep the best point, stop."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from . import progress
from .certificate import Certificate, Finding
from .checks import Check, first_failure
from .control_flow import batch_max, select, when
from .problem import Problem
from .solution import History, Solution
from .solver import Solver
from .status import Status, is_refusal

# Two codes that no user sees. The second is explained in lean.py.
RUNNING, DEFERRED = -1, -2
# A value that moves by less than this many roundings between two certificates, and so many times
# the noise that its family reports, has settled.
_SETTLED, _NOISY = 100, 4
# The error must fall below this share of its best so far to count as progress.
_PROGRESS = 0.99


class Options(eqx.Module):
    """When to stop and what to record. New values of the two arrays do not recompile."""

    tol: Array
    max_steps: Array
    history_size: int = eqx.field(static=True)
    progress: bool = eqx.field(static=True)


class Run(NamedTuple):
    """What the loop carries from one round to the next."""

    state: Any
    params: PyTree
    best: Certificate
    best_estimate: Array  # The estimated gap of `params`.
    status: Array
    steps: Array
    rounds: Array
    last_value: Array
    last_progress: Array
    history: History | None

    @property
    def estimated_error(self) -> Array:
        """The best point's `error`, with its estimated gap in place of the proven one."""
        return self.best._replace(gap=self.best_estimate).error


class Standing(NamedTuple):
    """What is found out about a problem once. The `refusal` is RUNNING if all checks hold."""

    refusal: Array
    least_scale: Array

    @classmethod
    def of(cls, problem: Problem, checks: list[Check]) -> "Standing":
        least_scale = jnp.asarray(problem.least_scale(), problem.dtype)
        return cls(first_failure(checks, jnp.int32(RUNNING)), least_scale)


def iterate(
    problem: Problem,
    solver: Solver,
    run: Run,
    options: Options,
    standing: Standing,
    *,
    more_to_come: Array | bool = False,
    pause: Callable[[Run], Array | bool] = lambda run: False,
    prefer: Callable[[Finding], Array | bool] = lambda finding: False,
) -> Run:
    """Take rounds of steps, each with its certificate, until the run ends or is to `pause`.

    A point that meets the tolerance, or that the caller `prefer`s, replaces even a better one.
    `more_to_come` keeps the progress bar open for the next problem of a path.
    """

    def advance(run: Run) -> Run:
        # The first round takes no step, so that the certificate is compiled only once.
        due = jnp.minimum(solver.check_every, options.max_steps - run.steps)
        begun = (run.rounds > 0) | solver.starts_blind(run.state)
        due = jnp.where(begun & (run.status == RUNNING), due, 0)
        state = solver.advance(problem, run.state, batch_max(due))
        new = run._replace(state=state, steps=run.steps + due)
        new = judge(problem, solver, new, options, standing, prefer)
        if options.progress:
            running = run.status == RUNNING
            gap = jnp.where(running, new.best.gap, run.best.gap)
            progress.report(due, gap, (running & (new.status == RUNNING)) | more_to_come)
        return new

    def going(run: Run) -> Array:
        return (run.status == RUNNING) & jnp.logical_not(pause(run))

    return jax.lax.while_loop(going, advance, run)


def pause_after(run: Run, rounds: Array | None) -> Callable[[Run], Array | bool]:
    """The `pause` that lets a run take so many more rounds. None sets no limit."""
    return lambda now: False if rounds is None else now.rounds - run.rounds >= rounds


def judge(
    problem: Problem,
    solver: Solver,
    run: Run,
    options: Options,
    standing: Standing,
    prefer: Callable[[Finding], Array | bool] = lambda finding: False,
) -> Run:
    """End a round: certify the run's state, and set its status. A refusal overrules all."""
    refusal, least_scale = standing
    params, finding = solver.propose(problem, run.state)
    finding = finding.with_least_scale(least_scale)
    wanted = (finding.certificate.error <= options.tol) | prefer(finding)
    run = _record(run, params, finding, solver, wanted)
    status = _status_after(run, finding, solver, options)
    return run._replace(status=jnp.where(refusal == RUNNING, status, refusal))


def begin(problem: Problem, solver: Solver, state: Any, options: Options) -> Run:
    """A run that has taken no round yet."""
    nan, zero = jnp.full((), jnp.nan, problem.dtype), jnp.int32(0)
    history = None
    if options.history_size:
        blank = jnp.full(options.history_size, nan)
        history = History(jnp.full(options.history_size, -1, jnp.int32), blank, blank, blank)
    best = Certificate(nan, nan, nan, nan)
    # The first round replaces these.
    params = jax.tree.map(jnp.zeros_like, solver.params(problem, state))
    never = jnp.full_like(nan, jnp.inf)
    return Run(state, params, best, never, jnp.int32(RUNNING), zero, zero, nan, zero, history)


def _record(run: Run, params: PyTree, finding: Finding, solver: Solver, wanted: Array) -> Run:
    """Take note of a new certificate."""
    new = finding.certificate
    # Both on one scale, or a gap that falls along with the value would seem to stand still.
    scale = jnp.fmin(new.scale, run.best.scale)
    error = new._replace(gap=finding.estimate, scale=scale).error
    best_error = run.best._replace(gap=run.best_estimate, scale=scale).error
    rounding = jnp.finfo(new.value.dtype).eps * jnp.maximum(new.scale, jnp.abs(new.value))
    blur = _SETTLED * rounding + _NOISY * finding.noise
    moving = jnp.abs(new.value - run.last_value) > blur
    progressed = (moving & solver.value_shows_progress) | (error < _PROGRESS * best_error)
    progressed &= ~wanted  # Such a point may be worse, and then the next would seem to gain.
    keep = (error <= best_error) & (jnp.isfinite(new.value) | (run.rounds == 0))
    if solver.stays_feasible:  # Without a proof, values count for more than estimates.
        keep |= new.value + finding.noise < run.best.value - run.best_estimate - rounding
        keep &= ~(jnp.isinf(new.gap) & (new.value > run.best.value + blur))
    keep |= finding.unbounded | finding.infeasible | wanted
    history = run.history
    if history is not None:
        entry = History(run.steps, *new)
        place = run.rounds % len(history.steps)  # Whoever pauses to read it may keep it short.
        history = jax.tree.map(lambda log, x: log.at[place].set(x), history, entry)
    return run._replace(
        params=select(keep, params, run.params),
        best=select(keep, new, run.best),
        best_estimate=jnp.where(keep, finding.estimate, run.best_estimate),
        rounds=run.rounds + 1,
        last_value=new.value,
        last_progress=jnp.where(progressed, run.rounds, run.last_progress),
        history=history,
    )


def _status_after(run: Run, finding: Finding, solver: Solver, options: Options) -> Array:
    """The status after a certificate; the first rule that applies wins."""
    new = finding.certificate
    stalled = solver.is_stalled(run.rounds, run.last_progress)
    spent = run.steps >= options.max_steps
    rules = {
        Status.INCONSISTENT: finding.contradicted,
        Status.NON_FINITE: jnp.isnan(new.value) | jnp.isnan(new.gap),
        Status.INFEASIBLE: finding.infeasible,
        Status.UNBOUNDED: finding.unbounded,
        Status.CONVERGED: run.best.error <= options.tol,
        DEFERRED: finding.deferred,
        Status.UNPROVEN: (stalled | spent) & (run.estimated_error <= options.tol),
        Status.STALLED: stalled,
        Status.OUT_OF_STEPS: spent,
    }
    status = jnp.int32(RUNNING)
    for code, applies in reversed(rules.items()):
        status = jnp.where(applies, int(code), status)
    return status


def finish(problem: Problem, run: Run) -> Solution:
    """The solution of a run that has ended."""
    overflowed = run.status == int(Status.NON_FINITE)
    status = when(
        overflowed, lambda: first_failure(problem.deferred_checks(), run.status), run.status
    )
    refused = is_refusal(status)
    unproven = refused | (status == int(Status.INCONSISTENT)) | jnp.isnan(run.best.gap)
    # Finite params keep NaN out of whatever a batch computes from them and from shared data.
    params = jax.tree.map(lambda x: jnp.where(jnp.isnan(x), 0, x), run.params)
    return Solution(
        params=params,
        value=jnp.where(refused, jnp.nan, run.best.value),
        gap=jnp.where(unproven, jnp.inf, run.best.gap),
        infeasibility=run.best.infeasibility,
        status=status,
        num_steps=run.steps,
        history=run.history,
        scale=run.best.scale,
    )
