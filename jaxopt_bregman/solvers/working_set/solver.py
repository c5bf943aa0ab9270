"""The outer loop: rank the columns, solve on the best, and pass over the matrix once.

That one pass gives both the certificate and the next ranking, as in Celer (Massias, Gramfort and
Salmon, 2018). On a path it serves a whole window of penalties.
"""

from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from ...convex.penalties import ElasticNet
from ...core.certificate import Finding
from ...core.control_flow import select
from ...core.solver import Solver
from ...core.walks.windows import Window
from ...numerics.matrices.sparse import is_sparse
from .descent import Progress, Task
from .linear_model import Fit, LinearModel
from .stages import Workspace, first_stage, needs_newton, newton_stage, prepare

# The share of the tolerance that the inner methods aim for, since their gap is an estimate.
_SAFETY = 0.5
_WINDOW = 10  # More points would share a pass better, but their supports would have less in common.
_SPARSE_WINDOW = 4  # A sparse product costs as much again for each further vector.


@runtime_checkable
class HasLinearModel(Protocol):
    """A problem that is a penalised linear model."""

    l1: Array
    l2: Array
    penalty_fields: ClassVar[frozenset[str]]

    @property
    def default_tol(self) -> float: ...

    @property
    def has_elastic_net(self) -> bool: ...

    def linear_model(self) -> LinearModel: ...

    def least_scale(self) -> Array | float: ...

    def to_vector(self, params: PyTree) -> Array: ...

    def from_fit(self, fit: Fit) -> PyTree: ...

    def has_free_columns(self) -> bool: ...

    def examine_fit(self, fit: Fit, lean: bool = False, is_lasso: bool = False) -> Finding: ...


class WorkingSetState(NamedTuple):
    """The current fit, the tolerance that the inner methods aim for, and its least scale.

    `level` is the fit's `LinearModel.level`. `stuck` says that the last step needed a stage that
    the lean form leaves out.
    """

    fit: Fit
    tol: Array
    least_scale: Array
    level: Array
    stuck: Array


class WorkingSet(Solver):
    """Solves a sparse linear model on a small, changing set of its columns.

    A step ranks the columns by their gradient and solves on the best: by proximal quasi-Newton
    steps if they are few, by proximal gradient steps if not, and by proximal Newton steps where
    those fall short. Coefficients outside the support are exactly 0. Along a path, several
    penalties share the set and each pass over the data.

    Use it for a `GLM`, or a `MaxEnt` without a potential, where it is the default. It copes with
    wide data and badly scaled columns.

    Cite Massias, Gramfort and Salmon (2018) for the working sets, Lee, Sun and Saunders (2014) for
    the Newton-type steps, and Barzilai and Borwein (1988) for the step sizes.
    """

    requires: ClassVar[type] = HasLinearModel
    default_max_steps: ClassVar[int] = 200
    patience: ClassVar[int] = 3
    compiles_lightly: ClassVar[bool] = True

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
            fit = model.null_fit()
        else:
            x = model.padded_penalty().into_domain(problem.to_vector(params))
            fit = model.fit_at(x, model.predict(x))
        return WorkingSetState(fit, tol, least, model.level(fit), jnp.bool_(False))

    def resume(
        self, problem: HasLinearModel, state: WorkingSetState, changed: frozenset[str]
    ) -> WorkingSetState | None:
        # A new penalty leaves both products valid, unless the point must move into a new ball.
        unconstrained = problem.linear_model().penalty.radius is None
        return state if unconstrained and changed <= problem.penalty_fields else None

    def step(self, problem: HasLinearModel, state: WorkingSetState) -> WorkingSetState:
        model = problem.linear_model()
        task = _task(model.penalty, state, jnp.bool_(True))
        tasks = jax.tree.map(lambda x: jnp.asarray(x)[None], task)
        shared = prepare(model, state.fit, on_path=False)
        progress, _ = self._descend(model, tasks, jnp.bool_(False), *shared)
        return _completed(model, state, task, jax.tree.map(lambda x: x[0], progress))

    def params(self, problem: HasLinearModel, state: WorkingSetState) -> PyTree:
        return problem.from_fit(state.fit)

    def propose(self, problem: HasLinearModel, state: WorkingSetState) -> tuple[PyTree, Finding]:
        return self.params(problem, state), problem.examine_fit(state.fit)

    def window_size(self, problem: HasLinearModel, changed: frozenset[str]) -> int:
        """The points of a path that share a pass."""
        if self._is_customised or not changed <= {*problem.penalty_fields, "radius"}:
            return 0
        return _SPARSE_WINDOW if any(map(is_sparse, vars(problem).values())) else _WINDOW

    def window_order(self, values: dict[str, Array]) -> Array:
        """From the strongest penalty down, with one run of `l1` for each value of the others."""
        signs = {"l1": -1, "radius": 1, "l2": -1, "penalty_factor": -1}
        keys = [sign * values[name] for name, sign in signs.items() if name in values]
        tables = [key.reshape(len(key), -1) for key in keys]
        # Entries that never change would drown the sum of those that are small.
        tables = [x - x.max(axis=0)[None] if x.shape[1] > 1 else x for x in tables]
        return jnp.lexsort([x.sum(axis=1) for x in tables])

    def prepare_windows(self, problem: HasLinearModel, state: WorkingSetState) -> tuple[Any, Any]:
        """What all windows of a path share."""
        return prepare(problem.linear_model(), state.fit, on_path=True)

    def step_window(
        self, window: Window, states: WorkingSetState, shared: Workspace, memory: Any
    ) -> tuple[WorkingSetState, Any]:
        """One step at each point that is due."""
        model = window.problem_at(jax.tree.map(lambda x: x[0], window.values)).linear_model()
        penalties = jax.vmap(lambda x: window.problem_at(x).linear_model().penalty)(window.values)
        tasks = _task(penalties, states, window.due)
        progress, memory = self._descend(model, tasks, window.fresh, shared, memory)
        return jax.vmap(lambda *own: _completed(model, *own))(states, tasks, progress), memory

    def lean_form(self, problem: HasLinearModel) -> Solver:
        """Without Newton's method, and without what the values of the penalty make unlikely."""
        if self._is_customised:
            return self
        lasso = np.all(np.asarray(problem.l1) > 0) and np.asarray(problem.l2) == 0
        return _Lean(corrects=problem.has_free_columns(), is_lasso=bool(lasso))

    @property
    def _is_customised(self) -> bool:
        """Whether this is a user's subclass, whose own `step` must then be the one that runs."""
        return type(self) not in (WorkingSet, _Lean)

    def _descend(self, model: LinearModel, tasks: Task, *rest: Any) -> tuple[Progress, Any]:
        progress, memory = first_stage(model, tasks, *rest)
        return jax.lax.map(lambda own: newton_stage(model, *own), (tasks, progress)), memory


class _Lean(WorkingSet):
    """It `corrects` the dual point if a column is free. If it `is_lasso`, its support is small."""

    corrects: bool = eqx.field(static=True)
    is_lasso: bool = eqx.field(static=True)

    def propose(self, problem: HasLinearModel, state: WorkingSetState) -> tuple[PyTree, Finding]:
        finding = problem.examine_fit(state.fit, lean=not self.corrects, is_lasso=self.is_lasso)
        finding = finding._replace(deferred=finding.deferred | state.stuck)
        return self.params(problem, state), finding

    def _descend(self, model: LinearModel, tasks: Task, *rest: Any) -> tuple[Progress, Any]:
        return first_stage(model, tasks, *rest, is_lasso=self.is_lasso)


def ignores_padding(solver: Solver) -> bool:
    """Whether rows without weight and columns of zeros are known not to mislead it."""
    return isinstance(solver, WorkingSet) and not solver._is_customised


def _task(penalty: ElasticNet, state: WorkingSetState, due: Array) -> Task:
    return Task(penalty, state.fit, state.level, _SAFETY * state.tol, state.least_scale, due)


def _completed(
    model: LinearModel, state: WorkingSetState, task: Task, progress: Progress
) -> WorkingSetState:
    """The state at the end of a step, which takes the pass over the matrix."""
    old = state.fit.x, state.fit.prediction
    fit = model.fit_at(*select(task.due, (progress.x, progress.prediction), old))
    stuck = progress.crowded | needs_newton(model, task, progress)
    return state._replace(fit=fit, level=model.level(fit), stuck=stuck)
