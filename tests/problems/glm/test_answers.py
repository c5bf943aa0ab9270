"""GLM answers against published values, a conic solver and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxopt_bregman as jb
from tests.conic import assert_brackets
from tests.problems.glm.reference import breast_cancer, conic_optimum, sample

FAMILIES = ["logistic", "gaussian", "poisson"]
REFERENCE = [
    ({"l1": 0.01}, 0.15930738, 9),
    ({"radius": 5.0}, 0.11707950, 8),
    ({"l1": 0.01, "l2": 0.1}, 0.24408095, 25),
]


@pytest.mark.parametrize(("penalty", "value", "support"), REFERENCE)
def test_breast_cancer_reference_values_with_exact_zeros(penalty, value, support):
    solution = jb.solve(jb.GLM(*breast_cancer(), **penalty), tol=1e-9)
    assert solution.value == pytest.approx(value, abs=1e-8)
    assert np.count_nonzero(solution.params.coef) == support


@pytest.mark.parametrize(("penalty", "value", "support"), REFERENCE)
@pytest.mark.exhaustive
def test_pdhg_reaches_the_reference_values(penalty, value, support):
    solution = jb.solve(jb.GLM(*breast_cancer(), **penalty), jb.PDHG())
    assert_brackets(solution, value)
    assert np.sum(np.abs(solution.params.coef) > 1e-3) == support


@pytest.mark.parametrize("solver", [jb.WorkingSet(), jb.PDHG()], ids=["default", "pdhg"])
@pytest.mark.parametrize("ball", [{}, {"radius": 0.8}], ids=["free", "ball"])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.exhaustive
def test_every_penalty_with_weights_offset_and_a_free_column(family, ball, solver):
    data = sample(family, extras=True) | ball | {"family": family}
    data["penalty_factor"][1] = data["sample_weight"][3] = 0
    for l1, l2 in [(0.0, 0.0), (0.05, 0.0), (0.0, 0.1), (0.05, 0.1), (0.05, 1e-9)]:
        solution = jb.solve(jb.GLM(**data, l1=l1, l2=l2), solver)
        assert_brackets(solution, conic_optimum(**data, l1=l1, l2=l2))


@pytest.mark.filterwarnings("ignore::jaxopt_bregman.ConvergenceWarning")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@given(
    seed=st.integers(0, 10**6),
    decades=st.integers(-8, 8),
    share=st.floats(0.01, 1.2),
    max_steps=st.sampled_from([0, 1, 200]),
)
@pytest.mark.exhaustive
def test_scaling_features_and_penalty_together_changes_nothing(
    dtype, seed, decades, share, max_steps
):
    data, scale = sample("logistic", 20, 30, seed), 10.0**decades
    l1 = share * float(jb.GLM(**data).l1_max())
    problem = jb.GLM((scale * data["X"]).astype(dtype), data["y"], l1=scale * l1)
    solution = jb.solve(problem, max_steps=max_steps)
    assert solution.converged or max_steps < 200
    assert_brackets(solution, conic_optimum(**data, l1=l1))


@given(seed=st.integers(0, 10**6), size=st.floats(0.01, 30), family=st.sampled_from(FAMILIES))
@pytest.mark.exhaustive
def test_certify_brackets_the_optimum_from_any_point(seed, size, family):
    data = sample(family, extras=True) | {"family": family, "l1": 0.02, "radius": 1.0}
    data["penalty_factor"][0] = 0
    guess = size * np.random.default_rng(seed).normal(size=7)
    assert_brackets(jb.certify(jb.GLM(**data), (guess[1:], guess[0])), conic_optimum(**data))


@pytest.mark.exhaustive
def test_ridge_matches_its_closed_form_to_second_derivatives():
    data = sample("gaussian")
    X, y = data["X"], data["y"]

    def closed_form(l2):
        return jnp.linalg.solve(X.T @ X / len(y) + l2 * jnp.eye(6), X.T @ y / len(y))

    def fitted(l2):
        problem = jb.GLM(X, y, family="gaussian", l2=l2, fit_intercept=False)
        return jb.solve(problem, tol=1e-14).params.coef

    np.testing.assert_allclose(fitted(0.3), closed_form(0.3), atol=1e-6)
    np.testing.assert_allclose(jax.hessian(fitted)(0.3), jax.hessian(closed_form)(0.3), atol=1e-5)


@pytest.mark.exhaustive
def test_duplicated_columns_share_a_finite_gradient():
    data = sample("logistic")

    def total(l1, X):
        return jb.solve(jb.GLM(X, data["y"], l1=l1), tol=1e-12).params.coef.sum()

    doubled = np.hstack([data["X"], data["X"][:, :2]])
    np.testing.assert_allclose(
        jax.grad(total)(0.02, doubled), jax.grad(total)(0.02, data["X"]), 1e-5
    )


@pytest.mark.parametrize("extras", [False, True])
@pytest.mark.parametrize("family", ["logistic", "poisson"])
@pytest.mark.exhaustive
def test_l1_max_is_where_the_first_coefficient_enters(family, extras):
    data = sample(family, extras=extras) | {"family": family}
    if extras:
        data["penalty_factor"][0] = 0
    largest = jb.GLM(**data).l1_max()
    for factor, entered in [(1.001, 0), (0.999, 1)]:
        coef = jb.solve(jb.GLM(**data, l1=factor * largest), tol=1e-12).params.coef
        assert np.count_nonzero(coef[int(extras) :]) == entered


def test_the_default_path_runs_from_the_null_model_down_a_geometric_grid():
    X, y = breast_cancer()
    problem = jb.GLM(X, y)
    grid, fits = problem.l1_grid(), jb.path(problem)
    np.testing.assert_allclose(
        grid, np.abs((y - y.mean()) @ X).max() / 569 * np.logspace(0, -4, 100)
    )
    assert fits.converged.all() and not fits.params.coef[0].any()
    assert fits.value[40] == pytest.approx(conic_optimum(X, y, l1=float(grid[40])), abs=1e-6)


@pytest.mark.parametrize(
    ("family", "mean"),
    [("logistic", lambda z: 1 / (1 + np.exp(-z))), ("gaussian", lambda z: z), ("poisson", np.exp)],
)
def test_predict_applies_the_inverse_link(family, mean):
    data = sample(family, extras=True)
    problem, coef = jb.GLM(**data, family=family), np.linspace(-1, 1, 12).reshape(2, 6)
    eta = coef @ data["X"].T + np.array([[0.5], [0.1]]) + data["offset"]
    np.testing.assert_allclose(problem.predict((coef[0], 0.5)), mean(eta[0]))
    new = problem.predict((coef, [0.5, 0.1]), data["X"][:3], offset=data["offset"][:3], linear=True)
    np.testing.assert_allclose(new, eta[:, :3])
    with pytest.raises(ValueError, match="offset"):
        problem.predict((coef[0], 0.5), data["X"])
