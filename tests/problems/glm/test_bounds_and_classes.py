"""Bounds on the coefficients, and multinomial regression."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls
from sklearn.datasets import load_wine
from sklearn.linear_model import LogisticRegression

import jaxopt_bregman as jb
from tests.conic import assert_brackets
from tests.problems.glm import reference

LINE, CLASSES = reference.sample("gaussian"), reference.sample("multinomial")
LABELS = CLASSES["y"].argmax(axis=1)


def bounded(X, y, lower, upper, family="gaussian", l1=0.0, l2=0.0):
    bounds = np.broadcast_to(lower, X.shape[1]), np.broadcast_to(upper, X.shape[1])
    return jb.GLM(X, y, family=family, l1=l1, l2=l2, bounds=bounds)


def multinomial(X=CLASSES["X"], y=LABELS, **options):
    return jb.GLM(X, y, family="multinomial", **options)


@given(seed=st.integers(0, 10**6), l1=st.sampled_from([0, 0.05]), l2=st.sampled_from([0, 0.1]))
@pytest.mark.exhaustive
def test_any_bounds_match_a_conic_solver_on_correlated_columns(seed, l1, l2):
    rng, data = np.random.default_rng(seed), reference.sample("gaussian", seed=seed)
    X = data["X"] + 30 * rng.normal(size=(40, 1))
    lower, upper = rng.choice([0, 0.2, np.inf], (2, 6)) * [[-1], [1]]
    problem = bounded(X, data["y"], lower, upper, l1=l1, l2=l2)
    optimum = reference.conic_optimum(X, data["y"], "gaussian", l1, l2, bounds=(lower, upper))
    solution = jb.solve(problem, tol=1e-9)
    assert solution.converged and solution.num_steps <= 4
    assert (lower <= solution.params.coef).all() and (solution.params.coef <= upper).all()
    assert_brackets(solution, optimum)
    value, gap, _ = jb.certify(problem, (rng.normal(size=6) / 10, 0.0))
    assert abs(value - optimum) <= gap + 1e-7


@pytest.mark.exhaustive
def test_non_negative_least_squares_with_a_repeated_column():
    X = LINE["X"][:, [0, 1, 2, 3, 4, 0]]
    coef, residual = nnls(X[:, :5] - X[:, :5].mean(axis=0), LINE["y"] - LINE["y"].mean())
    solution = jb.solve(bounded(X, LINE["y"], 0, np.inf), tol=1e-12)
    assert solution.converged and solution.value == pytest.approx(residual**2 / 80, abs=1e-12)
    np.testing.assert_array_equal(solution.params.coef[1:5] == 0, coef[1:] == 0)


@pytest.mark.exhaustive
def test_the_largest_useful_penalty_ignores_pulls_against_a_bound_and_pdhg_agrees():
    largest = float(bounded(**LINE, lower=-np.inf, upper=0).l1_max())
    assert largest < 0.99 * jb.GLM(**LINE, family="gaussian").l1_max()
    problem = bounded(**LINE, lower=-np.inf, upper=0, l1=0.99 * largest)
    solution = jb.solve(problem, tol=1e-10)
    assert np.count_nonzero(solution.params.coef) == 1
    assert_brackets(jb.solve(problem, jb.PDHG()), float(solution.value))


@pytest.mark.exhaustive
def test_a_bound_stops_separated_classes_from_running_away():
    X = LINE["X"]
    assert jb.solve(bounded(X, X[:, 0] > 0, -3, 3, "logistic")).params.coef[0] == 3
    with pytest.warns(jb.ConvergenceWarning, match="no finite optimum"):
        jb.solve(bounded(X, X[:, 0] > 0, 0, np.inf, "logistic"))


@pytest.mark.exhaustive
def test_multinomial_ridge_on_raw_wine_data_matches_scikit_learn():
    X, y = load_wine(return_X_y=True)
    problem = multinomial(X, y, l2=0.1)
    solution = jb.solve(problem, tol=1e-12)
    peer = LogisticRegression(C=1 / (0.1 * len(y)), solver="newton-cholesky", tol=1e-12).fit(X, y)
    np.testing.assert_allclose(solution.params.coef, peer.coef_.T, atol=1e-5)
    np.testing.assert_allclose(solution.params.intercept, peer.intercept_, atol=1e-4)
    np.testing.assert_allclose(
        problem.predict(solution, X[::9]), peer.predict_proba(X[::9]), atol=1e-6
    )


@pytest.mark.parametrize("l1", [0, 0.03])
@pytest.mark.exhaustive
def test_counts_are_repeated_samples_and_constant_columns_stay_out(l1):
    X = np.where(np.arange(6) == 5, 0.1, CLASSES["X"])
    counts = CLASSES["y"] + np.random.default_rng(0).integers(0, 2, (40, 3))
    solution = jb.solve(multinomial(X, counts, l1=l1), tol=1e-9)
    rows, labels = (np.repeat(k, counts[counts > 0].astype(int)) for k in np.nonzero(counts))
    assert_brackets(
        solution, reference.conic_optimum(X[rows], np.eye(3)[labels], "multinomial", l1)
    )
    assert solution.converged and not solution.params.coef[5].any()


@pytest.mark.exhaustive
def test_a_wide_multinomial_path_starts_at_zero_and_meets_the_optimality_conditions():
    data = reference.sample("multinomial", samples=150, features=2000)
    problem = multinomial(**data, fit_intercept=False)
    grid = problem.l1_grid(3, min_ratio=0.4)
    fits = jb.path(problem, over={"l1": grid}, tol=1e-9)
    coef, probabilities = np.asarray(fits.params.coef), np.asarray(problem.predict(fits))
    assert not coef[0].any() and 10 < np.count_nonzero(coef[2]) < 200
    pull = data["X"].T @ (data["y"] - probabilities[2]) / (150 * float(grid[2]))
    assert np.abs(pull).max() <= 1 + 1e-6
    np.testing.assert_allclose(pull[coef[2] != 0], np.sign(coef[2][coef[2] != 0]), atol=1e-4)


@pytest.mark.exhaustive
def test_separated_classes_are_unbounded():
    with pytest.warns(jb.ConvergenceWarning, match="no finite optimum"):
        jb.solve(multinomial(y=CLASSES["X"][:, :3].argmax(axis=1)))


@pytest.mark.parametrize(
    ("message", "build"),
    [
        (r"bounds\[0\] must be at most zero", lambda: bounded(**LINE, lower=0.1, upper=1)),
        ("bounds or a radius", lambda: jb.GLM(**LINE, radius=1, bounds=(0, None))),
        ("no sample of class 0", lambda: multinomial(y=np.maximum(LABELS, 1))),
        (r"a class numbered from 0, but y\[0\] is", lambda: multinomial(y=LABELS + 0.5)),
        ("at least two classes", lambda: multinomial(y=0 * LABELS)),
        ("one_hot", lambda: jax.jit(lambda y: multinomial(y=y))(LABELS)),
    ],
)
def test_bad_input_is_named(message, build):
    with pytest.raises(ValueError, match=message):
        jb.solve(build())


def test_pdhg_does_not_fit_several_classes():
    with pytest.raises(ValueError, match="Solvers that do: WorkingSet"):
        jb.solve(multinomial(), jb.PDHG())
