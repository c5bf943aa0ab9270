"""Fitting at one penalty or by cross-validation, for a classifier and a regressor alike."""

import dataclasses
import inspect
import numbers
from typing import Any, Self

import jax
import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils import check_array, check_consistent_length, check_scalar
from sklearn.utils.validation import check_is_fitted, check_non_negative, validate_data

from ..core.frames import is_frame
from ..core.request import make_request
from ..core.solution import Solution
from ..core.solve import solve, solved
from ..problems.glm import GLM
from ..problems.glm.arguments import warn_of_row_order
from ..problems.glm.encoding import Encoding
from ..problems.glm.families.cox.family import as_lifetimes
from ..problems.glm.names import Names
from ..problems.glm.selection.cross_validation import validated
from ..problems.glm.selection.folds import fold_masks
from ..problems.glm.selection.refits import penalty_grids
from .grids import default_alphas

_SHARPER = 1e-3
_CHECKS: dict[str, Any] = {"accept_sparse": ("csr", "csc", "coo"), "dtype": np.float64}


class LinearEstimator(BaseEstimator):
    """A subclass says what the responses are, and how the penalty is chosen."""

    l1_ratio: float
    fit_intercept: bool
    penalty_factor: Any
    bounds: Any
    standardize: bool
    feature_groups: Any
    tol: float
    max_iter: int

    _encoding: Encoding | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An estimator that an earlier release has pickled gets the defaults of newer arguments."""
        parameters = inspect.signature(type(self)).parameters.values()
        super().__setstate__(
            {x.name: x.default for x in parameters if x.default is not x.empty} | state
        )

    @property
    def _is_survival(self) -> bool:
        return False

    def _responses(self, y: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
        """The arguments of `GLM` that concern y: itself, its family and its weights."""
        raise NotImplementedError

    def _problem(self, X: Any, y: Any, sample_weight: Any, strata: Any) -> tuple[GLM, Any, Any]:
        """Without a penalty; and the checked X and y."""
        check_scalar(self.l1_ratio, "l1_ratio", numbers.Real, min_val=0, max_val=1)
        warn_of_row_order(X, y=y, sample_weight=sample_weight, strata=strata)
        encoding = Encoding.of(X, self.fit_intercept or self._is_survival) if is_frame(X) else None
        options = {"y_numeric": not is_classifier(self), "multi_output": self._is_survival}
        y = as_lifetimes(y) if self._is_survival else y
        given, X = X, X if encoding is None else encoding.matrix(X)
        X, y = validate_data(self, X, y, **_CHECKS, **options)
        validate_data(
            self, given, skip_check_array=True
        )  # The names and number of a frame's columns.
        arguments = self._responses(y, _as_weights(sample_weight, y))
        classes = tuple(self.classes_.tolist()) if is_classifier(self) else None
        names = Names(encoding, classes)
        factors = names.per_feature("penalty_factor", self.penalty_factor, 1.0)
        problem = GLM(
            X,
            **arguments,
            fit_intercept=self.fit_intercept,
            penalty_factor=_per_feature("penalty_factor", factors, X),
            bounds=self.bounds,
            standardize=self.standardize,
            groups=self.feature_groups,
            strata=strata,
            names=names,
        )
        self._encoding = encoding if encoding is not None and encoding.has_levels else None
        self.coef_names_ = np.array(problem.feature_names, object)
        return problem, X, y

    def _penalties(self, alpha: Any) -> dict[str, Any]:
        return {"l1": alpha * self.l1_ratio, "l2": alpha * (1 - self.l1_ratio)}

    def _fitted(self, problem: GLM, solution: Solution) -> Self:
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
        if self._encoding is None:
            X = validate_data(self, X, **_CHECKS, reset=False)
        elif is_frame(X):
            X = self._encoding.matrix(X)
        else:
            raise ValueError("X must be a data frame, since the model has columns of categories.")
        return X @ self.coef_.T + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class AtOnePenalty(LinearEstimator):
    """With a given `alpha`."""

    alpha: float

    def fit(self, X: Any, y: Any, sample_weight: Any = None, strata: Any = None) -> Self:
        """Fit the model to a matrix or a frame, in float64 whatever JAX's settings are."""
        check_scalar(self.alpha, "alpha", numbers.Real, min_val=0)
        with jax.enable_x64(True):
            problem = self._problem(X, y, sample_weight, strata)[0]
            problem = dataclasses.replace(problem, **self._penalties(self.alpha))
            return self._fitted(problem, solve(problem, tol=self.tol, max_steps=self.max_iter))


class CrossValidated(LinearEstimator):
    """With the best of some `alphas`."""

    alphas: Any
    eps: float
    cv: Any
    rule: str
    metric: Any

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, strata: Any = None
    ) -> Self:
        """Choose alpha and fit the model at it, in float64. `groups` go to the splitter."""
        if self.rule not in ("best", "one_se"):
            raise ValueError(f"rule must be 'best' or 'one_se', but is {self.rule!r}.")
        with jax.enable_x64(True):
            problem, X, y = self._problem(X, y, sample_weight, strata)
            splits = check_cv(self.cv, y, classifier=is_classifier(self)).split(X, y, groups)
            rows = np.arange(len(y))
            counts = [[np.bincount(rows[part], minlength=len(y)) for part in x] for x in splits]
            folds = fold_masks(problem, tuple(np.array(counts, np.int32).swapaxes(0, 1)), None)
            request = make_request(problem, tol=self.tol, max_steps=self.max_iter)
            is_default = isinstance(self.alphas, numbers.Integral)
            grids = penalty_grids(problem, self._penalties(self._grid(problem)))
            result = validated(problem, grids, request, folds, self.metric, is_default)
            result = jax.device_get(result)
            self.alphas_ = (
                result.over["l1"] + result.over["l2"] if is_default else self._grid(problem)
            )
            index = int(result.best_index if self.rule == "best" else result.one_se_index)
            self.alpha_, self.loss_path_ = float(self.alphas_[index]), np.array(result.losses).T
            solution = result.solution(index)
            if is_default and index >= self.alphas:
                solution = self._sharpened(problem, solution)
            return self._fitted(problem, solution)

    def _sharpened(self, problem: GLM, solution: Solution) -> Solution:
        """Below the usual grid the objective is flat, and the same gap says less of `coef_`."""
        problem = dataclasses.replace(problem, **self._penalties(self.alpha_))
        request = make_request(problem, None, _SHARPER * self.tol, self.max_iter, solution)
        sharper = solved(problem, request)
        return sharper if sharper.gap < solution.gap else solution

    def _grid(self, problem: GLM) -> np.ndarray:
        if not isinstance(self.alphas, numbers.Integral):
            return np.sort(check_array(self.alphas, ensure_2d=False, input_name="alphas"))[::-1]
        check_scalar(self.alphas, "alphas", numbers.Integral, min_val=1)
        check_scalar(
            self.eps, "eps", numbers.Real, min_val=0, max_val=1, include_boundaries="right"
        )
        return default_alphas(problem, self.l1_ratio, int(self.alphas), self.eps)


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
