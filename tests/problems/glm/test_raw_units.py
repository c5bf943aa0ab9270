"""Data in their own units, in float32, against NumPy in float64."""

import jax
import numpy as np
import pytest
import scipy.sparse
from scipy.special import xlogy
from sklearn.linear_model import Lasso

import jaxopt_bregman as jb

ROWS, WIDTH = 160, 16
in_float32 = jax.jit(jb.solve)  # Under jit nothing is finished in float64.


def narrow(*arrays):
    return [np.asarray(x, np.float32) for x in arrays]


def lasso(X, y, l1):
    X, y = X.astype(float), y.astype(float)
    fit = Lasso(l1, tol=1e-14, max_iter=10**6).fit(X, y)
    return fit.coef_, np.mean((fit.predict(X) - y) ** 2) / 2 + l1 * np.abs(fit.coef_).sum()


def prices(rows=ROWS):
    rng = np.random.default_rng(1)
    groups = [np.eye(k)[rng.integers(k, size=rows)] for k in (4, 8, 2)]
    X = np.column_stack([rng.integers(1998, 2020, rows), rng.uniform(1e3, 2e5, rows), *groups])
    y = 9000 + 600 * (X[:, 0] - 2010) - 0.03 * X[:, 1] + 1500 * X[:, 3]
    return narrow(X, y + 900 * rng.normal(size=rows))


@pytest.mark.parametrize("unit", [1e-7, 1e-2, 1e5])
def test_the_unit_of_the_response_does_not_matter(unit):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(ROWS, WIDTH))
    X, y = narrow(X, unit * (X[:, 0] - X[:, 1] / 2 + rng.normal(size=ROWS) / 3))
    solution = jax.device_get(in_float32(jb.GLM(X, y, family="gaussian", l1=0.02 * unit)))
    coef, optimum = lasso(X, y, 0.02 * unit)
    assert solution.converged and solution.scale == pytest.approx(optimum, rel=1e-3, abs=0)
    np.testing.assert_allclose(solution.params.coef, coef, atol=2e-3 * unit)


@pytest.mark.parametrize("l1", [1e-3, 1.0, 100.0])
def test_prices_on_year_mileage_and_dummies_converge_in_float32_itself(l1):
    X, y = prices()
    solution = jax.device_get(in_float32(jb.GLM(X, y, family="gaussian", l1=l1)))
    assert solution.converged
    assert abs(solution.value - lasso(X, y, l1)[1]) <= solution.gap + 1e-6 * solution.value


@pytest.mark.exhaustive
@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csr_array])
def test_prices_converge_in_a_matrix_that_is_not_centred(store):
    X, y = prices(20_000)
    solution = jax.device_get(jb.solve(jb.GLM(store(X), y, family="gaussian", l1=1.0)))
    assert solution.converged
    assert abs(solution.value - lasso(X, y, 1.0)[1]) <= solution.gap + 1e-6 * solution.value


@pytest.mark.exhaustive
def test_a_path_and_its_cross_validation_on_daily_returns():
    X, y = prices()
    problem = jb.GLM(X, np.float32(2e-6) * y, family="gaussian")
    fits = jb.path(problem)
    assert fits.converged.all() and fits.params.coef[1:].any(axis=1).all()
    assert jb.cross_validate(problem, folds=3).converged.all()


@pytest.mark.exhaustive
@pytest.mark.parametrize("mean", [1e2, 1e5, 1e8])
def test_large_counts_are_judged_on_their_deviance(mean):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(ROWS, 6))
    X, y = narrow(X, rng.poisson(mean * np.exp(2 * X[:, 0] - X[:, 1])))
    problem = jb.GLM(X, y, family="poisson")
    plain, traced = jax.device_get((jb.solve(problem), in_float32(problem)))

    Z, y = np.c_[X, np.ones(ROWS)], y.astype(float)
    w = np.array([2, -1, 0, 0, 0, 0, np.log(mean)])
    for _ in range(8):
        w -= np.linalg.solve(Z.T * np.exp(Z @ w) @ Z, Z.T @ (np.exp(Z @ w) - y))

    def deviance(w):
        return np.mean(xlogy(y, y / np.exp(Z @ w)) - y + np.exp(Z @ w))

    # At the largest mean, one rounding of the intercept costs 0.5% of the deviance. A plain call
    # sums over padded rows, and may end a rounding further off unless it is asked for more.
    asked = jax.device_get(jb.solve(problem, tol=2e-6)) if mean == 1e8 else plain
    for solution in plain, traced, asked:
        assert solution.converged
        assert deviance(np.append(*solution.params)) - deviance(w) <= solution.gap + 1e-7
    assert max(traced.gap, asked.gap) <= 0.01 * deviance(w)


@pytest.mark.parametrize("noise", [0.0, 0.001, 0.003, 0.005, 0.01, 0.03])
def test_a_tight_fit_converges_in_float32_itself(noise):
    rng = np.random.default_rng(2)
    for _ in range(5):
        X = rng.normal(size=(ROWS, WIDTH))
        X, y = narrow(X, X @ rng.normal(size=WIDTH) + noise * rng.normal(size=ROWS))
        assert in_float32(jb.GLM(X, y, family="gaussian")).converged


@pytest.mark.parametrize("layout", [np.asarray, scipy.sparse.csr_array])
def test_l1_max_keeps_its_digits_beside_a_column_of_time_stamps(layout):
    rng = np.random.default_rng(0)
    days, flags = rng.uniform(size=9000), rng.random((9000, 30)) < 0.08
    X, y = narrow(np.c_[1.7e9 + 86_400 * days, flags], days + rng.logistic(size=9000) > 1)
    exact = np.abs((y - y.mean(dtype=float)) @ (X - X.mean(axis=0, dtype=float))).max() / len(y)
    assert float(jb.GLM(layout(X), y).l1_max()) == pytest.approx(exact, rel=1e-4)
