"""Generalised linear models with an elastic-net penalty, an ℓ₁ ball, or both."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from ...convex.algebra import dot, ratio
from ...convex.linear_model import Fit, LinearModel, pad
from ...convex.losses import GaussianLoss, LogisticLoss, Loss, PoissonLoss
from ...convex.penalties import ElasticNet
from ...convex.saddle import Saddle
from ...core.arrays import as_float, as_scalar, as_shaped, concrete
from ...core.checks import Check, enforce, entries, finite, non_negative
from ...core.compilation import compiled
from ...core.path import falling_factors
from ...core.problem import Face, Finding, Problem, constant
from ...core.request import make_request
from ...core.solution import Solution
from ...core.solve import run
from ...core.solver import Solver
from ...core.status import Status
from ...solvers.working_set import WorkingSet
from .certificate import examine_fit
from .face import GLMFace
from .params import GLMParams
from .saddles import CoefficientSaddle, SimplexSaddle

_LOSSES: dict[str, type[Loss]] = {
    "logistic": LogisticLoss,
    "gaussian": GaussianLoss,
    "poisson": PoissonLoss,
}


class GLM(Problem):
    """Minimise the weighted mean loss + l1·‖coef‖₁ + (l2/2)·‖coef‖², with ‖coef‖₁ <= radius.

    Args:
        X: The features, one row per sample. Its precision is that of the whole solve. Columns are
            used as they are, without standardising.
        y: The responses.
        family: "logistic" (labels 0/1, ±1 or bool), "gaussian" (half the squared error) or
            "poisson" (exp(z) − y·z, for y >= 0).
        l1: The lasso penalty.
        l2: The ridge penalty.
        radius: A bound on the ℓ₁ norm of the coefficients, or None.
        fit_intercept: Whether to fit an intercept, which is never penalised.
        sample_weight: Non-negative weights. Only their proportions matter.
        penalty_factor: Non-negative factors on each coefficient's term in `l1`, `l2` and the norm
            that `radius` bounds. Zero leaves a coefficient free.
        offset: A known term of each sample's linear predictor.
    """

    X: Float[Array, "samples features"]
    y: Float[Array, " samples"]
    family: str = eqx.field(static=True)
    l1: Float[Array, ""]
    l2: Float[Array, ""]
    radius: Float[Array, ""] | None
    fit_intercept: bool = eqx.field(static=True)
    sample_weight: Float[Array, " samples"] | None
    penalty_factor: Float[Array, " features"] | None
    offset: Float[Array, " samples"] | None

    penalty_fields: ClassVar[frozenset[str]] = frozenset({"l1", "l2", "penalty_factor"})
    has_elastic_net: ClassVar[bool] = True

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        family: Literal["logistic", "gaussian", "poisson"] = "logistic",
        l1: ArrayLike = 0.0,
        l2: ArrayLike = 0.0,
        radius: ArrayLike | None = None,
        fit_intercept: bool = True,
        sample_weight: Any = None,
        penalty_factor: Any = None,
        offset: Any = None,
    ) -> None:
        if family not in _LOSSES:
            raise ValueError(f"family must be one of {list(_LOSSES)}, but is {family!r}.")
        self.X = as_float("X", X)
        if self.X.ndim != 2 or self.X.size == 0:
            raise ValueError(
                f"X must be a non-empty matrix (samples, features), but has shape {self.X.shape}."
            )
        (samples, features), dtype = self.X.shape, self.X.dtype

        def per_sample(name: str, value: Any) -> Array:
            return as_shaped(name, value, (samples,), dtype, "one entry per row of X")

        self.y = per_sample("y", y)
        self.family, self.fit_intercept = family, bool(fit_intercept)
        self.l1, self.l2 = as_scalar("l1", l1, dtype), as_scalar("l2", l2, dtype)
        self.radius = None if radius is None else as_scalar("radius", radius, dtype)
        self.offset = None if offset is None else per_sample("offset", offset)
        self.sample_weight = self.penalty_factor = None
        if sample_weight is not None:
            self.sample_weight = per_sample("sample_weight", sample_weight)
        if penalty_factor is not None:
            self.penalty_factor = as_shaped(
                "penalty_factor", penalty_factor, (features,), dtype, "one entry per column of X"
            )

    def predict(
        self, params: Any, X: Any = None, *, offset: Any = None, linear: bool = False
    ) -> Array:
        """The expected response: a probability, a mean or a rate. `linear` gives the predictor.

        `params` may be a `Solution`; one from `path` gives a row per point. Without `X`, the
        problem's own samples and offset are used.
        """
        coef, intercept = params.params if isinstance(params, Solution) else params
        if X is None:
            X, offset = self.X, self.offset if offset is None else offset
        elif offset is None and self.offset is not None:
            raise ValueError("offset is needed for the new X, since the model was fitted with one.")
        X = as_float("X", X, self.dtype)
        if X.ndim != 2 or X.shape[1] != self.X.shape[1]:
            raise ValueError(f"X must have shape (samples, {self.X.shape[1]}), but has {X.shape}.")
        eta = dot(as_float("coef", coef, self.dtype), X.T)
        eta += as_float("intercept", intercept, self.dtype)[..., None]
        if offset is not None:
            offset = as_shaped("offset", offset, X.shape[:1], self.dtype, "one entry per row of X")
            eta += jnp.broadcast_to(offset, eta.shape)
        return eta if linear else _LOSSES[self.family].mean(eta)

    def l1_max(self) -> Array:
        """The smallest `l1` at which every penalised coefficient is zero."""
        largest = _l1_max(self)
        value = concrete(largest)
        if value is not None and not jnp.isfinite(value):
            data = constant(self)
            enforce([*data.checks(), *data.deferred_checks()])
        return largest

    def l1_grid(self, num: int = 100, *, min_ratio: float | None = None) -> Array:
        """`num` penalties from `l1_max` down to `min_ratio` times it, evenly spaced in logarithm.

        The default ratio is glmnet's: 0.01 with fewer samples than features, and 1e-4 otherwise.
        """
        if min_ratio is None:
            min_ratio = 1e-2 if self.X.shape[0] < self.X.shape[1] else 1e-4
        return falling_factors(num, min_ratio, self.dtype) * self.l1_max()

    @property
    def dtype(self) -> jnp.dtype:
        return self.X.dtype

    def default_solver(self) -> Solver:
        return WorkingSet()

    def default_path(self) -> Mapping[str, Array]:
        return {"l1": self.l1_grid()}

    def checks(self) -> list[Check]:
        signed = {"y": self.y, "offset": self.offset}
        unsigned = {
            name: getattr(self, name)
            for name in ("l1", "l2", "radius", "sample_weight", "penalty_factor")
        }
        checks = [finite(name, x) for name, x in signed.items() if x is not None]
        checks += [non_negative(name, x) for name, x in unsigned.items() if x is not None]
        if self.sample_weight is not None:
            checks.append(
                Check(jnp.any(self.sample_weight > 0), lambda: "sample_weight is all zero.")
            )
        if self.family == "logistic":
            negative = jnp.where(jnp.any(self.y == -1), -1, jnp.zeros((), self.dtype))
            labels = (self.y == 1) | (self.y == negative)
            checks.append(entries("y", self.y, labels, "labels 0/1, -1/+1 or bool"))
        if self.family == "poisson":
            checks.append(non_negative("y", self.y))
        if self.fit_intercept:
            loss = self.linear_model().loss
            drift = jnp.where(loss.weights > 0, loss.escape, loss.escape[jnp.argmax(loss.weights)])
            cause = "only one class" if self.family == "logistic" else "only zeros"
            message = (
                f"y has {cause} among the weighted samples, so no finite intercept is optimal."
            )
            checks.append(Check(jnp.any(drift != drift[0]) | (drift[0] == 0), lambda: message))
        return checks

    def deferred_checks(self) -> list[Check]:
        return [finite("X", self.X)]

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
        coef = as_shaped("coef", params[0], self.X.shape[1:], self.dtype, "one per column of X")
        intercept = as_scalar("intercept", params[1], self.dtype)
        return GLMParams(coef, intercept if self.fit_intercept else jnp.zeros_like(intercept))

    def examine(self, params: GLMParams) -> Finding:
        model, x = self.linear_model(), self.to_vector(params)
        return examine_fit(model, model.fit_at(x, model.predict(x)))

    def face(self, params: GLMParams) -> Face:
        return GLMFace.at(self.linear_model(), self.to_vector(params))

    def linear_model(self) -> LinearModel:
        """The problem as loss(X·coef + intercept) + penalty(coef)."""
        weights = jnp.ones_like(self.y) if self.sample_weight is None else self.sample_weight
        offset = jnp.zeros_like(self.y) if self.offset is None else self.offset
        loss = _LOSSES[self.family](self.y, weights / jnp.sum(weights), offset)
        factor = self.penalty_factor
        factor = jnp.ones(self.X.shape[1], self.dtype) if factor is None else factor
        penalty = ElasticNet(self.l1, self.l2, factor, self.radius)
        return LinearModel(self.X, loss, penalty, self.fit_intercept)

    def to_vector(self, params: GLMParams) -> Array:
        """The coefficients followed by the intercept."""
        return pad(params.coef, params.intercept)

    def from_vector(self, x: Array) -> GLMParams:
        """The inverse of `to_vector`."""
        return GLMParams(x[:-1], x[-1])

    def from_fit(self, fit: Fit) -> GLMParams:
        """The `params` of a fit."""
        return self.from_vector(fit.x)

    def examine_fit(self, fit: Fit) -> Finding:
        """`examine` for a point whose products are known."""
        return examine_fit(self.linear_model(), fit)

    def saddle(self, euclidean: bool | None) -> Saddle:
        """The problem in the form that PDHG takes."""
        if self.radius is None or euclidean:
            return CoefficientSaddle(self.linear_model(), bool(euclidean))
        return SimplexSaddle(self.linear_model(), self.radius)


@compiled
def _l1_max(problem: GLM) -> Array:
    model = problem.linear_model()
    fit = model.null_fit()
    if problem.penalty_factor is not None or problem.offset is not None:
        # The unpenalised part has no closed form. Fit it under a penalty that keeps the rest out.
        info = jnp.finfo(problem.dtype)
        null = dataclasses.replace(problem, l1=info.max**0.5, radius=None)
        request = make_request(null, None, 16 * info.eps, None, None, False, False)
        x = problem.to_vector(run(null, request).params)
        fit = model.fit_at(x, model.predict(x))
    valid = jnp.all(jnp.stack([check.holds for check in problem.checks()]))
    largest = jnp.max(ratio(jnp.abs(fit.gradient), jnp.asarray(model.penalty.weights)))
    return jnp.where(valid & jnp.all(jnp.isfinite(fit.gradient)), largest, jnp.nan)
