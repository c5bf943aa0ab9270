"""The peers in Python, each given its best layout before the clock starts.

Imports are local, since adelie runs in an environment that has none of the others.
"""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_matrix, issparse

from .cases import Case, make_case
from .certificate import POWER, Fits

# From penalties, a tolerance and a number of threads. Only adelie has a setting for the last.
Fit = Callable[[np.ndarray, float, int], Fits]


def skglm(case: Case) -> Fit:
    """Proximal Newton, its fastest solver on these cases, called without the estimator's checks."""
    from skglm.datafits import Logistic
    from skglm.penalties import L1
    from skglm.solvers import ProxNewton

    X = by_columns(case.X)

    def fit(grid: np.ndarray, tol: float, threads: int) -> Fits:
        solver = ProxNewton(tol=tol, max_iter=200, fit_intercept=case.intercept, warm_start=True)
        w, prediction = np.zeros(X.shape[1] + case.intercept), np.zeros(X.shape[0])
        points = np.zeros((len(grid), X.shape[1] + 1))
        for point, l1 in zip(points, grid, strict=True):
            # The solver updates the prediction in place.
            w = solver.solve(X, case.y, Logistic(), L1(l1), w, prediction)[0]
            point[: len(w)] = w
        return Fits(points[:, :-1], points[:, -1])

    return fit


def liblinear(case: Case) -> Fit:
    """Through scikit-learn. It cannot leave an intercept unpenalised, so it fits none."""
    from sklearn import config_context
    from sklearn.linear_model import LogisticRegression

    def fit(grid: np.ndarray, tol: float, threads: int) -> Fits:
        (l1,) = grid
        model = LogisticRegression(
            l1_ratio=1, C=1 / (l1 * len(case.y)), solver="liblinear", tol=tol, fit_intercept=False
        )
        with config_context(assume_finite=True), warnings.catch_warnings(action="ignore"):
            return Fits(model.set_params(random_state=0).fit(case.X, case.y).coef_, np.zeros(1))

    return fit


def adelie(case: Case) -> Fit:
    """Its group-lasso path solver. For least squares on tall data, that on the covariance."""
    import adelie as ad

    X, (samples, features) = by_columns(case.X), case.X.shape
    gaussian, groups = case.family == "gaussian", np.arange(0, features, case.group_size)
    glm = ad.glm.gaussian(case.y) if gaussian else ad.glm.binomial((case.y > 0).astype(float))

    def by_covariance(grid: np.ndarray, tol: float, threads: int) -> Fits:
        mean, level = X.mean(axis=0) * case.intercept, case.y.mean() * case.intercept
        moments = X.T @ X / samples - np.outer(mean, mean), case.y @ X / samples - level * mean
        options = {"early_exit": False, "n_threads": threads, "progress_bar": False}
        state = ad.gaussian_cov(
            np.asfortranarray(moments[0]),
            moments[1],
            groups=groups,
            lmda_path=grid,
            tol=tol**2,
            **options,
        )
        coef = state.betas.toarray()
        return Fits(coef, level - coef @ mean)

    def fit(grid: np.ndarray, tol: float, threads: int) -> Fits:
        squared = tol**2  # Both of its tolerances bound squared changes.
        state = ad.grpnet(
            X,
            glm,
            groups=groups,
            lmda_path=grid,
            intercept=case.intercept,
            tol=squared,
            irls_tol=squared,
            early_exit=False,
            n_threads=threads,
            progress_bar=False,
        )
        return Fits(state.betas.toarray(), state.intercepts)

    return by_covariance if gaussian and samples > features else fit


def glum(case: Case) -> Fit:
    """Its coordinate descent inside iteratively reweighted least squares, with warm starts."""
    from glum import GeneralizedLinearRegressor, TweedieDistribution
    from sklearn import config_context

    X, logistic = by_columns(case.X), case.family == "logistic"
    y = (case.y > 0).astype(float) if logistic else case.y
    family = {"logistic": "binomial", "gaussian": "normal"}.get(
        case.family, TweedieDistribution(POWER)
    )

    def fit(grid: np.ndarray, tol: float, threads: int) -> Fits:
        model = GeneralizedLinearRegressor(
            family=family,
            l1_ratio=1,
            alpha=list(grid),
            alpha_search=True,
            fit_intercept=case.intercept,
            gradient_tol=tol,
        )
        with config_context(assume_finite=True), warnings.catch_warnings(action="ignore"):
            model.fit(X, y)
        return Fits(model.coef_path_, np.broadcast_to(model.intercept_path_, len(grid)))

    return fit


def warmed(solver: Callable[[Case], Fit], case: Case) -> Fit:
    """The solver after a tiny problem in the same layout, so that no timed run compiles."""
    tiny = make_case(40, 10, 0.0, case.intercept)
    tiny = tiny._replace(X=by_columns(csc_matrix(tiny.X))) if issparse(case.X) else tiny
    solver(tiny)(np.array([0.1 * tiny.l1_max]), 1e-4, 1)
    return solver(case)


def by_columns(X: np.ndarray) -> np.ndarray | csc_matrix:
    """Fortran order, or CSC with 32-bit indices."""
    if not issparse(X):
        return np.asfortranarray(X)
    X = csc_matrix(X)
    return csc_matrix((X.data, np.int32(X.indices), np.int32(X.indptr)), X.shape)
