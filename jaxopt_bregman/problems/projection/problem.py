"""The Bregman projection of a point onto linear constraints (Bregman, 1967)."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ...core.arrays import as_limits, as_shaped, as_spread, is_narrower, shared_dtype
from ...core.checks import Check, entries, finite, no_nan, positive
from ...core.compilation import compiled
from ...core.devices import numpy_if_at_hand
from ...core.padding import Padding, recast
from ...core.problem import constant
from ...core.solver import Solver
from ...core.status import Status
from ...numerics.matrices import queries
from ...numerics.matrices.queries import is_plain
from ...numerics.whitening import reconciled
from .base import ProjectionProblem, completed
from .conflict import explain_rows, listed
from .divergences import KL, Divergence, as_divergence
from .extent import Extent
from .forecast import Forecast, forecast_of
from .host import broadcast, longer
from .model import Projection
from .objective import Objective
from .padding import grown_columns
from .rows import MatrixRows, PaddedRows, as_rows, forms_gram
from .solvers.dual_newton import DualNewton


class ProjectionParams(NamedTuple):
    """The projection, and one multiplier per row: the derivative of the value in its bound."""

    x: Float[Array, " n"]
    multipliers: Float[Array, " m"]


class BregmanProjection(ProjectionProblem):
    """min of D(x ‖ reference) with A x = b, or with lower <= A x <= upper.

    Args:
        reference: The point to project: one number for each column of A, or one for all.
        A: One row per constraint, dense or sparse. Rows may be redundant.
        b: The right side of equalities.
        lower: In place of b, the least that each row may be. Entries may be -inf.
        upper: The most that each row may be. Where it equals `lower`, the row is an equality.
        bounds: A pair (lo, hi) of limits on x. Each is a number, an array or None.
        divergence: `KL()`, `ItakuraSaito()`, `Alpha(a)`, `SquaredEuclidean()`,
            `BoundedLogit(l, u)` or a `BregmanDivergence`. Each takes `weights`.
        names: What to call each row in the message about an infeasible problem.
    """

    reference: Float[Array, " n"]
    A: queries.Matrix
    b: Array | None
    lower: Array | None
    upper: Array | None
    bounds: tuple[Array, Array] | None
    divergence: Divergence
    names: tuple[str, ...] | None = eqx.field(static=True)

    def __init__(
        self,
        reference: Any,
        A: Any,
        b: Any = None,
        *,
        lower: Any = None,
        upper: Any = None,
        bounds: Any = None,
        divergence: Any = KL(),  # noqa: B008 (it is immutable)
        names: Sequence[str] | None = None,
    ) -> None:
        dtype = shared_dtype(reference, A)
        self.A = as_rows("A", A, dtype)
        rows, columns = self.A.shape

        def per_row(name: str, value: Any) -> Array | None:
            return None if value is None else as_spread(name, value, rows, dtype, "row of A")

        def per_column(name: str, value: Any) -> Array:
            return as_spread(name, value, columns, dtype, "column of A")

        if (b is None) == (lower is None and upper is None):
            raise ValueError(
                "Give either b, or one or both of lower and upper. To mix equalities with "
                "intervals, make lower and upper equal in those rows."
            )
        self.reference = broadcast(per_column("reference", reference), (columns,))
        self.b, self.lower, self.upper = map(per_row, ("b", "lower", "upper"), (b, lower, upper))
        self.bounds = None
        if bounds is not None:
            low, high = as_limits("bounds", bounds)
            self.bounds = per_column("bounds[0]", low), per_column("bounds[1]", high)
        self.divergence = as_divergence(divergence, dtype)
        if self.divergence.weights is not None:
            per_column("weights", self.divergence.weights)
        if self.b is not None and is_narrower(b, dtype):
            self.b = _consistent(MatrixRows(self.A), self.b)
        self.names = None if names is None else tuple(map(str, names))
        if self.names is not None and len(self.names) != rows:
            raise ValueError(
                f"names must have one entry per row of A, {rows}, not {len(self.names)}."
            )

    @property
    def dtype(self) -> jnp.dtype:
        return self.A.dtype

    def widened(self) -> "BregmanProjection":
        if self.b is None:
            return self
        return eqx.tree_at(lambda own: own.b, self, _consistent(MatrixRows(self.A), self.b))

    def stated(self) -> Projection:
        def side(given: Array | None, default: float) -> Array:
            value = next((v for v in (self.b, given) if v is not None), default)
            return jnp.broadcast_to(jnp.asarray(value, self.dtype), self.A.shape[:1])

        objective = Objective(self.divergence, self.reference, self.bounds)
        lower, upper = side(self.lower, -jnp.inf), side(self.upper, jnp.inf)
        return Projection(objective, MatrixRows(self.A), lower, upper, self.b is not None)

    def forecast(self) -> Forecast | None:
        if type(self) not in (BregmanProjection, _Padded) or not forms_gram(self.A):
            return None
        if not is_plain(self.A):
            return Forecast()
        A, reference = self._given_columns()
        lower, upper = (
            np.asarray(next(x for x in (self.b, given, default) if x is not None))
            for given, default in ((self.lower, -np.inf), (self.upper, np.inf))
        )
        return forecast_of(A, lower, upper, reference, self.divergence)

    def _given_columns(self) -> tuple[Any, Any]:
        return numpy_if_at_hand(self.A), numpy_if_at_hand(self.reference)

    def padding(self, solver: Solver) -> Padding | None:
        """More columns, all zero. Only `DualNewton` takes them."""
        own = type(self) is BregmanProjection and type(solver) is DualNewton
        changes = grown_columns(self) if own else None
        if changes is None:
            return None
        columns, reference = len(self.reference), changes["reference"]

        def grow_grid(name: str, grid: Array) -> Array | None:
            return grid if name in ("b", "lower", "upper") else None

        return Padding(
            recast(self, _Padded, changes),
            # A start is made from the multipliers alone.
            lambda params: params._replace(x=longer(params.x, reference.shape)),
            lambda params: params._replace(x=params.x[..., :columns]),
            grow_grid,
        )

    def pack(self, x: Array, y: Array) -> ProjectionParams:
        return ProjectionParams(x, y)

    def unpack(self, params: ProjectionParams) -> tuple[Array, Array]:
        return params

    def checks(self) -> list[Check]:
        checks = self.divergence.checks("reference", self.reference)
        if self.divergence.weights is not None:
            checks.append(positive("weights", self.divergence.weights))
        if self.b is not None:
            checks.append(finite("b", self.b))
        else:
            model = self.stated()
            checks += _interval_checks("lower", model.lower, "upper", model.upper)
        if self.bounds is not None:
            checks += _interval_checks("bounds[0]", self.bounds[0], "bounds[1]", self.bounds[1])
        roomy = self.bounds is None and self.divergence.tame
        return checks if roomy else [*checks, self._room_check()]

    def _room_check(self) -> Check:
        """Every entry must have a value within its bounds at which the divergence is finite."""
        room, pinned, forcing = _room(self)

        def explain() -> str:
            column = int(np.argmin(room))
            rows = np.flatnonzero(np.asarray(forcing * queries.column(self.A, column)))
            cause = "bounds leave it no room"
            if pinned[column]:
                cause = f"{listed([self.row_name(int(row)) for row in rows])} would make it zero"
            return (
                f"x[{column}], whose reference is {self.reference[column]:.7g}, can have no value "
                f"that is within its bounds and has a finite divergence: {cause}."
            )

        return Check(jnp.all(room), explain, Status.INFEASIBLE)

    def deferred_checks(self) -> list[Check]:
        return [queries.finite_entries("A", self.A)]

    def as_params(self, params: Any) -> ProjectionParams:
        (rows, columns), pair = self.A.shape, isinstance(params, tuple) and len(params) == 2
        pair = pair and np.ndim(params[0]) > 0
        x = as_shaped("x", params[0] if pair else params, (columns,), self.dtype, "like reference")
        if not pair:
            return completed(self, x)
        y = as_shaped("multipliers", params[1], (rows,), self.dtype, "one per row of A")
        return ProjectionParams(x, y)

    def row_name(self, row: int) -> str:
        """A constraint as a message names it."""
        if self.names is not None:
            return self.names[row]
        model = self.stated()
        low, high = float(model.lower[row]), float(model.upper[row])
        if low == high:
            return f"row {row} = {low:.12g}"
        return f"row {row} in [{low:.12g}, {high:.12g}]"

    def keeping(self, rows: Array) -> "BregmanProjection":
        """The problem, of the same shapes, in which the other rows say 0 = 0."""

        given = [name for name in ("b", "lower", "upper") if getattr(self, name) is not None]
        sides = [jnp.where(rows, getattr(self, name), 0) for name in given]
        matrix = queries.keeping_rows(self.A, rows)
        return eqx.tree_at(lambda p: [p.A, *(getattr(p, n) for n in given)], self, [matrix, *sides])

    def conflict(self, params: ProjectionParams) -> tuple[str, Array]:
        return explain_rows(self, params.multipliers)


class _Padded(BregmanProjection):
    """Only the columns within the `extent` are the caller's."""

    extent: Extent

    def __init__(self, *, extent: Extent, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.extent = extent

    def stated(self) -> Projection:
        model = super().stated()
        objective = dataclasses.replace(model.objective, extent=self.extent)
        rows = PaddedRows(self.A, self.extent.lengths[0])
        return dataclasses.replace(model, objective=objective, rows=rows)

    def _given_columns(self) -> tuple[Any, Any]:
        (A, reference), length = super()._given_columns(), np.asarray(self.extent.lengths)[0]
        return A[:, :length], reference[:length]


@compiled
def _consistent(rows: MatrixRows, b: Array) -> Array:
    """A b that has been through float32, with what that has cost redundant rows put right."""
    fixed, ones = constant(rows), jnp.ones_like(rows.input_zeros())
    gram = fixed.gram(ones)
    if gram is None or b.ndim == 0:
        return b
    return reconciled(gram, lambda v: fixed.apply(fixed.adjoint(v)), b, np.float32)


@compiled
def _room(problem: BregmanProjection) -> tuple[Array, Array, Array]:
    """The entries that have room, those that are pinned, and the rows that pin them."""
    model = problem.projection()
    objective = model.objective
    finite_at_best = ~jnp.isinf(objective.terms(objective.point(jnp.zeros_like(problem.reference))))
    return (objective.lower <= objective.upper) & finite_at_best, objective.pinned, model.forcing()


def _interval_checks(low_name: str, low: Array, high_name: str, high: Array) -> list[Check]:
    low, high = jnp.broadcast_arrays(low, high)
    return [
        no_nan(low_name, low),
        no_nan(high_name, high),
        entries(low_name, low, low < jnp.inf, "below infinity"),
        entries(high_name, high, high > -jnp.inf, "above minus infinity"),
        entries(low_name, low, low <= high, f"at most {high_name}"),
    ]
