"""Generalised linear models with an elastic-net or group penalty, an ℓ₁ ball, or bounds."""

import dataclasses
from collections.abc import Collection, Hashable, Mapping
from typing import Any, ClassVar, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from ...convex.group_net import GroupNet
from ...convex.penalties import ElasticNet
from ...core.arrays import as_float, as_limits, as_scalar, as_shaped, as_spread, concrete
from ...core.certificate import Finding
from ...core.checks import Check, enforce, entries, finite, non_negative
from ...core.compilation import compiled_lightly
from ...core.dlpack import imported
from ...core.grids import falling_factors
from ...core.padding import Padding, may_pad, recast, with_fields
from ...core.problem import Face, Problem, constant
from ...core.solution import Solution
from ...core.solver import Solver
from ...core.status import Status
from ...numerics.algebra import dot, opaque_ones, ratio, root
from ...numerics.matrices.queries import (
    Matrix,
    as_matrix,
    finite_entries,
    may_copy,
    origin_of,
)
from ...solvers.pdhg.saddle import Saddle
from ...solvers.working_set import WorkingSet
from ...solvers.working_set.linear_model import Fit, LinearModel
from ...solvers.working_set.solver import ignores_padding
from .arguments import (
    Groups,
    read_column,
    read_features,
    read_groups,
    read_responses,
    read_strata,
    warn_of_row_order,
)
from .bounded_elastic_net import BoundedElasticNet
from .certificate import examine_fit, least_scale
from .face import GLMFace
from .families import FAMILIES, family_of
from .names import INTERCEPT, Names
from .null_model import largest_pull, traced_l1_max
from .padding import glm_padding
from .params import GLMParams
from .prediction import Curves, event_times, fit_of, fitted_baseline, hazards, linear_predictor
from .saddles import CoefficientSaddle, SimplexSaddle
from .standardising import deviations

FamilyName = Literal[
    "logistic",
    "gaussian",
    "poisson",
    "multinomial",
    "binomial",
    "gamma",
    "tweedie",
    "negative_binomial",
    "cox",
]
# Fields that a pickle of release 0.1.0 lacks.
_ADDED = {"standardize": False} | dict.fromkeys(
    ("groups", "power", "dispersion", "strata", "names")
)


class GLM(Problem):
    """Minimise the weighted mean loss + l1·‖coef‖₁ + (l2/2)·‖coef‖², with ‖coef‖₁ <= radius.

    `penalty_factor`, `bounds` and `groups` may be given by the names of a frame's columns.

    Args:
        X: The features, one row per sample: dense, sparse, or a data frame, whose text and category
            columns become indicators. Its precision is that of the whole solve.
        y: The responses.
        family: "logistic" (two labels), "gaussian" (half the squared error), "poisson", "binomial"
            (proportions), "gamma", "tweedie", "negative_binomial", "cox" (the columns time and
            event) or "multinomial" (labels, or a row of counts for each sample). The last gives
            `coef`, `intercept` and `offset` a final axis for the classes.
        l1: The lasso penalty.
        l2: The ridge penalty.
        radius: A bound on the ℓ₁ norm of the coefficients, or None.
        fit_intercept: Whether to fit an intercept, which is never penalised. Cox has none.
        sample_weight: Non-negative weights. Only their proportions matter.
        penalty_factor: Non-negative factors on each coefficient's term in `l1`, `l2` and the norm
            that `radius` bounds. Zero leaves a coefficient free.
        offset: A known term of each sample's linear predictor.
        bounds: A pair (lo, hi) of limits on the coefficients, with lo <= 0 <= hi. Each is a number,
            one for each feature, or None. There can then be no `radius`.
        standardize: Whether `l1`, `l2` and `radius` apply to each coefficient times the weighted
            standard deviation of its column. `coef` and `bounds` stay in the units of the data.
        groups: A label for each column. `l1` then applies to each group's Euclidean norm, over all
            classes, times the root of its number of columns. There can be no `radius` or `bounds`.
        power: For "tweedie", whose variance is the mean to this power, between 1 and 2.
        dispersion: For "negative_binomial", whose variance is mean + dispersion·mean².
        strata: For "cox", a label for each sample. Each stratum has its own baseline hazard.
        names: Those of the columns of an X that is not a frame.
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
    standardize: bool = eqx.field(static=True)
    groups: Groups | None
    power: Float[Array, ""] | None
    dispersion: Float[Array, ""] | None
    strata: Array | None
    names: Names | None = eqx.field(static=True)

    penalty_fields: ClassVar[frozenset[str]] = frozenset({"l1", "l2", "penalty_factor"})
    has_elastic_net: ClassVar[bool] = True

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        family: FamilyName = "logistic",
        l1: ArrayLike = 0.0,
        l2: ArrayLike = 0.0,
        radius: ArrayLike | None = None,
        fit_intercept: bool = True,
        sample_weight: Any = None,
        penalty_factor: Any = None,
        offset: Any = None,
        bounds: Any = None,
        standardize: bool = False,
        groups: Any = None,
        power: ArrayLike | None = None,
        dispersion: ArrayLike | None = None,
        strata: Any = None,
        names: Any = None,
    ) -> None:
        own = family_of(family, power=power, dispersion=dispersion)
        self.family, self.standardize = family, bool(standardize)
        self.fit_intercept = bool(fit_intercept) and not own.ranks_samples
        warn_of_row_order(X, y=y, sample_weight=sample_weight, offset=offset, strata=strata)
        X, named = read_features(X, names, self._absorbs_shifts)
        self.X = as_matrix("X", X)
        if self.X.ndim != 2 or self.X.size == 0:
            raise ValueError(
                f"X must be a non-empty matrix (samples, features), but has shape {self.X.shape}."
            )
        (samples, features), dtype = self.X.shape, self.X.dtype
        y, named = read_responses(y, own, named)
        self.y = own.responses(y, samples, dtype)

        def number(name: str, value: Any) -> Array | None:
            return None if value is None else as_scalar(name, value, dtype)

        def per_row(name: str, value: Any, *classes: int) -> Array | None:
            if value is None:
                return None
            shape, why = (samples, *classes), "one entry per row of X"
            return as_shaped(name, read_column(name, value), shape, dtype, why)

        self.l1, self.l2 = as_scalar("l1", l1, dtype), as_scalar("l2", l2, dtype)
        self.radius, self.power = number("radius", radius), number("power", power)
        self.dispersion = number("dispersion", dispersion)
        self.offset = per_row("offset", offset, *self._classes)
        self.sample_weight = per_row("sample_weight", sample_weight)
        self.penalty_factor = self.bounds = self.groups = self.strata = None
        if bounds is not None:
            if radius is not None:
                raise ValueError("Give bounds or a radius, not both. With bounds, use l1.")
            low, high = (
                as_spread(name, named.per_feature(name, x, far), features, dtype, "column of X")
                for name, x, far in zip(
                    ("bounds[0]", "bounds[1]"),
                    as_limits("bounds", bounds),
                    (-np.inf, np.inf),
                    strict=True,
                )
            )
            self.bounds = low, high
        if penalty_factor is not None:
            factors = named.per_feature("penalty_factor", penalty_factor, 1.0)
            self.penalty_factor = as_shaped(
                "penalty_factor", factors, (features,), dtype, "one entry per column of X"
            )
        if groups is not None:
            if bounds is not None or radius is not None:
                raise ValueError("With groups there can be no bounds and no radius. Use l1.")
            self.groups = read_groups(groups, named, features)
        if strata is not None:
            if not own.ranks_samples:
                raise ValueError(f"strata are only for family='cox', but family is {family!r}.")
            self.strata, levels = read_strata(strata, samples)
            if not isinstance(strata, jax.Array):  # Which may be the codes of the earlier levels.
                named = dataclasses.replace(named, strata=levels)
        self.names = None if named == Names() else named

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(_ADDED | state)

    @property
    def feature_names(self) -> list[Hashable]:
        """One for each row of `coef`. They are the columns' numbers if X had no names."""
        return list((self.names or Names()).features(self.X.shape[1]))

    def coefficients(self, params: Any) -> dict[Hashable, Any]:
        """The intercept, if there is one, and each coefficient, by name and as NumPy's numbers.

        Each has the axes of any path and of any classes.
        """
        coef, intercept = (np.asarray(imported(x)) for x in fit_of(params))
        rows = np.moveaxis(coef, -1 - len(self._classes), 0)
        named = dict(zip(self.feature_names, rows, strict=True))
        return {INTERCEPT: intercept[()]} | named if self.fit_intercept else named

    def predict(
        self, params: Any, X: Any = None, *, offset: Any = None, linear: bool = False
    ) -> Array:
        """The expected response, or for Cox the relative hazard. `linear` gives the predictor.

        `params` may be a `Solution`, or a `CrossValidation` for its best one. That of a `path`
        gives a row per point. Without `X`, the problem's own samples and offset are used. A frame's
        columns are matched by name.
        """
        eta = linear_predictor(self, params, X, offset)
        return eta if linear else FAMILIES[self.family].mean(eta)

    def baseline_hazard(self, params: Any, times: Any = None, *, stratum: Any = None) -> Curves:
        """Breslow's cumulative hazard of a Cox model at a predictor of zero: `times` and `values`.

        The default `times` are those of the events.
        """
        baseline, strata = fitted_baseline(self, params), None if stratum is None else [stratum]
        times, values = self._hazards(baseline, jnp.zeros(1, self.dtype), times, strata)
        return Curves(times, values[0])

    def survival(
        self,
        params: Any,
        X: Any = None,
        times: Any = None,
        *,
        offset: Any = None,
        strata: Any = None,
    ) -> Curves:
        """A Cox model's chance of outliving each of the `times`, with a row of `values` per sample.

        The default `times` are those of the events. The other arguments are as in `predict`.
        """
        baseline, eta = fitted_baseline(self, params), linear_predictor(self, params, X, offset)
        if X is None and strata is None and self.strata is not None:
            levels = self.names and self.names.strata
            strata = np.array(levels, object)[np.asarray(self.strata)] if levels else self.strata
        times, values = self._hazards(baseline, eta, times, strata)
        return Curves(times, jnp.exp(-values))

    def _hazards(self, baseline: Any, eta: Array, times: Any, strata: Any) -> Curves:
        times, levels = (
            event_times(self) if times is None else times,
            (self.names or Names()).strata,
        )
        return hazards(baseline, eta, times, strata, self.strata is not None, levels)

    def l1_max(self) -> Array:
        """The smallest `l1` at which every penalised coefficient is zero."""
        own: GLM = self
        if type(self) is GLM and may_pad(self):
            padding = self.padding(WorkingSet())
            own = self if padding is None else padding.problem
            own = own.prepared()
            if (known := largest_pull(own)) is not None:
                return jax.device_put(known)
        largest = traced_l1_max(own)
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
        return self.family not in ("multinomial", "cox")

    @property
    def _classes(self) -> tuple[int, ...]:
        return FAMILIES[self.family].classes(self.y)

    @property
    def _absorbs_shifts(self) -> bool:
        return self.fit_intercept or FAMILIES[self.family].ranks_samples

    def default_solver(self) -> Solver:
        return WorkingSet()

    def default_path(self) -> Mapping[str, Array]:
        return {"l1": self.l1_grid()}

    def padding(self, solver: Solver) -> Padding | None:
        """The same problem in a standard shape, for a plain call."""
        exact = type(self) is GLM and ignores_padding(solver)
        return glm_padding(self, _PreparedGLM) if exact else None

    def prepared(self, varying: Collection[str] = ()) -> "GLM":
        """Without the names, which would key programs, and with the deviations and risk sets."""
        if type(self) not in (GLM, _PreparedGLM):
            return self
        own = self if self.names is None else with_fields(self, names=None)
        if not (self.standardize or FAMILIES[self.family].ranks_samples):
            return own
        own = recast(own, _PreparedGLM, {"rows": self._own_rows(), "known": None})
        if any(name.partition(".")[0] in ("X", "y", "sample_weight", "strata") for name in varying):
            return own
        return with_fields(own, known=_worked_out(own))

    def captioned(self, solution: Solution) -> Solution:
        return solution if self.names is None else with_fields(solution, caption=self.names)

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
        classes, coef = self._classes, params[0]
        if self.names is not None and not eqx.is_array(coef):
            coef = self.names.per_feature("coef", coef, np.zeros(classes))
        shape = self.X.shape[1], *classes
        coef = as_shaped("coef", coef, shape, self.dtype, "one per column of X")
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
        scales = self._deviations()
        weights, l2 = (factor, self.l2) if scales is None else (factor * scales, self.l2 * scales)
        if self.groups is not None:
            # A group's term is √(Σ factor)·√(Σ factor·coef²), whose weights are those of the ridge.
            net = GroupNet(self.l1, groups=self.groups.codes, count=len(factor))
            stretch = root(net.totals(factor))
            own = stretch * root(factor) * (1 if scales is None else scales)
            return dataclasses.replace(net, weights=own, l2=l2 * ratio(root(factor), stretch))
        if self.bounds is None:
            return ElasticNet(self.l1, l2, weights, self.radius)
        lower, upper = (jnp.broadcast_to(limit, shape) for limit in self.bounds)
        return BoundedElasticNet(self.l1, l2, weights, None, lower, upper)

    def linear_model(self) -> LinearModel:
        """The problem as loss(X·coef + intercept) + penalty(coef)."""
        shape = len(self.y), *self._classes
        offset = jnp.zeros(shape, self.dtype) if self.offset is None else self.offset
        family, (centred, centre, level) = FAMILIES[self.family], self._centred()
        model = family.model(centred, self._weights(), offset, self.penalty())
        origin = family.origin(self, centre, level) if self._absorbs_shifts else None
        return dataclasses.replace(model, origin=origin, rows=self._own_rows())

    def _weights(self) -> Array:
        weights = self.sample_weight
        return opaque_ones(len(self.y), self.dtype) if weights is None else weights

    def _deviations(self) -> Array | None:
        """Those of the columns, if they are to be standardised."""
        if not self.standardize:
            return None
        weights = self._weights() * FAMILIES[self.family].totals(self.y)
        return deviations(self.X, weights, self._absorbs_shifts)

    def _arrangement(self) -> Any:
        return FAMILIES[self.family].arrangement(self)

    def _own_rows(self) -> Array | None:
        """How many rows come before the padding, if there is any."""
        return None

    def _centred(self) -> tuple["GLM", Array, Array]:
        """With the constants taken out of X and y that an intercept makes up for, and those."""
        X, y = self.X, self.y
        centre, level = jnp.zeros(X.shape[1], self.dtype), jnp.zeros((), self.dtype)
        if not self._absorbs_shifts:
            return self, centre, level
        if may_copy(X):
            centre = origin_of(X, self._own_rows())
            X -= centre[None]
        level = FAMILIES[self.family].level(y, self._own_rows())
        return eqx.tree_at(lambda glm: (glm.X, glm.y), self, (X, y - level)), centre, level

    def to_vector(self, params: GLMParams) -> Array:
        """The point of the `linear_model`."""
        (centred, centre, level), (coef, intercept) = self._centred(), params
        if self.fit_intercept:
            params = GLMParams(coef, (intercept - level) + dot(centre, coef))
        return FAMILIES[self.family].to_vector(centred, params)

    def from_vector(self, x: Array) -> GLMParams:
        """The inverse of `to_vector`."""
        centred, centre, level = self._centred()
        coef, intercept = FAMILIES[self.family].from_vector(centred, x)
        if self.fit_intercept:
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


class _PreparedGLM(GLM):
    """Only its first `rows` are the caller's. Its deviations and arrangement may be `known`.

    Whoever changes its data must have it `prepared` again.
    """

    rows: Array | None
    known: tuple[Array | None, Any] | None

    def __init__(self, *, rows: Array | None, known: Any, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.rows, self.known = rows, known

    def _own_rows(self) -> Array | None:
        return self.rows

    def _deviations(self) -> Array | None:
        return super()._deviations() if self.known is None else self.known[0]

    def _arrangement(self) -> Any:
        return super()._arrangement() if self.known is None else self.known[1]


@compiled_lightly
def _worked_out(problem: GLM) -> tuple[Array | None, Any]:
    return problem._deviations(), problem._arrangement()
