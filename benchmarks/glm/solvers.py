"""Each solver, given its best layout: a function from penalties and a tolerance to answers.

Imports are local, since adelie runs in an environment without JAX.
"""

import warnings
from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse import csc_matrix, issparse

from ..harness import TOLERANCES, Entrant, loosest
from .cases import GAP, Answer, Case

Fit = Callable[[Sequence[float], float], list[Answer]]


def ours(case: Case, on_device: bool = True) -> Fit:
    """The default solver. Off the device, every call also copies X from NumPy."""
    import jax

    import jaxopt_bregman as jb

    X, y = jax.device_put((case.X, case.y)) if on_device else (case.X, case.y)

    def fit(grid: Sequence[float], tol: float) -> list[Answer]:
        problem = jb.GLM(X, y, l1=grid[0], fit_intercept=case.intercept)
        if len(grid) == 1:
            return [jax.device_get(jb.solve(problem, tol=tol).params)]
        params = jax.device_get(jb.path(problem, over={"l1": grid}, tol=tol).params)
        return list(zip(*params, strict=True))

    return fit


def skglm(case: Case) -> Fit:
    """Proximal Newton, its fastest solver on these cases, called without the estimator's checks."""
    from skglm.datafits import Logistic
    from skglm.penalties import L1
    from skglm.solvers import ProxNewton

    X = csc_matrix(case.X) if issparse(case.X) else np.asfortranarray(case.X)

    def fit(grid: Sequence[float], tol: float) -> list[Answer]:
        solver = ProxNewton(tol=tol, max_iter=200, fit_intercept=case.intercept, warm_start=True)
        w, prediction = np.zeros(X.shape[1] + case.intercept), np.zeros(X.shape[0])
        answers = []
        for l1 in grid:
            # The solver updates the prediction in place.
            w = solver.solve(X, case.y, Logistic(), L1(l1), w, prediction)[0]
            answers.append((w[: X.shape[1]].copy(), w[-1] if case.intercept else 0.0))
        return answers

    return fit


def liblinear(case: Case) -> Fit:
    """Through scikit-learn. It cannot leave an intercept unpenalised, so it fits none."""
    from sklearn import config_context
    from sklearn.linear_model import LogisticRegression

    def fit(grid: Sequence[float], tol: float) -> list[Answer]:
        (l1,) = grid
        model = LogisticRegression(
            l1_ratio=1, C=1 / (l1 * len(case.y)), solver="liblinear", tol=tol, fit_intercept=False
        )
        with config_context(assume_finite=True), warnings.catch_warnings(action="ignore"):
            return [(model.set_params(random_state=0).fit(case.X, case.y).coef_[0], 0.0)]

    return fit


def adelie(case: Case, threads: int, lead_in: int) -> Fit:
    """Its group-lasso path solver, with groups of one, led in by `lead_in` larger penalties."""
    import adelie as ad

    X, glm = np.asfortranarray(case.X), ad.glm.binomial((case.y > 0).astype(float))
    l1_max = case.l1_max

    def fit(grid: Sequence[float], tol: float) -> list[Answer]:
        squared = tol**2  # Both of its tolerances bound squared changes.
        state = ad.grpnet(
            X,
            glm,
            lmda_path=np.append(np.geomspace(l1_max, grid[0], lead_in + 2)[1:-1], grid),
            intercept=case.intercept,
            tol=squared,
            irls_tol=squared,
            early_exit=False,
            n_threads=threads,
            progress_bar=False,
        )
        return list(zip(state.betas.toarray(), state.intercepts, strict=True))[lead_in:]

    return fit


def enter_ours(case: Case, grid: Sequence[float]) -> Entrant:
    """We are simply asked for the gap, with no search for a looser setting."""
    entrant = enter(ours(case), case, grid, [GAP])
    if not entrant.accurate:
        raise RuntimeError("The independent certificate rejects our answer.")
    return entrant


def enter(
    fit: Fit, case: Case, grid: Sequence[float], settings: Sequence[float] = TOLERANCES
) -> Entrant:
    """The solver at the loosest setting that is accurate at every penalty."""

    def accurate(answers: list[Answer]) -> bool:
        return len(answers) == len(grid) and all(map(case.accurate, grid, answers))

    return loosest(lambda tol: fit(grid, tol), accurate, settings)
