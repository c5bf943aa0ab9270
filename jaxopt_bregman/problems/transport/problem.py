"""Entropic optimal transport (Cuturi, 2013), with margins that hold or are relaxed."""

from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...core.arrays import as_float, as_scalar, as_shaped, concrete, shared_dtype
from ...core.certificate import Finding
from ...core.checks import Check, each_array, finite, no_nan, positive
from ...core.closure import Closure
from ...core.frames import index_of
from ...core.padding import Padding, grown, standard_shape, with_fields
from ...core.problem import Face, Problem, constant
from ...core.request import params_of
from ...core.solver import Solver
from ...core.status import Status
from ...numerics.dense_shapes import repeated
from . import plans
from .arguments import as_clouds, as_cost, as_weights, same_mass, weight_checks
from .certificate import blur, certify_potentials
from .costs import Costs, FunctionCosts, MatrixCosts, squared_distances
from .face import TransportFace
from .model import Model, Side
from .params import TransportParams
from .solver import SinkhornNewton

_LEAST_POINTS = 16
_FORBIDDING = "To forbid a pair, use MatrixScaling with a logarithm of -inf, not a huge cost."


class Transport(Problem):
    """min of ⟨C, P⟩ + epsilon·KL(P ‖ a⊗b), over plans P whose rows sum to a and columns to b.

    Cᵢⱼ is the cost of moving a unit of mass from x[i] to y[j]. It is never stored.

    Args:
        x: One point in each row. A vector holds points on a line.
        y: The other cloud.
        a: The weights of x. The default is equal ones that sum to one.
        b: Those of y. Without `relax` they must have the same sum as a.
        epsilon: The regularisation, in the units of the cost.
        cost: A JAX function of two points. The default is their squared distance.
        relax: If given, the margins need not hold, and each adds this times its KL divergence from
            its weights. It has the units of the cost.
    """

    x: Array | None
    y: Array | None
    a: Array | None
    b: Array | None
    epsilon: Array
    cost: Closure | Array | None
    relax: Array | None
    is_even: bool = eqx.field(static=True)  # Whether every point of the caller's has some mass.
    is_mirrored: bool = eqx.field(static=True)  # A guess that the clouds are the same.

    small_size: ClassVar[int] = 0  # A few points make a large kernel.

    def __init__(
        self,
        x: Any,
        y: Any,
        a: Any = None,
        b: Any = None,
        *,
        epsilon: Any,
        cost: Callable[[Array, Array], Array] | None = None,
        relax: Any = None,
    ) -> None:
        self.x, self.y = as_clouds(x, y, shared_dtype(x, y), squared=cost is None)
        self.cost = as_cost(cost, self.x, self.y)
        indices = [index_of(x), index_of(y)]
        self.__dict__.update(_settings(self, a, b, epsilon, relax, indices))
        self.is_mirrored = x is y and a is b

    @classmethod
    def from_cost(
        cls, cost: Any, a: Any = None, b: Any = None, *, epsilon: Any, relax: Any = None
    ) -> "Transport":
        """The problem for a matrix of finite costs, with a row for each a, a column for each b."""
        matrix = as_float("cost", cost, shared_dtype(cost))
        if matrix.ndim != 2 or matrix.size == 0:
            raise ValueError(f"cost must be a non-empty matrix, but has shape {matrix.shape}.")
        problem = object.__new__(cls)
        problem.__dict__.update(x=None, y=None, cost=matrix, is_mirrored=False)
        indices = [index_of(cost, axis) for axis in (0, 1)]
        return with_fields(problem, **_settings(problem, a, b, epsilon, relax, indices))

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the plan."""
        return (
            self._matrix.shape if self.x is None or self.y is None else (len(self.x), len(self.y))
        )

    @property
    def dtype(self) -> jnp.dtype:
        return (self._matrix if self.x is None else self.x).dtype

    @property
    def _matrix(self) -> Any:
        return self.cost

    def plan(self, answer: Any) -> Array:
        """The matrix P of a `Solution`, or of its `params`. It is differentiable."""
        params = params_of(self, answer)
        return plans.formed(self, params, self._may_be_blurred(params))

    def apply(self, answer: Any, values: Any, *, transpose: bool = False) -> Array:
        """`plan(answer) @ values`, or with its `transpose`, without forming the plan.

        `values` has a row for each point of y, or with `transpose` for each point of x.
        """
        params, values = params_of(self, answer), as_float("values", values, self.dtype)
        count, cloud = self.shape[not transpose], "x" if transpose else "y"
        if values.shape[:1] != (count,):
            raise ValueError(
                f"values must have a row for each point of {cloud}, {count}, "
                f"but has shape {values.shape}."
            )
        return plans.applied(self, params, self._may_be_blurred(params), values, bool(transpose))

    def _may_be_blurred(self, params: TransportParams) -> bool:
        known = concrete(plans.is_blurred(*constant((self, params))))
        return self.dtype == np.float32 if known is None else bool(known)

    def transport_model(self) -> Model:
        """The problem in the solver's form."""
        a, b = (
            Side(jnp.full(n, 1 / n, self.dtype), jnp.ones((), self.dtype))
            if weights is None
            else Side.of(weights)
            for weights, n in zip((self.a, self.b), self.shape, strict=True)
        )
        b = b if self.relax is not None else Side(b.shares, a.mass)
        costs = self._costs(b.shares)
        return Model(costs, a, b, self.epsilon, self.relax, self.is_even, self.is_mirrored)

    def _costs(self, shares: Array) -> Costs:
        if self.x is None or self.y is None:
            return MatrixCosts.of(self._matrix)
        if isinstance(self.cost, Closure):
            return FunctionCosts(self.x, self.y, self.cost)
        return squared_distances(self.x, self.y, shares)

    def padding(self, solver: Solver) -> Padding | None:
        """Copies of the first points, without weight."""
        shape = standard_shape(self.shape, 2 * [_LEAST_POINTS])
        if shape is None or type(self) is not Transport:
            return None
        changes = {
            name: grown(np.full(n, 1 / n, self.dtype) if weights is None else weights, (length,))
            for name, weights, n, length in zip(
                "ab", (self.a, self.b), self.shape, shape, strict=True
            )
        }
        if self.x is None or self.y is None:
            changes["cost"] = repeated(self._matrix, shape)
        else:
            for name, points, length in zip("xy", (self.x, self.y), shape, strict=True):
                rows = np.arange(length)
                changes[name] = np.asarray(points)[np.where(rows < len(points), rows, 0)]
        return Padding(
            with_fields(self, **changes),
            lambda params: TransportParams(*map(grown, params, zip(shape))),
            lambda params: TransportParams(
                params.f[..., : self.shape[0]], params.g[..., : self.shape[1]]
            ),
            lambda name, grid: grid if name in ("epsilon", "relax") else None,
        )

    def checks(self) -> list[Check]:
        checks = [finite(name, z) for name, z in (("x", self.x), ("y", self.y)) if z is not None]
        checks += [*weight_checks("a", self.a), *weight_checks("b", self.b)]
        checks.append(positive("epsilon", self.epsilon))
        if isinstance(self.cost, Closure):
            checks += each_array(no_nan, "cost", self.cost)
        if self.relax is not None:
            return [*checks, positive("relax", self.relax)]
        one = jnp.ones((), self.dtype)
        return [*checks, same_mass(*(one if w is None else jnp.sum(w) for w in (self.a, self.b)))]

    def deferred_checks(self) -> list[Check]:
        if self.x is None:
            check = finite("cost", self._matrix)
            return [Check(check[0], lambda: f"{check[1]()} {_FORBIDDING}")]
        model = self.transport_model()
        costs = model.costs
        good = costs.visit(lambda block, _: (jnp.isfinite(block).all(axis=1), None), model.a.shares)

        def explain() -> str:
            row = int(np.argmin(good[0]))
            values = np.asarray(costs.block(costs.sources[row : row + 1]))[0]
            column = np.argmin(np.isfinite(values))
            shown = "NaN" if np.isnan(values[column]) else f"{values[column]} in {self.dtype}"
            told = f"cost must be finite, but between x[{row}] and y[{column}] it is {shown}."
            return f"{told} {_FORBIDDING}" if values[column] > 0 else told

        return [Check(jnp.all(good[0]), explain)]

    def as_params(self, params: Any) -> TransportParams:
        if not isinstance(params, tuple | list) or len(params) != 2:
            raise ValueError("params must be the two potentials (f, g).")
        pairs = zip("fg", params, self.shape, strict=True)
        why = "one for each point"
        return TransportParams(*(as_shaped(k, x, (n,), self.dtype, why) for k, x, n in pairs))

    def examine(self, params: TransportParams) -> Finding:
        return certify_potentials(self.transport_model(), params)

    def least_scale(self) -> float:
        return 0.0  # Each finding has its own floor, from the costs that it has seen.

    def face(self, params: TransportParams) -> Face:
        return TransportFace(params.g)

    def default_solver(self) -> Solver:
        return SinkhornNewton()

    def advice(self, status: Status, params: TransportParams) -> str:
        if status == Status.STALLED and blur(self.transport_model(), params) > 1:
            return f"epsilon is below the rounding of the costs: raise it. {status.advice}"
        if status == Status.STALLED and self.cost is not None:
            return f"{status.advice} {_FORBIDDING}"
        return status.advice


def _settings(
    problem: Transport, a: Any, b: Any, epsilon: Any, relax: Any, indices: list
) -> dict[str, Any]:
    """The fields that do not depend on how the costs are given."""
    dtype, (rows, columns) = problem.dtype, problem.shape
    return {
        "a": as_weights("a", a, rows, dtype, indices[0]),
        "b": as_weights("b", b, columns, dtype, indices[1]),
        "epsilon": as_scalar("epsilon", epsilon, dtype),
        "relax": None if relax is None else as_scalar("relax", relax, dtype),
        "is_even": a is None and b is None and relax is None,
    }
