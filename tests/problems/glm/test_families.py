"""The families and penalties beyond the plain lasso, against R and a conic solver."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import jaxopt_bregman as jb
from jaxopt_bregman.problems.glm.standardising import deviations
from tests.conic import assert_brackets
from tests.problems.glm.reference import breast_cancer, conic_optimum, sample

slow = pytest.mark.exhaustive
LALONDE = ["age", "educ", "married", "nodegree", "re74", "re75"]
VETERAN = ["trt", "karno", "diagtime", "age", "prior"]


def lalonde_treatment(data):
    return jb.GLM(data[LALONDE], data.treat, l1=0.02, standardize=True)


def lalonde_earnings(data):
    return jb.GLM(data[LALONDE][data.re78 > 0], data.re78[data.re78 > 0], family="gamma")


def veteran(**options):
    return lambda data: jb.GLM(data[VETERAN], data[["time", "status"]], family="cox", **options)


@pytest.mark.parametrize("x64", [True, pytest.param(False, marks=slow)])
@pytest.mark.parametrize(
    ("file", "build", "expected"),
    [
        ("lalonde", lalonde_treatment, [-0.384095, 0, 0, -0.995521, 0.146011, -5.35279e-5, 0]),
        (
            "lalonde",
            lalonde_earnings,
            [8.062454, 0.0116348, 0.0483757, 0.0454752, 0.0218386, 1.77662e-5, 2.02689e-5],
        ),
        ("veteran", veteran(), [0.189025, -0.0338952, 0.00148433, -0.00380174, -0.00759030]),
        ("veteran", veteran(l1=0.03, standardize=True), [0.0963128, -0.0314214, 0, 0, 0]),
    ],
)
def test_the_values_of_glmnet_and_survival(file, build, expected, x64, data_file):
    """From glmnet 5.0 and survival, in R."""
    with jax.enable_x64(x64):
        problem = build(pd.read_csv(data_file(f"{file}.csv")))
        found = problem.coefficients(jb.solve(problem, tol=1e-13 if x64 else 1e-6))
    np.testing.assert_allclose(list(found.values()), expected, rtol=5e-6 if x64 else 0.03)


GROUPS = ["a", "a", "b", "c", "c", "a"]
FREE = np.array([0, 1, 2, 1, 1, 0.5])


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("multinomial", {"groups": range(6), "l1": 0.08, "standardize": True}),
        pytest.param("gaussian", {"groups": GROUPS, "l1": 0.1, "penalty_factor": FREE}, marks=slow),
        pytest.param("cox", {"groups": GROUPS, "l1": 0.06, "l2": 0.1}, marks=slow),
        pytest.param("cox", {"bounds": (-0.1, 0.4), "l2": 0.1, "standardize": True}, marks=slow),
        pytest.param("logistic", {"radius": 0.8, "l2": 0.05, "standardize": True}, marks=slow),
        pytest.param("tweedie", {"power": 1.9, "l1": 0.1, "fit_intercept": False}, marks=slow),
    ],
)
@pytest.mark.filterwarnings("ignore:.*OUT_OF_STEPS")
def test_the_gap_brackets_a_conic_solver_and_l1_max_is_where_the_path_starts(family, options):
    data = sample(family, extras=True) | options | {"family": family}
    data["X"] = data["X"] * [1, 30, 0.2, 1, 3, 1]
    problem, optimum = jb.GLM(**data), conic_optimum(**data)
    assert_brackets(jb.solve(problem, max_steps=0), optimum)
    assert_brackets(solution := jb.solve(problem), optimum)
    assert solution.converged
    edge, penalised = problem.l1_max(), data["penalty_factor"] > 0
    above, below = (
        jb.solve(dataclasses.replace(problem, l1=k * edge), tol=1e-10) for k in (1.001, 0.98)
    )
    assert not above.params.coef[penalised].any() and below.params.coef[penalised].any()


@slow
@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("gamma", {"groups": GROUPS}),
        ("negative_binomial", {"dispersion": 2.0, "standardize": True}),
    ],
)
def test_pdhg_takes_them_too(family, options):
    data = sample(family) | options | {"family": family, "l1": 0.05}
    assert_brackets(jb.solve(jb.GLM(**data), jb.PDHG()), conic_optimum(**data))


@slow
@pytest.mark.parametrize(("family", "shape"), [("cox", (400, 700)), ("logistic", (120, 2400))])
def test_a_path_of_groups_on_wide_sparse_data_is_that_on_dense_data(family, shape):
    data = sample(family, *shape) | {"family": family, "standardize": True}
    X, groups = data.pop("X"), np.arange(shape[1]) // 4
    dense, sparse = (
        jb.GLM(f(X * (X > 1)), **data, groups=groups) for f in (np.array, scipy.sparse.csr_array)
    )
    over = {"l1": dense.l1_grid(6, min_ratio=0.2)}
    first, second = jb.path(dense, over=over), jb.path(sparse, over=over)
    assert (abs(first.value - second.value) <= first.gap + second.gap).all()
    used = np.count_nonzero(np.reshape(first.params.coef[-1], (-1, 4)), axis=1)
    assert set(used) == {0, 4}


@slow
def test_groups_of_raw_and_nearly_parallel_columns_converge_along_a_path():
    X, y = breast_cancer(standardise=False)
    problem = jb.GLM(X, y, groups=np.arange(30) % 10)
    fits = jb.path(problem, over={"l1": (grid := problem.l1_grid(20, min_ratio=1e-6))})
    last = jax.tree.map(lambda x: x[-1], fits)
    assert_brackets(last, conic_optimum(X, y, l1=float(grid[-1]), groups=np.arange(30) % 10))


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_array])
def test_deviations_keep_their_digits_in_float32_and_a_constant_column_has_none(kind):
    rng = np.random.default_rng(0)
    X = np.float32(
        np.c_[
            1.7e9 + 900 * rng.normal(size=50), rng.random(50) < 0.2, np.full(50, 0.1), np.zeros(50)
        ]
    )
    weights, matrix = np.float32(np.arange(50) % 4), jb.GLM(kind(X), np.zeros(50)).X
    expected = np.sqrt(np.diag(np.cov(X.T.astype(float), aweights=weights, ddof=0)))[:2]
    for absorbs_shifts, constant in (True, 1), (False, 0):
        own = jax.jit(deviations, static_argnums=2)(matrix, weights, absorbs_shifts)
        np.testing.assert_allclose(own, [*expected, constant, 1], rtol=1e-5)


@pytest.mark.parametrize(
    ("message", "family", "options"),
    [
        ("needs a power", "tweedie", {}),
        ("dispersion is only for family='negative_binomial'", "poisson", {"dispersion": 1}),
        ("strata are only for", "poisson", {"strata": np.zeros(40)}),
        ("no bounds and no radius", "poisson", {"groups": GROUPS, "radius": 1}),
        ("a label for each of the 6 columns", "poisson", {"groups": [0, 1]}),
        ("a time and an event", "cox", {"y": np.ones(40)}),
        ("give family='gaussian'", "logistic", {"y": np.linspace(1e5, 3e5, 40)}),
        pytest.param("power must be between 1", "tweedie", {"power": 2}, marks=slow),
        pytest.param("y must be positive", "gamma", {"y": np.arange(40)}, marks=slow),
        pytest.param("a proportion", "binomial", {"y": np.arange(40)}, marks=slow),
        pytest.param("1 for an event", "cox", {"y": (np.ones(40), np.arange(40))}, marks=slow),
        pytest.param("no event", "cox", {"y": (np.arange(40), np.zeros(40))}, marks=slow),
    ],
)
def test_bad_input_is_named(message, family, options):
    with pytest.raises(ValueError, match=message):
        jb.solve(jb.GLM(**sample(family) | options, family=family, l1=0.1))
