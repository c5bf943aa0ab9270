"""The outer loop: rank the columns, solve on the best, and pass over the matrix once.

That one pass gives both the certificate and the next ranking, as in Celer (Massias, Gramfort and
Salmon, 2018). The small problem gets gradient steps for about as long as Newton's method would
take, and Newton steps only if those did not suffice.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ...convex.penalties import ElasticNet
from ...core.certificate import Finding
from ...core.control_flow import when
from ...core.solver import Solver
from ...numerics.algebra import count, ratio
from ...numerics.matrices.queries import SMALL, column_shares, copy_limit, is_plain
from .columns import Columns, on_columns, tier_of
from .linear_model import Fit, LinearModel
from .newton import newton_descent
from .normal_equations import gram_sizes
from .spectral import spectral_descent
from .subproblem import Point, Progress, Subproblem, estimate_gap

# The share of the tolerance that the inner methods aim for, since their gap is an estimate.
_SAFETY = 0.5
# While useful columns are still left out, the small problem is solved to this share of the gap.
_COARSE = 0.05
# Gradient steps before Newton takes over, plus one for every two non-zeros.
_GRADIENT_STEPS = 40
# Where columns differ in cost, as the words of a text do, newcomers get this share of a full pass.
_NEWCOMERS_SHARE = 1 / 10


@runtime_checkable
class HasLinearModel(Protocol):
    """A problem that is a penalised linear model."""

    penalty_fields: ClassVar[frozenset[str]]

    @property
    def default_tol(self) -> float: ...

    @property
    def has_elastic_net(self) -> bool: ...

    def linear_model(self) -> LinearModel: ...

    def least_scale(self) -> Array | float: ...

    def to_vector(self, params: PyTree) -> Array: ...

    def from_fit(self, fit: Fit) -> PyTree: ...

    def examine_fit(self, fit: Fit) -> Finding: ...


class WorkingSetState(NamedTuple):
    """The current fit, the tolerance that the inner methods aim for, and its least scale."""

    fit: Fit
    tol: Array
    least_scale: Array


class WorkingSet(Solver):
    """Solves a sparse linear model on a small, changing set of its columns.

    A step ranks the columns by their gradient and solves on the best, by proximal gradient and then
    proximal Newton steps. Coefficients outside the support are exactly 0.

    Use it for a `GLM`, or a `MaxEnt` without a potential, where it is the default. It copes with
    wide data and badly scaled columns.

    Cite Massias, Gramfort and Salmon (2018) for the working sets, and Barzilai and Borwein (1988)
    for the step sizes.
    """

    requires: ClassVar[type] = HasLinearModel
    default_max_steps: ClassVar[int] = 200
    patience: ClassVar[int] = 3

    @classmethod
    def fits(cls, problem: Any) -> bool:
        return super().fits(problem) and problem.has_elastic_net

    def init(
        self, problem: HasLinearModel, params: PyTree = None, *, tol: Array | float | None = None
    ) -> WorkingSetState:
        model = problem.linear_model()
        tol = jnp.asarray(problem.default_tol if tol is None else tol, model.matrix.dtype)
        least = jnp.asarray(problem.least_scale(), tol.dtype)
        if params is None:
            return WorkingSetState(model.null_fit(), tol, least)
        x = model.padded_penalty().into_domain(problem.to_vector(params))
        return WorkingSetState(model.fit_at(x, model.predict(x)), tol, least)

    def resume(
        self, problem: HasLinearModel, state: WorkingSetState, changed: frozenset[str]
    ) -> WorkingSetState | None:
        # A new penalty leaves both products valid, unless the point must move into a new ball.
        unconstrained = problem.linear_model().penalty.radius is None
        return state if unconstrained and changed <= problem.penalty_fields else None

    def step(self, problem: HasLinearModel, state: WorkingSetState) -> WorkingSetState:
        model, fit = problem.linear_model(), state.fit
        excess = model.loss.fenchel_gap(fit.prediction, jnp.zeros_like(fit.dual))
        goal = _SAFETY * state.tol * jnp.maximum(model.scale(fit), state.least_scale)
        progress, target = _gradient_stage(model, fit, excess, goal)
        progress = _newton_stage(model, progress, excess, target)
        return state._replace(fit=model.fit_at(progress.x, progress.prediction))

    def params(self, problem: HasLinearModel, state: WorkingSetState) -> PyTree:
        return problem.from_fit(state.fit)

    def propose(self, problem: HasLinearModel, state: WorkingSetState) -> tuple[PyTree, Finding]:
        return self.params(problem, state), problem.examine_fit(state.fit)


def _gradient_stage(
    model: LinearModel, fit: Fit, excess: Array, goal: Array
) -> tuple[Progress, Array]:
    """Choose the working set and take gradient steps on it. Also returns the gap they aimed for."""
    coef, width, sizes = fit.x[:-1], model.matrix.shape[1], _gradient_sizes(model)
    shares, newcomers = column_shares(model.matrix), min(width // 32, 512)
    chosen, complete = _choose(model.penalty, coef, fit.gradient, sizes, newcomers, shares)
    # These cost as much as one pass, which they save if the set proves to be complete.
    cheap_steps = width // (2 * jnp.maximum(count(chosen), 1))
    if shares is not None:
        cheap_steps = ratio(0.5, jnp.sum(jnp.where(chosen, shares, 0))).astype(jnp.int32)
    coarse = jnp.where(
        complete, 0, _COARSE * estimate_gap(model.penalty, coef, fit.gradient, excess)
    )

    def descend(columns: Columns) -> tuple[Progress, Array]:
        small = Subproblem(columns, model.loss, excess)
        start = small.point(columns.restrict(fit.x), fit.prediction)
        # Always gain something: the certificate may be stricter than the estimate.
        fine = jnp.minimum(goal, start.gap / 10)
        target = jnp.maximum(fine, coarse)

        def keep_going(point: Point, steps: Array) -> Array:
            wanted = (point.gap > target) | ((point.gap > fine) & (steps < cheap_steps))
            budget = _GRADIENT_STEPS + count(point.x != 0) // 2
            return wanted & (steps < jnp.minimum(budget, _smooth_budget(model)))

        point = spectral_descent(small, start, keep_going)
        return small.report(point, point.gap <= target), target

    curvature = model.loss.hessian(fit.prediction)
    return on_columns(model, chosen, curvature, sizes, descend, shared=True)


def _smooth_budget(model: LinearModel) -> Array:
    """A limit on the gradient steps of a tall model without kinks, where Newton's are cheap."""
    (rows, width), unlimited = model.matrix.shape, jnp.iinfo(jnp.int32).max
    # A Hessian costs about one gradient step per 40 columns, and three of them usually do.
    budget = 4 + width // 16 + width**2 // rows if is_plain(model.matrix) else 4 + width
    budget = budget if width in gram_sizes(model) else unlimited
    return jnp.where(jnp.any(model.penalty.kinked), unlimited, jnp.int32(budget))


def _newton_stage(model: LinearModel, progress: Progress, excess: Array, target: Array) -> Progress:
    """Continue with Newton steps, if the gradient steps fell short and the support is small."""
    sizes, coef = gram_sizes(model), progress.x[:-1]
    if not sizes:
        return progress
    needed = ~progress.finished & (count(_kept(model.penalty, coef)) <= sizes[-1])

    def descend(columns: Columns) -> Progress:
        small = Subproblem(columns, model.loss, excess)
        start = small.point(columns.restrict(progress.x), progress.prediction)
        point = newton_descent(small, start, jnp.where(needed, target, jnp.inf))
        return small.report(point, point.gap <= target)

    def run() -> Progress:
        chosen, _ = _choose(model.penalty, coef, progress.gradient[:-1], sizes, 8)
        curvature = model.loss.hessian(progress.prediction)
        return on_columns(model, chosen & needed, curvature, sizes, descend)

    return when(needed, run, progress)


def _kept(penalty: ElasticNet, coef: Array) -> Array:
    return (coef != 0) | ~penalty.kinked


def _choose(
    penalty: ElasticNet,
    coef: Array,
    gradient: Array,
    sizes: Sequence[int],
    newcomers: int,
    shares: Array | None = None,
) -> tuple[Array, Array]:
    """Pick the support and the most promising other columns, filling one of `sizes`.

    Also tells whether every column that violates its optimality condition got in.
    """
    width, kept = len(coef), _kept(penalty, coef)
    if list(sizes) == [width]:
        return jnp.ones(width, bool), jnp.bool_(True)
    pull = ratio(jnp.abs(penalty.unblocked(gradient)), jnp.asarray(penalty.weights))
    threshold = penalty.l1 + penalty.ball_price(jnp.where(kept, gradient, 0))
    if jnp.ndim(threshold):
        pull, threshold = ratio(pull, threshold), jnp.ones((), pull.dtype)
    support, violators = count(kept), count(~kept & (pull > threshold))
    # About half of the violators end up in the support.
    wanted = support + jnp.minimum((violators + 1) // 2, jnp.maximum(newcomers, support // 4) + 1)
    size = jnp.asarray(sizes, jnp.int32)[tier_of(wanted + support // 32, sizes)]
    # top_k is over ten times faster in float32, which is plenty for a ranking.
    score = jnp.where(kept, 2, ratio(pull, jnp.max(jnp.where(kept, 0, pull)))).astype(jnp.float32)
    _, best = jax.lax.top_k(score, max(k for k in sizes if k < width))
    admitted = jnp.arange(len(best), dtype=jnp.int32) < size
    if shares is not None:
        costs = jnp.where(kept, 0, shares)[best]
        admitted &= jnp.cumsum(costs) - costs < _NEWCOMERS_SHARE
    chosen = jnp.zeros(width, bool).at[best].set(admitted) | (size == width)
    return chosen, support + violators <= jnp.where(size == width, width, count(admitted))


def _gradient_sizes(model: LinearModel) -> list[int]:
    """Three powers of two from the size that fits in cache, the most we may copy, and all.

    Each size adds about a second of compiling, and smaller ones save little beside the full pass.
    """
    entries, width = model.matrix.size, model.matrix.shape[1]
    if entries <= SMALL:
        return [width]
    limit, first = min(copy_limit(model.matrix), width // 2), min(256, SMALL * width // entries + 1)
    powers = [k for k in (2**i for i in range(5, 31)) if first <= k <= limit]
    return sorted({*powers[:3], *powers[-1:], width})
