"""The two stages of a step: a cheap method on the working set, and Newton's if that fails."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...convex.group_net import GroupNet
from ...core.control_flow import when
from ...numerics.algebra import count, ratio
from ...numerics.matrices.queries import column_shares, is_plain
from ...numerics.matrices.rough import RoughCopy
from .columns import Columns, all_columns, on_columns
from .descent import Effort, Method, Progress, Task, descend_window, report
from .group_spectral import GroupSpectral
from .linear_model import Fit, LinearModel
from .newton import newton_descent
from .quasi_newton import QuasiNewton
from .ranking import choose, pulls
from .sizes import (
    gradient_sizes,
    gram_sizes,
    opening_steps,
    tableau_size,
    wants_rough_copy,
    wants_rough_gram,
)
from .spectral import Spectral
from .subproblem import QuadraticSubproblem, RoughSubproblem, Subproblem, estimate_gap

# While useful columns are still left out, the small problem is solved to this share of the gap.
_COARSE = 0.05


class Workspace(NamedTuple):
    """Columns for quasi-Newton steps, with their constant Hessian or a float32 copy, if any."""

    columns: Columns
    hessian: Array | None
    copy: RoughCopy | None

    def descend(
        self, loss: Any, method: QuasiNewton, tasks: Task, effort: Effort
    ) -> tuple[Progress, Any]:
        """Work through the tasks."""

        def problem_of(columns: Columns, fit: Fit) -> Subproblem:
            if self.hessian is not None:
                return QuadraticSubproblem(columns, loss, fit, self.hessian)
            if self.copy is not None:
                return RoughSubproblem(columns, loss, fit, self.copy)
            return Subproblem(columns, loss, fit)

        steps = opening_steps(self.columns.matrix, self.hessian is not None)
        opener = Spectral.new(tasks.tol.dtype, jnp.int32(steps)) if steps else None
        return descend_window(self.columns, problem_of, method, tasks, effort, opener)


def prepare(model: LinearModel, fit: Fit, on_path: bool) -> tuple[Any, QuasiNewton | None]:
    """The workspace and the method of a narrow model, whose working set is always the whole."""
    if tableau_size(model, on_path) != model.matrix.shape[1]:
        return None, None
    columns = all_columns(model, model.loss.hessian(fit.prediction))
    return _workspace(model, columns, fit, on_path and wants_rough_copy(model))


def _workspace(
    model: LinearModel, columns: Columns, fit: Fit, copies: bool
) -> tuple[Workspace, QuasiNewton]:
    size, hessian, copy = columns.matrix.shape[1], None, None
    rough = wants_rough_gram(model, size)
    if model.loss.is_quadratic:
        hessian = columns.gram(model.loss.hessian(fit.prediction), rough)
    elif copies:
        copy = RoughCopy.of(columns.matrix - columns.centre[None], columns.spread[:-1])
    return Workspace(columns, hessian, copy), QuasiNewton.new(columns.penalty, rough)


def first_stage(
    model: LinearModel,
    tasks: Task,
    fresh: Array,
    workspace: Workspace | None,
    method: Any,
    *,
    is_lasso: bool = False,
) -> tuple[Progress, Any]:
    """Choose one working set for all `tasks`, and work through them on it.

    The support of a lasso has no more entries, or groups, than there are rows. So it can do without
    the largest sets.
    """
    if workspace is not None:
        effort = Effort(fresh, jnp.zeros((), model.matrix.dtype), jnp.int32(0))
        return workspace.descend(model.loss, method, tasks, effort)

    width, short = model.matrix.shape[1], tableau_size(model, on_path=False)
    sizes = sorted({short, width, *(k for k in gradient_sizes(model) if k > 2 * short)} - {0})
    if is_lasso:
        likely = (8 if isinstance(model.penalty, GroupNet) else 1.25) * len(model.matrix)
        sizes = sizes[: 1 + sum(size < likely for size in sizes)]
    pull = jax.vmap(pulls)(tasks.penalty, tasks.fit.x[:, :-1], tasks.fit.gradient)
    shares, first = column_shares(model.matrix), jnp.argmax(tasks.due)
    strongest = jnp.max(jnp.where(tasks.due[:, None], pull, 0), axis=0)
    chosen, admitted = choose(strongest, sizes, 0 if short else min(width // 32, 512), shares)

    penalty, fit, level = jax.tree.map(lambda x: x[first], tasks[:3])
    gap, _ = estimate_gap(penalty, fit.x[:-1], fit.gradient, jnp.abs(level))
    coarse = jnp.where(count(pull[first] > 1) <= admitted, 0, _COARSE * gap)
    # These cost as much as one pass, which they save if the set proves to be complete.
    cheap_steps = width // (2 * jnp.maximum(admitted, 1))
    if shares is not None:
        cheap_steps = ratio(0.5, jnp.sum(jnp.where(chosen, shares, 0))).astype(jnp.int32)
    effort = Effort(fresh, coarse, cheap_steps + 1)

    def descend(columns: Columns) -> Progress:
        if columns.matrix.shape[1] == short:
            own, method = _workspace(model, columns, fit, copies=False)
            return own.descend(model.loss, method, tasks, effort)[0]
        first_order: Method = spectral
        if isinstance(penalty, GroupNet):
            first_order = GroupSpectral.new(spectral, len(columns.spread))
        return descend_window(
            columns, lambda *own: Subproblem(own[0], model.loss, own[1]), first_order, tasks, effort
        )[0]

    model = dataclasses.replace(model, penalty=penalty)
    spectral = Spectral.new(gap.dtype, _smooth_budget(model))
    curvature = model.loss.hessian(fit.prediction)
    progress = on_columns(model, chosen, curvature, sizes, descend, shared=not short)
    if sizes[-1] < width:
        progress = progress._replace(crowded=tasks.due & (count(strongest == jnp.inf) >= admitted))
    return progress, method


def _smooth_budget(model: LinearModel) -> Array:
    """A limit on the gradient steps of a tall model without kinks, where Newton's are cheap."""
    (rows, width), unlimited = model.matrix.shape, jnp.iinfo(jnp.int32).max
    # A Hessian costs about one gradient step per 40 columns, and three of them usually do.
    budget = 4 + width // 16 + width**2 // rows if is_plain(model.matrix) else 4 + width
    budget = budget if width in gram_sizes(model) else unlimited
    return jnp.where(jnp.any(model.penalty.kinked), unlimited, jnp.int32(budget))


def needs_newton(model: LinearModel, task: Task, progress: Progress) -> Array:
    """Whether the first stage fell short, with a support small enough to form its Hessian."""
    support = count((progress.x[:-1] != 0) | ~task.penalty.kinked)
    return task.due & ~progress.finished & (support <= max(gram_sizes(model), default=-1))


def newton_stage(model: LinearModel, task: Task, progress: Progress) -> Progress:
    """Continue with Newton steps, if they are needed."""
    sizes, needed = gram_sizes(model), needs_newton(model, task, progress)
    if not sizes:
        return progress
    model = dataclasses.replace(model, penalty=task.penalty)

    def descend(columns: Columns) -> Progress:
        problem = Subproblem(columns, model.loss, task.fit)
        point = newton_descent(problem, progress, jnp.where(needed, progress.target, jnp.inf))
        return report(columns, point, progress.target)

    def run() -> Progress:
        chosen, _ = choose(pulls(task.penalty, progress.x[:-1], progress.gradient[:-1]), sizes, 8)
        curvature = model.loss.hessian(progress.prediction)
        return on_columns(model, chosen & needed, curvature, sizes, descend)

    return when(needed, run, progress)
