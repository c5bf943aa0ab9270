"""The four estimators. Each minimises the weighted mean loss plus

alpha·(l1_ratio·‖coef‖₁ + (1 − l1_ratio)·‖coef‖²/2).
"""

from typing import Any

import numpy as np
from scipy.special import log_softmax
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from .base import AtOnePenalty, CrossValidated, LinearEstimator


class _Classifier(ClassifierMixin, LinearEstimator):
    class_weight: Any

    def _responses(self, y: np.ndarray, weights: np.ndarray) -> tuple[str, np.ndarray, np.ndarray]:
        check_classification_targets(y)
        self.classes_, labels = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError(f"y must have at least two classes, but has one class: {y[0]}.")
        factors = compute_class_weight(
            self.class_weight, classes=self.classes_, y=y, sample_weight=weights
        )
        weights = weights * factors[labels]
        if len(self.classes_) == 2:
            return "logistic", labels, weights
        return "multinomial", np.eye(len(self.classes_))[labels], weights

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

    def _responses(self, y: np.ndarray, weights: np.ndarray) -> tuple[str, np.ndarray, np.ndarray]:
        if self.family not in ("gaussian", "poisson"):
            raise ValueError(f"family must be 'gaussian' or 'poisson', but is {self.family!r}.")
        return self.family, y, weights

    def predict(self, X: Any) -> np.ndarray:
        """The expected response."""
        predictor = self._predictor(X)
        return np.exp(predictor) if self.family == "poisson" else predictor

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.family == "poisson"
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
        class_weight: A dict, or "balanced".
        tol: The gap at which to stop, relative to half the mean deviance plus the penalty.
        max_iter: A limit on the solver's steps.

    Attributes:
        classes_: The labels, sorted.
        coef_: One row for two classes, and otherwise one per class.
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
        class_weight: Any = None,
        tol: float = 1e-10,
        max_iter: int = 200,
    ) -> None:
        self.alpha, self.l1_ratio, self.fit_intercept = alpha, l1_ratio, fit_intercept
        self.penalty_factor, self.bounds, self.class_weight = penalty_factor, bounds, class_weight
        self.tol, self.max_iter = tol, max_iter


class GLMRegressor(_Regressor, AtOnePenalty):
    """Gaussian or Poisson regression with an elastic-net penalty.

    The arguments and attributes are those of `GLMClassifier`, without the classes and their
    weights. `coef_` is a vector, and `intercept_` a number.

    Args:
        family: "gaussian" for half the squared error, or "poisson" for counts with a log link.
    """

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        family: str = "gaussian",
        l1_ratio: float = 1.0,
        fit_intercept: bool = True,
        penalty_factor: Any = None,
        bounds: Any = None,
        tol: float = 1e-10,
        max_iter: int = 200,
    ) -> None:
        self.alpha, self.l1_ratio, self.fit_intercept = alpha, l1_ratio, fit_intercept
        self.penalty_factor, self.bounds, self.family = penalty_factor, bounds, family
        self.tol, self.max_iter = tol, max_iter


class GLMClassifierCV(_Classifier, CrossValidated):
    """`GLMClassifier` at the alpha that cross-validation picks by the deviance.

    Its other arguments and attributes are those of `GLMClassifier`.

    Args:
        alphas: Those to try; or their number, from the largest useful one down to `eps` times it.
        eps: The smallest alpha over the largest, if `alphas` is a number.
        cv: Whatever scikit-learn takes as a splitter.
        rule: "best", or "one_se" for the largest alpha within one standard error of the best.

    Attributes:
        alphas_: Those that were tried, from the largest down.
        alpha_: The one that was picked.
        loss_path_: Half the held-out deviance, with a row per alpha and a column per fold.
    """

    def __init__(
        self,
        alphas: Any = 30,
        *,
        eps: float = 1e-3,
        cv: Any = 5,
        rule: str = "best",
        l1_ratio: float = 1.0,
        fit_intercept: bool = True,
        penalty_factor: Any = None,
        bounds: Any = None,
        class_weight: Any = None,
        tol: float = 1e-10,
        max_iter: int = 200,
    ) -> None:
        self.alphas, self.eps, self.cv, self.rule = alphas, eps, cv, rule
        self.l1_ratio, self.fit_intercept, self.class_weight = l1_ratio, fit_intercept, class_weight
        self.penalty_factor, self.bounds = penalty_factor, bounds
        self.tol, self.max_iter = tol, max_iter


class GLMRegressorCV(_Regressor, CrossValidated):
    """`GLMRegressor` at the alpha that cross-validation picks by the deviance.

    It has the arguments and attributes that `GLMClassifierCV` adds to `GLMClassifier`.
    """

    def __init__(
        self,
        alphas: Any = 30,
        *,
        family: str = "gaussian",
        eps: float = 1e-3,
        cv: Any = 5,
        rule: str = "best",
        l1_ratio: float = 1.0,
        fit_intercept: bool = True,
        penalty_factor: Any = None,
        bounds: Any = None,
        tol: float = 1e-10,
        max_iter: int = 200,
    ) -> None:
        self.alphas, self.eps, self.cv, self.rule = alphas, eps, cv, rule
        self.l1_ratio, self.fit_intercept, self.family = l1_ratio, fit_intercept, family
        self.penalty_factor, self.bounds = penalty_factor, bounds
        self.tol, self.max_iter = tol, max_iter
