"""A user's smooth function, against closed forms, a conic solver and optax."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxopt_bregman as jb
from tests.conic import assert_brackets, solve_conic

RNG = np.random.default_rng(0)
A = RNG.normal(size=(30, 6))
B = A @ [1, 1, 0, 0, -1, 0] + RNG.normal(size=30)
ZERO, LEAST_CURVATURE = np.zeros(6), np.linalg.eigvalsh(A.T @ A)[0]
LBFGS = jb.OptaxSolver(optax.lbfgs())


def squares(x):
    return jnp.sum((A @ x - B) ** 2) / 2


# Each g with the modulus that it needs, and in CVXPY its value and its constraints.
PENALTIES = {
    "lasso": (jb.L1(4.0), 0, lambda x: (4 * cp.norm1(x), [])),
    "orthant": (jb.Box(0, np.inf), 0, lambda x: (0, [x >= 0])),
    "groups": (
        jb.GroupL1([0, 0, 1, 1, 2, 2], 9.0),
        0,
        lambda x: (9 * sum(cp.norm(x[k : k + 2]) for k in (0, 2, 4)), []),
    ),
    "ball": (jb.L1Ball(1.5), 0, lambda x: (0, [cp.norm1(x) <= 1.5])),
    "entropy": (jb.NegativeEntropy(2.0), 0, lambda x: (-2 * cp.sum(cp.entr(x)), [cp.sum(x) == 1])),
    "fused": (jb.TotalVariation(5.0), LEAST_CURVATURE, lambda x: (5 * cp.tv(x), [])),
    "none": (None, LEAST_CURVATURE, lambda x: (0, [])),
}


@pytest.mark.parametrize("name", PENALTIES)
@pytest.mark.quick_only(name=["lasso"])
@pytest.mark.filterwarnings("ignore::jaxopt_bregman.ConvergenceWarning")
def test_each_kind_of_g_ends_in_a_proof(name):
    (g, modulus, twin), x = PENALTIES[name], cp.Variable(6)
    penalty, limits = twin(x)
    optimum = solve_conic(cp.Minimize(cp.sum_squares(A @ x - B) / 2 + penalty), limits)
    for max_steps in (0, 2, 9, None):
        solution = jb.solve(
            jb.Minimize(squares, g, like=ZERO, modulus=modulus), max_steps=max_steps
        )
        assert solution.gap == np.inf or assert_brackets(solution, optimum) is None
    assert solution.converged


def test_without_a_bound_the_answer_is_accurate_and_the_warning_says_what_would_prove_it():
    with pytest.warns(jb.ConvergenceWarning, match="UNPROVEN.*Box.*modulus"):
        solution = jb.solve(jb.Minimize(squares, like=ZERO), jb.ProximalGradient())
    assert solution.gap == np.inf
    np.testing.assert_allclose(solution.params.x, np.linalg.lstsq(A, B)[0], atol=1e-7)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("f", "modulus"),
    [(lambda x: -x @ x, 0), (lambda x: jnp.cos(x + 0.1).sum(), 0), (squares, 10 * LEAST_CURVATURE)],
    ids=["at the top of a hill", "on its side", "a false modulus"],
)
def test_a_function_that_is_not_convex_ends_the_run(f, modulus):
    with pytest.warns(jb.ConvergenceWarning, match="not convex"):
        solution = jb.solve(jb.Minimize(f, jb.Box(-4, 4), like=ZERO, modulus=modulus))
    assert solution.status == jb.Status.INCONSISTENT and solution.gap == np.inf


@pytest.mark.exhaustive
def test_a_local_minimum_above_the_start_is_not_called_a_solution():
    def f(x):
        return jnp.sum(jnp.sin(3 * x) + x**2 / 10)

    with pytest.warns(jb.ConvergenceWarning, match="not convex"):
        jb.solve(jb.Minimize(f, jb.Box(-5, 5), like=np.arange(6.0) - 2))


@pytest.mark.exhaustive
def test_the_gap_covers_what_cancels_inside_f():
    @jax.jit
    def solve(gram, pull, constant):
        def f(x):
            return x @ gram @ x - 2 * pull @ x + constant

        return jb.solve(jb.Minimize(f, like=0 * pull, modulus=5), jb.ProximalGradient())

    for seed in range(100):
        b = A @ np.arange(6) + 0.03 * np.random.default_rng(seed).normal(size=30)
        stored = [np.float32(x) for x in (A.T @ A, b @ A, b @ b)]
        gram, pull, constant = map(np.float64, stored)
        assert_brackets(solve(*stored), constant - pull @ np.linalg.solve(gram, pull))


@pytest.mark.exhaustive
def test_an_exact_fit_converges_in_float32():
    rows, fitted = np.float32(A), np.float32(A @ np.linspace(-0.4, 0.5, 6))
    solution = jb.solve(
        jb.Minimize(lambda x: jnp.sum((rows @ x - fitted) ** 2), jb.Box(), like=rows[0])
    )
    assert solution.value <= solution.gap < 1e-3


@pytest.mark.exhaustive
@pytest.mark.parametrize("euclidean", [None, False])
def test_weights_of_very_different_sizes_need_no_lipschitz_constant(euclidean):
    counts = np.geomspace(1e-6, 1, 400)
    problem = jb.Minimize(lambda p: -counts @ jnp.log(p), jb.Simplex(), like=0 * counts)
    solution = jb.solve(problem, jb.ProximalGradient(euclidean))
    assert solution.num_steps < 500
    np.testing.assert_allclose(solution.params.x, counts / counts.sum(), rtol=1e-3)


@pytest.mark.exhaustive
def test_the_d_optimal_design_for_a_parabola_has_three_equal_weights():
    points = np.vander(np.linspace(-1, 1, 21), 3)

    def f(p):
        return -jnp.linalg.slogdet(points.T @ (p[:, None] * points))[1]

    solution = jb.solve(jb.Minimize(f, jb.Simplex(), like=np.zeros(21)))
    assert_brackets(solution, np.log(27 / 4))
    np.testing.assert_allclose(solution.params.x[::10], 1 / 3, atol=1e-4)


@pytest.mark.exhaustive
def test_a_poisson_likelihood_starts_inside_the_orthant():
    counts = np.array([3.0, 0, 7, 1])
    problem = jb.Minimize(
        lambda x: jnp.sum(2 * x - counts * jnp.log(x + 1.0 * (counts == 0))),
        jb.Box(0, np.inf),
        like=0 * counts,
    )
    np.testing.assert_allclose(jb.solve(problem).params.x, counts / 2, rtol=1e-4)


@pytest.mark.exhaustive
def test_many_unknowns_in_different_units_are_equilibrated():
    units, centre = 10 ** RNG.uniform(-3, 3, 300), RNG.normal(size=300)
    problem = jb.Minimize(
        lambda x: jnp.sum((units * x - centre) ** 2) / 2, jb.L1(0.1), like=0 * units
    )
    expected = np.sign(centre) * np.maximum(np.abs(centre) - 0.1 / units, 0)
    solution = jb.solve(problem)
    assert solution.num_steps < 1000
    np.testing.assert_allclose(units * solution.params.x, expected, atol=1e-3)


@pytest.mark.exhaustive
def test_raw_columns_in_float32_give_the_glm_over_a_pytree():
    from sklearn.datasets import load_breast_cancer

    X, y = (np.float32(x) for x in load_breast_cancer(return_X_y=True))

    def loss(model):
        z = X @ model["coef"] + model["intercept"]
        return jnp.mean(jax.nn.softplus(z) - y * z)

    like = {"coef": 0 * X[0], "intercept": 0.0}
    g = {"coef": jb.L1(0.01), "intercept": jb.Box(-100, 100)}
    solution = jb.solve(jb.Minimize(loss, g, like=like))
    assert solution.value.dtype == np.float32
    assert_brackets(solution, float(jb.solve(jb.GLM(X.astype(float), y, l1=0.01), tol=1e-9).value))


@pytest.mark.exhaustive
def test_one_function_serves_a_whole_pytree_and_a_path_reaches_inside_it():
    like, weights = (np.zeros((2, 2)), [0, 0]), np.array([9.0, 3, 1])
    problem = jb.Minimize(lambda x: squares(jnp.append(*x)), jb.L1(), like=like)
    fits = jb.path(problem, over={"g.function.weights": weights})
    lasso = jb.path(jb.GLM(A, B, family="gaussian", fit_intercept=False), over={"l1": weights / 30})
    np.testing.assert_allclose(fits.value, 30 * lasso.value, rtol=3e-6)


@pytest.mark.exhaustive
def test_the_fused_lasso_has_the_derivative_of_its_flat_stretches():
    def level(weight):
        signal = np.array([0.0, 0.2, 5, 5.1, 4.9])
        g = jb.TotalVariation(weight)
        problem = jb.Minimize(lambda x: jnp.sum((x - signal) ** 2) / 2, g, like=signal, modulus=1)
        return jb.solve(problem, jb.ProximalGradient()).params.x

    np.testing.assert_allclose(
        jax.jvp(level, (1.0,), (1.0,))[1], [1 / 2] * 2 + [-1 / 3] * 3, atol=1e-8
    )


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::jaxopt_bregman.ConvergenceWarning")
def test_without_a_g_the_iterates_are_those_of_optax():
    adam, x = optax.adam(0.05), jnp.zeros(6)
    state = adam.init(x)
    for _ in range(8):
        with jax.numpy_dtype_promotion("standard"):
            update, state = adam.update(jax.grad(squares)(x), state)
        x += update
    problem = jb.Minimize(squares, like=ZERO, modulus=LEAST_CURVATURE)
    np.testing.assert_allclose(jb.solve(problem, jb.OptaxSolver(adam), max_steps=8).params.x, x)


@pytest.mark.exhaustive
@pytest.mark.parametrize("optimizer", [optax.adam(0.02), LBFGS.optimizer], ids=["adam", "lbfgs"])
def test_optax_finds_the_exact_zeros_of_a_lasso(optimizer):
    solution = jb.solve(jb.Minimize(squares, jb.L1(9.0), like=ZERO), jb.OptaxSolver(optimizer))
    lasso = jb.solve(jb.GLM(A, B, family="gaussian", fit_intercept=False, l1=0.3), tol=1e-10)
    assert_brackets(solution, 30 * float(lasso.value))
    assert ((solution.params.x == 0) == (lasso.params.coef == 0)).all()


@pytest.mark.exhaustive
def test_the_line_search_of_lbfgs_does_not_run_off():
    for seed in range(8):
        rows = np.random.default_rng(seed).normal(size=(100, 6))
        problem = jb.Minimize(
            lambda x, A=rows: jnp.sum((A @ (x - np.arange(6.0))) ** 2), jb.L1(), like=ZERO
        )
        assert jb.solve(problem, LBFGS).num_steps < 200


@pytest.mark.parametrize(
    ("f", "g", "error", "message"),
    [
        (lambda x: x**2, None, ValueError, r"real scalar.*\[6\]"),
        (lambda x: (x @ x, x), None, ValueError, "real scalar"),
        (lambda x: jnp.log(x - 1).sum(), None, ValueError, "at the start.*NaN"),
        (np.linalg.norm, None, TypeError, "hands x to NumPy"),
        (3.0, None, TypeError, "f must be a JAX function"),
        (squares, jnp.abs, TypeError, "g must be a ConvexFunction"),
        (squares, jb.Composed(jb.L1(), A), TypeError, "needs a prox"),
        (squares, {"a": jb.L1()}, ValueError, "pytree like"),
    ],
)
def test_bad_input_is_named(f, g, error, message):
    with pytest.raises(error, match=message):
        jb.solve(jb.Minimize(f, g, like=ZERO))
