"""Inputs that break other solvers."""

import numpy as np
import pandas as pd
import pytest

import jaxopt_bregman as jb
from tests.conic import assert_brackets
from tests.problems.glm.reference import breast_cancer, conic_optimum, sample


def separable():
    X = sample("logistic")["X"]
    return X, X[:, 0] + X[:, 1] > 0.5


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_unstandardised_columns(dtype):
    X, y = breast_cancer(standardise=False)
    solution = jb.solve(
        jb.GLM(X.astype(dtype), y, l1=0.01), tol=1e-3 if dtype == np.float32 else None
    )
    assert_brackets(solution, conic_optimum(X, y, l1=0.01))


@pytest.mark.exhaustive
def test_features_of_size_1e80_are_fitted_at_once():
    data = sample("logistic")
    # At that size a column's penalty is nil.
    optimum = conic_optimum(**data, l1=0.02, penalty_factor=np.r_[0, 0, 0, np.ones(3)])
    data["X"][:, :3] *= 1e80
    solution = jb.solve(jb.GLM(**data, l1=0.02))
    assert solution.converged and solution.num_steps < 20
    assert solution.value == pytest.approx(optimum, abs=1e-6)
    assert_brackets(solution, optimum)


@pytest.mark.exhaustive
def test_a_feature_whose_square_is_beyond_float32_is_fitted_by_a_plain_call():
    data = sample("logistic")
    optimum = conic_optimum(**data, l1=0.02, penalty_factor=np.r_[0, np.ones(5)])
    data["X"] = data["X"].astype(np.float32)
    data["X"][:, 0] *= np.float32(1e30)
    solution = jb.solve(jb.GLM(**data, l1=0.02))
    assert solution.converged and solution.num_steps < 20 and solution.value.dtype == np.float32
    assert_brackets(solution, optimum)


@pytest.mark.exhaustive
def test_separable_classes_along_ten_decades():
    X, y = separable()
    grid = np.logspace(-1, -11, 21)
    fits = jb.path(jb.GLM(X, y), over={"l1": grid})
    assert fits.converged.all()
    for index in range(0, 21, 4):
        # At the smallest penalties the conic solver is the less accurate, so it only bounds above.
        coef, intercept = (np.asarray(x[index]) for x in fits.params)
        loss = np.logaddexp(0, (1 - 2 * y) * (X @ coef + intercept)).mean()
        objective = loss + grid[index] * np.abs(coef).sum()
        assert fits.value[index] == pytest.approx(objective, rel=1e-9, abs=0)
        assert objective - conic_optimum(X, y, l1=grid[index]) <= fits.gap[index] + 2e-8


@pytest.mark.parametrize("solver", [None, jb.PDHG()])
def test_separable_classes_without_a_penalty_have_no_optimum(solver):
    with pytest.warns(jb.ConvergenceWarning, match="no finite optimum"):
        assert jb.solve(jb.GLM(*separable()), solver).status == jb.Status.UNBOUNDED


def test_a_column_that_separates_only_some_samples_has_no_optimum_either():
    data = sample("logistic")
    data["X"][:, 0] = (data["y"] > 0) & (np.arange(40) < 10)
    with pytest.warns(jb.ConvergenceWarning, match="no finite optimum"):
        assert jb.solve(jb.GLM(**data)).status == jb.Status.UNBOUNDED


@pytest.mark.parametrize("penalty", [{"l1": 0.01}, {"l2": 0.1}, {}])
def test_zero_and_constant_columns_get_exactly_zero(penalty):
    data = sample("logistic")
    data["X"][:, 4:] = [0, 0.1 + 1e3]
    solution = jb.solve(jb.GLM(**data, **penalty))
    assert not solution.params.coef[4:].any()
    assert_brackets(solution, conic_optimum(data["X"][:, :4], data["y"], **penalty))


@pytest.mark.parametrize("shape", [(2, 1), (2, 50)])
def test_two_samples(shape):
    X, y = np.random.default_rng(0).normal(size=shape), np.array([0, 1])
    assert_brackets(jb.solve(jb.GLM(X, y, l1=0.01)), conic_optimum(X, y, l1=0.01))


@pytest.mark.parametrize("solver", [None, jb.PDHG()])
@pytest.mark.exhaustive
def test_a_ball_of_radius_zero_leaves_the_intercept(solver):
    data = sample("logistic")
    coef, intercept = jb.solve(jb.GLM(**data, radius=0), solver).params
    assert not coef.any()
    assert 1 / (1 + np.exp(-intercept)) == pytest.approx(data["y"].mean())


def test_responses_far_from_zero():
    data = sample("gaussian") | {"family": "gaussian", "l1": 0.05}
    assert_brackets(jb.solve(jb.GLM(**data | {"y": data["y"] + 1e6})), conic_optimum(**data))


@pytest.mark.exhaustive
def test_colon_tumours(data_file):
    table = pd.read_csv(data_file("colon.csv.gz"))
    X, y = table.drop(columns="y"), table["y"] == "t"
    l1 = 0.05 * float(jb.GLM(X, y).l1_max())
    solution = jb.solve(jb.GLM(X, y, l1=l1))
    assert_brackets(solution, conic_optimum(X.to_numpy(), y.to_numpy(), l1=l1))
    assert 0 < np.count_nonzero(solution.params.coef) < len(y)
