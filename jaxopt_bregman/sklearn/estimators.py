"""The four estimators. Each minimises the weighted mean loss plus

alpha·(l1_ratio·‖coef‖₁ + (1 − l1_ratio)·‖coef‖²/2).
"""

from typing import Any, Self

import jax
import numpy as np
from scipy.special import expit, log_softmax
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets

from ..core.compilation import compiled
from ..core.solution import Solution
from ..problems.glm import GLM
from ..problems.glm.families import FAMILIES
from ..problems.glm.families.cox.baseline import Baseline
from ..problems.glm.names import Names
from ..problems.glm.prediction import event_times, fitted_baseline, hazards
from ..problems.glm.selection.concordance import concordance
from .base import AtOnePenalty, CrossValidated, LinearEstimator

_REGRESSIONS = [name for name, family in FAMILIES.items() if not family.has_labels]


class _Classifier(ClassifierMixin, LinearEstimator):
    class_weight: Any

    def _responses(self, y: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
        check_classification_targets(y)
        self.classes_, labels = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError(f"y must have at least two classes, but has one class: {y[0]}.")
        factors = compute_class_weight(
            self.class_weight, classes=self.classes_, y=y, sample_weight=weights
        )
        family = "logistic" if len(self.classes_) == 2 else "multinomial"
        return {"y": labels, "family": family, "sample_weight": weights * factors[labels]}

    def decision_function(self, X: Any) -> np.ndarray:
        """The log-odds of the second of two classes, or a score for each of more."""
        scores = self._predictor(X)
        return scores[:, 0] if len(self.classes_) == 2 else scores

    def predict_log_proba(self, X: Any) -> np.ndarray:
        """The logarithms of `predict_proba`."""
        scores = self._predictor(X)
        return log_softmax(np.pad(scores, [(0, 0), (int(len(self.classes_) == 2), 0)]), axis=1)

    def predict_proba(self, X: Any) -> np.ndarray:
        """The probabilities, with a row for each sample and a column for each of `classes_`."""
        return np.exp(self.predict_log_proba(X))

    def predict(self, X: Any) -> np.ndarray:
        """The most probable class."""
        best = np.argmax(self.predict_log_proba(X), axis=1)
        return self.classes_[best]


class _Regressor(RegressorMixin, LinearEstimator):
    family: str
    power: float | None
    dispersion: float | None

    @property
    def _is_survival(self) -> bool:
        return self.family == "cox"

    def _responses(self, y: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
        if self.family not in _REGRESSIONS:
            raise ValueError(f"family must be one of {_REGRESSIONS}, but is {self.family!r}.")
        own = {"family": self.family, "power": self.power, "dispersion": self.dispersion}
        return {"y": y, "sample_weight": weights, **own}

    def _fitted(self, problem: GLM, solution: Solution) -> Self:
        if self._is_survival:
            self._baseline = tuple(jax.device_get(fitted_baseline(problem, solution)))
            self._strata = problem.strata is not None, (problem.names or Names()).strata
            self.event_times_ = event_times(problem)
        return super()._fitted(problem, solution)

    def predict(self, X: Any) -> np.ndarray:
        """The expected response, or for Cox the hazard relative to the baseline."""
        predictor = self._predictor(X)
        if self.family == "gaussian":
            return predictor
        return expit(predictor) if self.family == "binomial" else np.exp(predictor)

    @available_if(lambda self: self._is_survival)
    def predict_survival(self, X: Any, times: Any = None, strata: Any = None) -> np.ndarray:
        """For Cox, each sample's chance of outliving the `times`, by default `event_times_`."""
        predictor, times = self._predictor(X), self.event_times_ if times is None else times
        with jax.enable_x64(True):
            curves = hazards(Baseline(*self._baseline), predictor, times, strata, *self._strata)
        return np.exp(-np.asarray(curves.values))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R², or for Cox the concordance over all pairs, whatever their strata."""
        if not self._is_survival:
            return super().score(X, y, sample_weight)
        predictor: Any = self._predictor(X)
        weights: Any = (
            np.ones(len(predictor)) if sample_weight is None else np.asarray(sample_weight, float)
        )
        with jax.enable_x64(True):
            y = FAMILIES["cox"].responses(y, len(predictor), np.float64)
            return float(compiled(concordance)(predictor, y, weights, None))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.family != "gaussian"
        return tags


class GLMClassifier(_Classifier, AtOnePenalty):
    """Logistic regression for two classes, and multinomial regression for more.

    It minimises the weighted mean loss + alpha·(l1_ratio·‖coef‖₁ + (1 − l1_ratio)·‖coef‖²/2).

    Args:
        alpha: The penalty on the mean loss. `LogisticRegression` has C = 1/(alpha·samples).
        l1_ratio: From 0 for a ridge to 1 for the lasso.
        fit_intercept: Whether to fit an intercept, which is never penalised.
        penalty_factor: A non-negative factor on each feature's penalty.
        bounds: A pair (lo, hi) of limits on the coefficients, as for `GLM`.
        standardize: Whether to penalise each coefficient times its column's standard deviation.
        feature_groups: A label for each feature, which makes the lasso a group lasso.
        class_weight: A dict, or "balanced".
        tol: The gap at which to stop, relative to half the mean deviance plus the penalty.
        max_iter: A limit on the solver's steps.

    Attributes:
        classes_: The labels, sorted.
        coef_: One row for two classes, and otherwise one per class.
        coef_names_: One per column of `coef_`. A frame's categories have become indicators.
        intercept_: One per row of `coef_`.
        objective_: The penalised mean loss of the fit.
        gap_: The optimum is proven to lie within this of `objective_`.
        n_iter_: The solver's steps, counted as at least one.
    """

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        l1_ratio: float = 1.0,
        fit_intercept: bool = True,
        penalty_factor: Any = None,
        bounds: Any = None,
        standardize: bool = False,
        feature_groups: Any = None,
        class_weight: Any = None,
        tol: float = 1e-10,
        max_iter: int = 200,
    ) -> None:
        self.alpha, self.l1_ratio, self.fit_intercept = alpha, l1_ratio, fit_intercept
        self.penalty_factor, self.bounds, self.class_weight = penalty_factor, bounds, class_weight
        self.standardize, self.feature_groups = standardize, feature_groups
        self.tol, self.max_iter = tol, max_iter


class GLMRegressor(_Regressor, AtOnePenalty):
    """A generalised linear or Cox regression with an elastic-net penalty.

    The arguments and attributes are those of `GLMClassifier`, without the classes and their
    weights. `coef_` is a vector, and `intercept_` a number.

    Args:
        family: "gaussian", "poisson", "binomial", "gamma", "tweedie", "negative_binomial" or "cox".
            For the last, y has the columns (time, event), and `fit` takes `strata`.
        power: For "tweedie".
        dispersion: For "negative_binomial".
    """

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        family: str = "gaussian",
        power: float | None = None,
        dispersion: float | None = None,
        l1_ratio: float = 1.0,
        fit_intercept: bool = True,
        penalty_factor: Any = None,
        bounds: Any = None,
        standardize: bool = False,
        feature_groups: Any = None,
        tol: float = 1e-10,
        max_iter: int = 200,
    ) -> None:
        self.alpha, self.l1_ratio, self.fit_intercept = alpha, l1_ratio, fit_intercept
        self.penalty_factor, self.bounds, self.family = penalty_factor, bounds, family
        self.power, self.dispersion = power, dispersion
        self.standardize, self.feature_groups = standardize, feature_groups
        self.tol, self.max_iter = tol, max_iter


class GLMClassifierCV(_Classifier, CrossValidated):
    """`GLMClassifier` at the alpha that cross-validation picks.

    Its other arguments and attributes are those of `GLMClassifier`.

    Args:
        alphas: Those to try; or their number, from the largest useful one down to `eps` times it.
            That grid is extended further down while its last point is the best.
        eps: The smallest alpha over the largest, if `alphas` is a number.
        cv: Whatever scikit-learn takes as a splitter.
        rule: "best", or "one_se" for the largest alpha within one standard error of the best.
        metric: As for `cross_validate`.

    Attributes:
        alphas_: Those that were tried, from the largest down.
        alpha_: The one that was picked.
        loss_path_: The held-out metric, by default half the deviance, with a row per alpha and a
            column per fold.
    """

    def __init__(
        self,
        alphas: Any = 30,
        *,
        eps: float = 1e-3,
        cv: Any = 5,
        rule: str = "best",
        metric: Any = "deviance",
        l1_ratio: float = 1.0,
        fit_intercept: bool = True,
        penalty_factor: Any = None,
        bounds: Any = None,
        standardize: bool = False,
        feature_groups: Any = None,
        class_weight: Any = None,
        tol: float = 1e-10,
        max_iter: int = 200,
    ) -> None:
        self.alphas, self.eps, self.cv, self.rule, self.metric = alphas, eps, cv, rule, metric
        self.l1_ratio, self.fit_intercept, self.class_weight = l1_ratio, fit_intercept, class_weight
        self.penalty_factor, self.bounds = penalty_factor, bounds
        self.standardize, self.feature_groups = standardize, feature_groups
        self.tol, self.max_iter = tol, max_iter


class GLMRegressorCV(_Regressor, CrossValidated):
    """`GLMRegressor` at the alpha that cross-validation picks.

    It has the arguments and attributes that `GLMClassifierCV` adds to `GLMClassifier`.
    """

    def __init__(
        self,
        alphas: Any = 30,
        *,
        family: str = "gaussian",
        power: float | None = None,
        dispersion: float | None = None,
        eps: float = 1e-3,
        cv: Any = 5,
        rule: str = "best",
        metric: Any = "deviance",
        l1_ratio: float = 1.0,
        fit_intercept: bool = True,
        penalty_factor: Any = None,
        bounds: Any = None,
        standardize: bool = False,
        feature_groups: Any = None,
        tol: float = 1e-10,
        max_iter: int = 200,
    ) -> None:
        self.alphas, self.eps, self.cv, self.rule, self.metric = alphas, eps, cv, rule, metric
        self.l1_ratio, self.fit_intercept, self.family = l1_ratio, fit_intercept, family
        self.power, self.dispersion = power, dispersion
        self.penalty_factor, self.bounds = penalty_factor, bounds
        self.standardize, self.feature_groups = standardize, feature_groups
        self.tol, self.max_iter = tol, max_iter
