"""Fitting at one penalty or by cross-validation, for a classifier and a regressor alike."""

import dataclasses
import numbers
from typing import Any, Self

import jax
import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils import check_array, check_consistent_length, check_scalar
from sklearn.utils.validation import check_is_fitted, check_non_negative, validate_data

from ..core.solution import Solution
from ..core.solve import solve
from ..problems.glm import GLM, cross_validate

_FORMATS = "csr", "csc", "coo"
_LEAST_L1_RATIO = 1e-3  # A ridge has no largest useful penalty. This stands in, as in glmnet.


class LinearEstimator(BaseEstimator):
    """A subclass says what the responses are, and how the penalty is chosen."""

    l1_ratio: float
    fit_intercept: bool
    penalty_factor: Any
    bounds: Any
    tol: float
    max_iter: int

    def _responses(self, y: np.ndarray, weights: np.ndarray) -> tuple[str, np.ndarray, np.ndarray]:
        """The family, and y and the weights as `GLM` takes them."""
        raise NotImplementedError

    def _problem(self, X: Any, y: Any, sample_weight: Any) -> tuple[GLM, Any, np.ndarray]:
        """Without a penalty; and the checked X and y."""
        check_scalar(self.l1_ratio, "l1_ratio", numbers.Real, min_val=0, max_val=1)
        X, y = validate_data(
            self, X, y, accept_sparse=_FORMATS, dtype=np.float64, y_numeric=not is_classifier(self)
        )
        family, responses, weights = self._responses(y, _as_weights(sample_weight, y))
        problem = GLM(
            X,
            responses,
            family=family,  # type: ignore[arg-type]
            fit_intercept=self.fit_intercept,
            sample_weight=weights,
            penalty_factor=_per_feature("penalty_factor", self.penalty_factor, X),
            bounds=self.bounds,
        )
        return problem, X, y

    def _penalties(self, alpha: Any) -> dict[str, Any]:
        return {"l1": alpha * self.l1_ratio, "l2": alpha * (1 - self.l1_ratio)}

    def _fitted(self, solution: Solution) -> Self:
        coef, intercept = (np.array(x) for x in solution.params)
        self.coef_, self.intercept_ = coef.T, intercept[()]
        if is_classifier(self):
            self.coef_, self.intercept_ = np.atleast_2d(self.coef_), np.atleast_1d(intercept)
        self.objective_, self.gap_ = float(solution.value), float(solution.gap)
        # scikit-learn counts the look at the start as an iteration.
        self.n_iter_ = max(int(solution.num_steps), 1)
        return self

    def _predictor(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse=_FORMATS, dtype=np.float64, reset=False)
        return X @ self.coef_.T + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class AtOnePenalty(LinearEstimator):
    """With a given `alpha`."""

    alpha: float

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model to a dense or sparse X, in float64 whatever JAX's settings are."""
        check_scalar(self.alpha, "alpha", numbers.Real, min_val=0)
        with jax.enable_x64(True):
            problem = self._problem(X, y, sample_weight)[0]
            problem = dataclasses.replace(problem, **self._penalties(self.alpha))
            return self._fitted(solve(problem, tol=self.tol, max_steps=self.max_iter))


class CrossValidated(LinearEstimator):
    """With the best of some `alphas`."""

    alphas: Any
    eps: float
    cv: Any
    rule: str

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Choose alpha and fit the model at it, in float64. `groups` go to the splitter."""
        if self.rule not in ("best", "one_se"):
            raise ValueError(f"rule must be 'best' or 'one_se', but is {self.rule!r}.")
        with jax.enable_x64(True):
            problem, X, y = self._problem(X, y, sample_weight)
            splits = list(check_cv(self.cv, y, classifier=is_classifier(self)).split(X, y, groups))
            masks = np.zeros((2, len(splits), len(problem.y)), bool)
            for fold, (train, test) in enumerate(splits):
                masks[0, fold, train] = masks[1, fold, test] = True
            self.alphas_ = self._grid(problem)
            options: dict[str, Any] = {"tol": self.tol, "max_steps": self.max_iter}
            over = self._penalties(self.alphas_)
            result = cross_validate(problem, over=over, folds=tuple(masks), **options)
            index = int(result.best_index if self.rule == "best" else result.one_se_index)
            self.alpha_, self.loss_path_ = float(self.alphas_[index]), np.array(result.losses).T
            return self._fitted(jax.device_get(result).solution(index))

    def _grid(self, problem: GLM) -> np.ndarray:
        if not isinstance(self.alphas, numbers.Integral):
            return np.sort(check_array(self.alphas, ensure_2d=False, input_name="alphas"))[::-1]
        check_scalar(self.alphas, "alphas", numbers.Integral, min_val=1)
        check_scalar(
            self.eps, "eps", numbers.Real, min_val=0, max_val=1, include_boundaries="right"
        )
        largest = float(problem.l1_max()) / max(self.l1_ratio, _LEAST_L1_RATIO)
        return (largest or 1) * np.geomspace(1, self.eps, int(self.alphas))


def _per_feature(name: str, value: Any, X: Any) -> Any:
    if value is not None and np.shape(value) != X.shape[1:]:
        raise ValueError(
            f"{name} must have one entry per feature, {X.shape[1]}, but has shape "
            f"{np.shape(value)}."
        )
    return value


def _as_weights(given: Any, y: np.ndarray) -> np.ndarray:
    if given is None or isinstance(given, numbers.Real):
        given = np.full(len(y), 1 if given is None else given)
    weights = check_array(given, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
    if weights.ndim != 1:
        raise ValueError(f"sample_weight must be a vector, but has shape {weights.shape}.")
    check_consistent_length(weights, y)
    check_non_negative(weights, "sample_weight")
    if not weights.any():
        raise ValueError("sample_weight must have a weight that is not zero.")
    return weights
