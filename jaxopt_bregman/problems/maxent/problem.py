"""Regularised maximum entropy (Langlois, 2022, section 3.3)."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any, ClassVar, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import xlogy
from jax.typing import ArrayLike
from jaxtyping import Float

from ...convex.function import ConvexFunction
from ...convex.penalties import ElasticNet
from ...convex.transforms import WithRidge
from ...convex.validation import as_function, function_checks
from ...core.arrays import as_float, as_scalar, as_shaped, is_narrower
from ...core.certificate import Finding, resolvable
from ...core.checks import Check, entries, finite, non_negative
from ...core.compilation import compiled
from ...core.frames import by_labels, is_frame, labels_along
from ...core.grids import falling_factors
from ...core.padding import Padding, may_pad, with_fields
from ...core.problem import Face, Problem, constant
from ...core.solution import field_of
from ...core.solver import Solver
from ...core.status import Status
from ...numerics.algebra import dot, inner, opaque_ones
from ...numerics.matrices.queries import Matrix, as_matrix, extremes, finite_entries, may_copy
from ...numerics.whitening import reconciled
from ...solvers.pdhg import PDHG
from ...solvers.pdhg.saddle import Saddle
from ...solvers.working_set import WorkingSet
from ...solvers.working_set.linear_model import Fit, pad
from ...solvers.working_set.solver import ignores_padding
from .certificate import examine_fit, feature_scales, has_wide_constraints
from .face import PotentialFace, SupportFace
from .model import GibbsModel, masses
from .padding import maxent_padding
from .params import MaxEntParams
from .saddle import MaxEntSaddle
from .samples import sample_means

_OUTPUTS = ("raw", "log", "cloglog")


class MaxEnt(Problem):
    """The distribution nearest to a prior, in KL divergence, whose moments are near the targets.

    The value is the maximum over w of w·targets − penalty(w) − log Σ prior·exp(features·w), with
    penalty(w) = l1·‖w‖₁ + (l2/2)·‖w‖² + potential(w). Without a penalty the moments are exact.

    Args:
        features: One row per point, dense or sparse. Its precision is that of the whole solve.
        targets: The wanted mean of each feature.
        prior: Non-negative weights of the points. Only their proportions matter.
        l1: How far each moment may lie from its target: a number, or one per feature.
        l2: The ridge penalty.
        potential: Any `ConvexFunction` of the weights, such as `GroupL1` or `LInf`, in place of
            `l1`.
        names: Those of the features. A frame gives its own. `targets`, `l1`, samples and new points
            that have the same names are matched by them.
    """

    features: Matrix
    targets: Float[Array, " features"]
    prior: Float[Array, " points"] | None
    l1: Float[Array, ""] | Float[Array, " features"]
    l2: Float[Array, ""]
    potential: ConvexFunction | None
    names: tuple[Hashable, ...] | None = eqx.field(static=True)

    penalty_fields: ClassVar[frozenset[str]] = frozenset({"l1", "l2"})

    def __init__(
        self,
        features: Any,
        targets: Any,
        *,
        prior: Any = None,
        l1: Any = 0.0,
        l2: ArrayLike = 0.0,
        potential: ConvexFunction | None = None,
        names: Sequence[Hashable] | None = None,
    ) -> None:
        self.features = _as_features(features)
        (points, width), dtype = self.features.shape, self.features.dtype
        self.names = labels_along(features) or (None if names is None else tuple(names))
        targets, l1 = by_labels(targets, self.names), by_labels(l1, self.names)
        self.targets = as_shaped("targets", targets, (width,), dtype, "one per column of features")
        if is_narrower(targets, dtype):
            self.targets = _consistent(self.features, self.targets)
        self.prior = self.potential = None
        if prior is not None:
            self.prior = as_shaped("prior", prior, (points,), dtype, "one per row of features")
        self.l1, self.l2 = as_float("l1", l1, dtype), as_scalar("l2", l2, dtype)
        if self.l1.shape not in ((), (width,)):
            raise ValueError(
                f"l1 must be a number or have one entry for each of the {width} features, but has "
                f"shape {self.l1.shape}."
            )
        if potential is not None:
            self.potential = as_function("potential", potential, self.targets, dtype)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"names": None} | state)

    def prepared(self, varying: Collection[str] = ()) -> "MaxEnt":
        """Without the names, which would key programs."""
        return self if self.names is None else with_fields(self, names=None)

    @classmethod
    def from_samples(
        cls, features: Any, samples: Any, *, sample_weight: Any = None, **options: Any
    ) -> "MaxEnt":
        """Take as targets the mean features of some observations.

        `samples` is the index of each observed point, a boolean mask over the points, or a matrix
        with the features of each observation. The options are those of `MaxEnt`.
        """
        if names := labels_along(features):
            options, samples = (
                options | {"names": names},
                by_labels(samples, names) if is_frame(samples) else samples,
            )
        features = _as_features(features)
        return cls(features, sample_means(features, samples, sample_weight), **options)

    def predict(
        self,
        params: Any,
        features: Any = None,
        *,
        prior: Any = None,
        output: Literal["raw", "log", "cloglog"] = "raw",
    ) -> Array:
        """The model at new points, or at its own. A `Solution` of `path` gives a row per point.

        "raw" is the probability, on the scale on which the problem's own points sum to one, and
        "log" its logarithm. "cloglog" is 1 − exp(−exp(H)·raw), with H the entropy of the fitted
        distribution: the probability of presence of Phillips et al. (2017). A problem with a
        prior needs that of the new points, on the same scale. `params` may be the weights alone.
        """
        if output not in _OUTPUTS:
            raise ValueError(f"output must be one of {list(_OUTPUTS)}, but is {output!r}.")
        weights = as_float("weights", field_of(params, 1), self.dtype)
        own_prior = jnp.ones(len(self.features), self.dtype) if self.prior is None else self.prior
        if features is None:
            features, prior = self.features, own_prior if prior is None else prior
        elif prior is None and self.prior is not None:
            raise ValueError("prior is needed for the new points, since the model has one.")
        features = by_labels(features, self.names)
        if self.names and (given := labels_along(features)) and given != self.names:
            odd = sorted(set(given) ^ set(self.names), key=str)
            raise ValueError(f"features must have the fitted columns, but differs in {odd[:10]}.")
        features = as_matrix("features", features, self.dtype)
        if features.ndim != 2 or features.shape[1:] != self.targets.shape:
            raise ValueError(
                f"features must have shape (points, {len(self.targets)}), but has {features.shape}."
            )
        prior = jnp.ones(len(features), self.dtype) if prior is None else prior
        prior = as_shaped("prior", prior, features.shape[:1], self.dtype, "one per row of features")

        def one(w: Array) -> Array:
            log_partition, p = self.gibbs(w)
            scores = dot(features, w) - log_partition - jnp.log(jnp.sum(own_prior))
            if output == "cloglog":
                entropy = -jnp.sum(xlogy(p, jnp.where(p > 0, p, 1)))
                return -jnp.expm1(-masses(prior, scores + entropy))
            return scores + jnp.log(prior) if output == "log" else masses(prior, scores)

        return jnp.vectorize(one, signature="(d)->(n)")(weights)

    def l1_max(self) -> Array:
        """The smallest common `l1` at which every weight is zero."""
        return as_float("l1", self._pulls().max())

    def l1_grid(self, num: int = 100, *, min_ratio: float = 1e-2) -> Array:
        """`num` penalties from the largest useful one down to `min_ratio` times it.

        If `l1` has one entry per feature, each penalty is a multiple of it.
        """
        factors, pulls = falling_factors(num, min_ratio, self.dtype), self._pulls()
        xp = np if isinstance(pulls, np.ndarray) else jnp
        factors, l1 = xp.asarray(factors), xp.asarray(self.l1)
        if not l1.ndim:
            return as_float("l1", factors * pulls.max())
        largest = xp.where(l1 > 0, pulls / xp.where(l1 > 0, l1, 1), 0).max()
        return as_float("l1", factors[:, None] * (largest * l1)[None])

    def _pulls(self) -> Any:
        """How far the prior's moments lie from the targets. Concrete data give a NumPy array."""
        if not may_pad(self):
            return _prior_misses(self)
        padding = self.padding(WorkingSet())
        misses = _prior_misses(self if padding is None else padding.problem.prepared())
        return np.asarray(misses)[: len(self.targets)]

    @property
    def dtype(self) -> jnp.dtype:
        return self.features.dtype

    @property
    def has_elastic_net(self) -> bool:
        """Whether `l1` and `l2` are the whole penalty."""
        return self.potential is None

    def default_solver(self) -> Solver:
        return WorkingSet() if self.has_elastic_net else PDHG()

    def default_path(self) -> Mapping[str, Array]:
        return {"l1": self.l1_grid()} if self.has_elastic_net else super().default_path()

    def padding(self, solver: Solver) -> Padding | None:
        """The same problem in a standard shape, for a plain call."""
        exact = type(self) is MaxEnt and self.has_elastic_net and ignores_padding(solver)
        return maxent_padding(self, _PaddedMaxEnt) if exact else None

    def checks(self) -> list[Check]:
        checks = [finite("targets", self.targets)]
        checks += [non_negative("l1", self.l1), non_negative("l2", self.l2)]
        if self.prior is not None:
            checks.append(non_negative("prior", self.prior))
            checks.append(Check(jnp.any(self.prior > 0), lambda: "prior is all zero."))
        if self.potential is not None:
            checks += function_checks("potential", self.potential)
            checks.append(entries("l1", self.l1, self.l1 == 0, "zero beside a potential"))
        return checks

    def deferred_checks(self) -> list[Check]:
        return [finite_entries("features", self.features)]

    def advice(self, status: Status, params: MaxEntParams) -> str:
        if status != Status.INFEASIBLE:
            return status.advice
        model = self.linear_model()
        possible, targets = np.asarray(model.possible), np.asarray(self.targets)
        values = self.features[possible] if isinstance(self.features, Array) else self.features
        low, high = map(np.asarray, extremes(values, axis=0))
        beyond = np.maximum(low - targets, targets - high) - np.asarray(self.l1)
        scales, worst = np.asarray(feature_scales(model)), int(np.argmax(beyond))
        if self.potential is None and beyond[worst] > 0:
            cause = (
                f"targets[{worst}] is {targets[worst]:.7g}, but that feature lies in "
                f"[{low[worst]:.7g}, {high[worst]:.7g}] on the points that the prior allows"
            )
        else:
            pull = np.abs(np.asarray(params.weights)) * scales
            chief = sorted(int(k) for k in np.argsort(-pull)[:5] if pull[k] >= pull.max() / 10)
            cause = f"they lie outside the convex hull of the points, chiefly in features {chief}"
        return f"No distribution meets the targets: {cause}. Use a larger l1, or a positive l2."

    def as_params(self, params: Any) -> MaxEntParams:
        pair = isinstance(params, tuple) and len(params) == 2 and np.ndim(params[0]) > 0
        weights = params[1] if pair else params
        weights = as_shaped("weights", weights, self.targets.shape, self.dtype, "one per feature")
        if not pair:
            return _from_weights(self, weights)
        shape = self.features.shape[:1]
        p = as_shaped("distribution", params[0], shape, self.dtype, "one entry per point")
        return MaxEntParams(p, weights)

    def examine(self, params: MaxEntParams) -> Finding:
        fit = self._fit(params)
        # The gap speaks of the weights, so a distribution that is not theirs violates a constraint.
        return self.examine_fit(fit).violating(jnp.max(jnp.abs(params.distribution - fit.dual)))

    def least_scale(self) -> Array:
        # The logarithm of a sum near one has an absolute error.
        rows = self._own_rows()
        points = jnp.asarray(len(self.features) if rows is None else rows, self.dtype)
        return resolvable(jnp.finfo(self.dtype).eps * (1 + jnp.log(points) / 2))

    def widened(self) -> "MaxEnt":
        return eqx.tree_at(lambda own: own.targets, self, _consistent(self.features, self.targets))

    def sensitivity(self, params: MaxEntParams) -> Array:
        # Features that are redundant but for their rounding get huge weights.
        return jnp.linalg.norm(params.weights * self.targets) / 2

    def face(self, params: MaxEntParams) -> Face:
        kind = SupportFace if self.has_elastic_net else PotentialFace
        return kind.at(self.linear_model(), self._fit(params))

    def normalised_prior(self) -> Array:
        """The prior as a distribution."""
        prior = opaque_ones(len(self.features), self.dtype) if self.prior is None else self.prior
        return prior / jnp.sum(prior)

    def penalty(self) -> ConvexFunction:
        """The whole penalty on the weights."""
        if self.potential is None:
            return self.linear_model().penalty
        return WithRidge(self.potential, self.l2)

    def linear_model(self) -> GibbsModel:
        """The problem without its potential, as a penalised linear model."""
        penalty = ElasticNet(self.l1, self.l2, jnp.ones_like(self.targets))
        prior = self.normalised_prior()
        return GibbsModel.of(self.features, self.targets, prior, penalty, self._own_rows())

    def _own_rows(self) -> Array | None:
        """How many rows come before the padding, if there is any."""
        return None

    def to_vector(self, params: MaxEntParams) -> Array:
        """The weights, followed by an intercept that any fit will correct."""
        return pad(params.weights)

    def from_fit(self, fit: Fit) -> MaxEntParams:
        """The `params` of a fit."""
        return MaxEntParams(fit.dual, fit.x[:-1])

    def from_weights(self, weights: Array) -> MaxEntParams:
        """The `params` with these weights."""
        return MaxEntParams(self.gibbs(weights)[1], weights)

    def gibbs(self, weights: Array) -> tuple[Array, Array]:
        """log Σ prior·exp(features·weights), and the distribution in proportion to its terms."""
        model = self.linear_model()
        scores = dot(model.matrix, weights)
        shift = jax.lax.stop_gradient(model.log_partition(scores))
        terms = masses(self.normalised_prior(), scores - shift)
        shift += inner(model.column_origins, weights)
        return shift + jnp.log(jnp.sum(terms)), terms / jnp.sum(terms)

    def has_free_columns(self) -> bool:
        """Whether concrete data have no ridge, and too small an `l1` for a lean certificate."""
        ridged = np.asarray(self.l2) > 0
        return not (ridged or has_wide_constraints(self.features, self.targets, self.l1))

    def examine_fit(self, fit: Fit, lean: bool = False, is_lasso: bool = False) -> Finding:
        """`examine` for a point whose products are known. See `has_free_columns` for `lean`."""
        return examine_fit(self.linear_model(), self.penalty(), fit, lean, is_lasso)

    def saddle(self, euclidean: bool | None) -> Saddle:
        """The problem in the form that PDHG takes."""
        return MaxEntSaddle(self, bool(euclidean))

    def _fit(self, params: MaxEntParams) -> Fit:
        model, x = self.linear_model(), self.to_vector(params)
        return model.fit_at(x, model.predict(x))


class _PaddedMaxEnt(MaxEnt):
    """Only its first `rows` are the caller's."""

    rows: Array

    def __init__(self, *, rows: Array, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.rows = rows

    def _own_rows(self) -> Array:
        return self.rows


@compiled
def _prior_misses(problem: MaxEnt) -> Array:
    return jnp.abs(problem.linear_model().null_fit().gradient)


@compiled
def _from_weights(problem: MaxEnt, weights: Array) -> MaxEntParams:
    return problem.from_weights(weights)


@compiled
def _consistent(features: Matrix, targets: Array) -> Array:
    """Targets that have been through float32, with what that has cost redundant ones put right."""
    if not may_copy(features) or len(targets) > len(features):
        return targets
    X = jnp.pad(constant(features), ((0, 0), (0, 1)), constant_values=1)
    moments = reconciled(dot(X.T, X), lambda v: dot(dot(X, v), X), pad(targets, 1), np.float32)
    return moments[:-1] / moments[-1]


def _as_features(features: Any) -> Matrix:
    features = as_matrix("features", features)
    if features.ndim != 2 or features.size == 0:
        raise ValueError(
            f"features must be a non-empty matrix (points, features), but has shape "
            f"{features.shape}."
        )
    return features
