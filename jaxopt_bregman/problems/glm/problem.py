"""Generalised linear models with an elastic-net penalty, an ℓ₁ ball, or both."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from ...convex.penalties import ElasticNet
from ...core.arrays import as_float, as_limits, as_scalar, as_shaped, as_spread, concrete
from ...core.certificate import Finding
from ...core.checks import Check, all_hold, enforce, entries, finite, non_negative
from ...core.compilation import compiled
from ...core.grids import falling_factors
from ...core.padding import Padding, may_pad
from ...core.problem import Face, Problem, constant
from ...core.request import make_request
from ...core.running import run
from ...core.solution import unwrapped
from ...core.solver import Solver
from ...core.status import Status
from ...numerics.algebra import dot, opaque_ones, ratio
from ...numerics.matrices.queries import (
    Matrix,
    as_matrix,
    balanced_product,
    finite_entries,
    may_copy,
    origin_of,
)
from ...solvers.pdhg.saddle import Saddle
from ...solvers.working_set import WorkingSet
from ...solvers.working_set.linear_model import Fit, LinearModel
from ...solvers.working_set.solver import ignores_padding
from .bounded_elastic_net import BoundedElasticNet
from .certificate import examine_fit, least_scale
from .face import GLMFace
from .families import FAMILIES
from .null_model import largest_pull
from .padding import glm_padding
from .params import GLMParams
from .saddles import CoefficientSaddle, SimplexSaddle


class GLM(Problem):
    """Minimise the weighted mean loss + l1·‖coef‖₁ + (l2/2)·‖coef‖², with ‖coef‖₁ <= radius.

    Args:
        X: The features, one row per sample, dense or sparse. Its precision is that of the whole
            solve. Columns are used as they are, without standardising.
        y: The responses.
        family: "logistic" (labels 0/1, ±1 or bool), "gaussian" (half the squared error), "poisson"
            (exp(z) − y·z, for y >= 0) or "multinomial" (labels from 0, or a row of counts for each
            sample). The last gives `coef`, `intercept` and `offset` a final axis for the classes.
        l1: The lasso penalty.
        l2: The ridge penalty.
        radius: A bound on the ℓ₁ norm of the coefficients, or None.
        fit_intercept: Whether to fit an intercept, which is never penalised.
        sample_weight: Non-negative weights. Only their proportions matter.
        penalty_factor: Non-negative factors on each coefficient's term in `l1`, `l2` and the norm
            that `radius` bounds. Zero leaves a coefficient free.
        offset: A known term of each sample's linear predictor.
        bounds: A pair (lo, hi) of limits on the coefficients, with lo <= 0 <= hi. Each is a number,
            one for each feature, or None. There can then be no `radius`.
    """

    X: Matrix
    y: Float[Array, " samples *classes"]
    family: str = eqx.field(static=True)
    l1: Float[Array, ""]
    l2: Float[Array, ""]
    radius: Float[Array, ""] | None
    fit_intercept: bool = eqx.field(static=True)
    sample_weight: Float[Array, " samples"] | None
    penalty_factor: Float[Array, " features"] | None
    offset: Float[Array, " samples *classes"] | None
    bounds: tuple[Array, Array] | None

    penalty_fields: ClassVar[frozenset[str]] = frozenset({"l1", "l2", "penalty_factor"})
    has_elastic_net: ClassVar[bool] = True

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        family: Literal["logistic", "gaussian", "poisson", "multinomial"] = "logistic",
        l1: ArrayLike = 0.0,
        l2: ArrayLike = 0.0,
        radius: ArrayLike | None = None,
        fit_intercept: bool = True,
        sample_weight: Any = None,
        penalty_factor: Any = None,
        offset: Any = None,
        bounds: Any = None,
    ) -> None:
        if family not in FAMILIES:
            raise ValueError(f"family must be one of {list(FAMILIES)}, but is {family!r}.")
        self.X = as_matrix("X", X)
        if self.X.ndim != 2 or self.X.size == 0:
            raise ValueError(
                f"X must be a non-empty matrix (samples, features), but has shape {self.X.shape}."
            )
        (samples, features), dtype = self.X.shape, self.X.dtype
        self.y = FAMILIES[family].responses(y, samples, dtype)
        self.family, self.fit_intercept = family, bool(fit_intercept)
        self.l1, self.l2 = as_scalar("l1", l1, dtype), as_scalar("l2", l2, dtype)
        self.radius = None if radius is None else as_scalar("radius", radius, dtype)
        self.sample_weight = self.penalty_factor = self.offset = self.bounds = None
        per_row = "one entry per row of X"
        if offset is not None:
            self.offset = as_shaped("offset", offset, self.y.shape, dtype, per_row)
        if sample_weight is not None:
            self.sample_weight = as_shaped(
                "sample_weight", sample_weight, (samples,), dtype, per_row
            )
        if bounds is not None:
            if radius is not None:
                raise ValueError("Give bounds or a radius, not both. With bounds, use l1.")
            low, high = (
                as_spread(f"bounds[{k}]", limit, features, dtype, "column of X")
                for k, limit in enumerate(as_limits("bounds", bounds))
            )
            self.bounds = low, high
        if penalty_factor is not None:
            self.penalty_factor = as_shaped(
                "penalty_factor", penalty_factor, (features,), dtype, "one entry per column of X"
            )

    def predict(
        self, params: Any, X: Any = None, *, offset: Any = None, linear: bool = False
    ) -> Array:
        """The expected response: probabilities, a mean or a rate. `linear` gives the predictor.

        `params` may be a `Solution`; one from `path` gives a row per point. Without `X`, the
        problem's own samples and offset are used.
        """
        coef, intercept = unwrapped(params)
        if X is None:
            X, offset = self.X, self.offset if offset is None else offset
        elif offset is None and self.offset is not None:
            raise ValueError("offset is needed for the new X, since the model was fitted with one.")
        X = as_matrix("X", X, self.dtype)
        if X.ndim != 2 or X.shape[1] != self.X.shape[1]:
            raise ValueError(f"X must have shape (samples, {self.X.shape[1]}), but has {X.shape}.")
        family, coef = FAMILIES[self.family], as_float("coef", coef, self.dtype)
        eta = family.predictor(X, coef, as_float("intercept", intercept, self.dtype))
        if offset is not None:
            shape = len(X), *self.y.shape[1:]
            offset = as_shaped("offset", offset, shape, self.dtype, "one entry per row of X")
            eta += jnp.broadcast_to(offset, eta.shape)
        return eta if linear else family.mean(eta)

    def l1_max(self) -> Array:
        """The smallest `l1` at which every penalised coefficient is zero."""
        own = self
        if type(self) is GLM and may_pad(self):
            padding = self.padding(WorkingSet())
            own = self if padding is None else padding.problem
            if (known := largest_pull(own)) is not None:
                return jax.device_put(known)
        largest = _l1_max(own)
        value = concrete(largest)
        if value is not None and not np.isfinite(value):
            data = constant(self)
            enforce([*data.checks(), *data.deferred_checks()])
        return largest

    def l1_grid(self, num: int = 100, *, min_ratio: float | None = None) -> Array:
        """`num` penalties from `l1_max` down to `min_ratio` times it, evenly spaced in logarithm.

        The default ratio is glmnet's: 0.01 with fewer samples than features, and 1e-4 otherwise.
        """
        if min_ratio is None:
            min_ratio = 1e-2 if self.X.shape[0] < self.X.shape[1] else 1e-4
        factors, largest = falling_factors(num, min_ratio, self.dtype), self.l1_max()
        return as_float("l1", factors * (np.asarray(largest) if may_pad(largest) else largest))

    @property
    def dtype(self) -> jnp.dtype:
        return self.X.dtype

    @property
    def has_saddle(self) -> bool:
        """Whether PDHG can take it."""
        return self.family != "multinomial"

    def default_solver(self) -> Solver:
        return WorkingSet()

    def default_path(self) -> Mapping[str, Array]:
        return {"l1": self.l1_grid()}

    def padding(self, solver: Solver) -> Padding | None:
        """The same problem in a standard shape, for a plain call."""
        exact = type(self) is GLM and ignores_padding(solver)
        return glm_padding(self, _PaddedGLM) if exact else None

    def checks(self) -> list[Check]:
        unsigned = {
            name: getattr(self, name)
            for name in ("l1", "l2", "radius", "sample_weight", "penalty_factor")
        }
        checks = [] if self.offset is None else [finite("offset", self.offset)]
        checks += [non_negative(name, x) for name, x in unsigned.items() if x is not None]
        if self.sample_weight is not None:
            checks.append(
                Check(jnp.any(self.sample_weight > 0), lambda: "sample_weight is all zero.")
            )
        if self.bounds is not None:
            low, high = self.bounds
            checks.append(entries("bounds[0]", low, low <= 0, "at most zero"))
            checks.append(entries("bounds[1]", high, high >= 0, "at least zero"))
        return checks + FAMILIES[self.family].checks(self)

    def deferred_checks(self) -> list[Check]:
        return [finite_entries("X", self.X)]

    def advice(self, status: Status, params: GLMParams) -> str:
        if status != Status.UNBOUNDED:
            return status.advice
        return (
            "There is no finite optimum: unpenalised columns separate some of the responses "
            "perfectly, so their coefficients grow without limit. Add a penalty or a radius."
        )

    def as_params(self, params: Any) -> GLMParams:
        if not isinstance(params, tuple) or len(params) != 2:
            raise ValueError("params of a GLM must be a Solution or a pair (coef, intercept).")
        classes = self.y.shape[1:]
        shape = self.X.shape[1], *classes
        coef = as_shaped("coef", params[0], shape, self.dtype, "one per column of X")
        why = "one per class" if classes else "a single number"
        intercept = as_shaped("intercept", params[1], classes, self.dtype, why)
        return GLMParams(coef, intercept if self.fit_intercept else jnp.zeros_like(intercept))

    def examine(self, params: GLMParams) -> Finding:
        model, x = self.linear_model(), self.to_vector(params)
        return examine_fit(model, model.fit_at(x, model.predict(x)))

    def least_scale(self) -> Array:
        return least_scale(self.linear_model())

    def face(self, params: GLMParams) -> Face:
        return GLMFace.at(self.linear_model(), self.to_vector(params))

    def penalty(self) -> ElasticNet:
        """That on a vector with one entry for each feature."""
        factor, shape = self.penalty_factor, self.X.shape[1:]
        factor = jnp.ones(shape, self.dtype) if factor is None else factor
        if self.bounds is None:
            return ElasticNet(self.l1, self.l2, factor, self.radius)
        lower, upper = (jnp.broadcast_to(limit, shape) for limit in self.bounds)
        return BoundedElasticNet(self.l1, self.l2, factor, None, lower, upper)

    def linear_model(self) -> LinearModel:
        """The problem as loss(X·coef + intercept) + penalty(coef)."""
        weights = self.sample_weight
        weights = opaque_ones(len(self.y), self.dtype) if weights is None else weights
        offset = jnp.zeros_like(self.y) if self.offset is None else self.offset
        family, (centred, centre, level) = FAMILIES[self.family], self._centred()
        model = family.model(centred, weights, offset, self.penalty())
        origin = family.origin(self, centre, level) if self.fit_intercept else None
        return dataclasses.replace(model, origin=origin, rows=self._own_rows())

    def _own_rows(self) -> Array | None:
        """How many rows come before the padding, if there is any."""
        return None

    def _centred(self) -> tuple["GLM", Array, Array]:
        """With the constants taken out of X and y that an intercept makes up for, and those."""
        X, y = self.X, self.y
        centre, level = jnp.zeros(X.shape[1], self.dtype), jnp.zeros((), self.dtype)
        if not self.fit_intercept:
            return self, centre, level
        if may_copy(X):
            centre = origin_of(X, self._own_rows())
            X -= centre[None]
        level = FAMILIES[self.family].level(y, self._own_rows())
        return eqx.tree_at(lambda glm: (glm.X, glm.y), self, (X, y - level)), centre, level

    def to_vector(self, params: GLMParams) -> Array:
        """The point of the `linear_model`."""
        (centred, centre, level), (coef, intercept) = self._centred(), params
        params = GLMParams(coef, (intercept - level) + dot(centre, coef))
        return FAMILIES[self.family].to_vector(centred, params)

    def from_vector(self, x: Array) -> GLMParams:
        """The inverse of `to_vector`."""
        centred, centre, level = self._centred()
        coef, intercept = FAMILIES[self.family].from_vector(centred, x)
        intercept = (intercept - dot(centre, coef)) + level
        return GLMParams(coef, intercept - jnp.mean(intercept) if intercept.ndim else intercept)

    def from_fit(self, fit: Fit) -> GLMParams:
        """The `params` of a fit."""
        return self.from_vector(fit.x)

    def examine_fit(self, fit: Fit, lean: bool = False, is_lasso: bool = False) -> Finding:
        """`examine` for a point whose products are known. See `has_free_columns` for `lean`."""
        return examine_fit(self.linear_model(), fit, lean)

    def has_free_columns(self) -> bool:
        """Whether concrete data leave some column unpenalised, which no lean certificate covers."""
        penalised = np.asarray(self.l1) > 0 or np.asarray(self.l2) > 0 or self.radius is not None
        factor = self.penalty_factor
        return not (penalised and (factor is None or np.asarray(factor).all()))

    def saddle(self, euclidean: bool | None) -> Saddle:
        """The problem in the form that PDHG takes."""
        if self.radius is None or euclidean:
            return CoefficientSaddle(self, self.linear_model(), bool(euclidean))
        return SimplexSaddle(self, self.linear_model(), self.radius)


class _PaddedGLM(GLM):
    """Only its first `rows` are the caller's."""

    rows: Array

    def __init__(self, *, rows: Array, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.rows = rows

    def _own_rows(self) -> Array:
        return self.rows


@compiled
def _l1_max(problem: GLM) -> Array:
    model = problem.linear_model()
    fit = model.null_fit()
    if problem.penalty_factor is not None or problem.offset is not None:
        # The unpenalised part has no closed form. Fit it under a penalty that keeps the rest out.
        info = jnp.finfo(problem.dtype)
        null = dataclasses.replace(problem, l1=info.max**0.5, radius=None)
        request = make_request(null, tol=16 * info.eps)
        x = problem.to_vector(run(null, request).params)
        fit = model.fit_at(x, model.predict(x))
    valid = all_hold(problem.checks())
    gradient = balanced_product(fit.dual, model.matrix) if model.has_intercept else fit.gradient
    pull = jnp.abs(model.penalty.unblocked(gradient))
    largest = jnp.max(ratio(pull, jnp.asarray(model.penalty.weights)))
    return jnp.where(valid & jnp.all(jnp.isfinite(gradient)), largest, jnp.nan)
