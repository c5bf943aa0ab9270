"""Problems large enough that columns are gathered, judged by the benchmarks' own certificate."""

import jax
import numpy as np
import pytest

import jaxopt_bregman as jb
from benchmarks.glm.cases import make_case
from jaxopt_bregman.numerics import conjugate_gradients
from jaxopt_bregman.solvers.working_set import derivatives


@pytest.fixture(scope="module")
def wide():
    return make_case(300, 3000, 0.9, True)


@pytest.mark.exhaustive
def test_supports_of_every_size_from_empty_to_dense(wide):
    for share, most in [(1.01, 0), (0.3, 100), (0.01, 300)]:
        l1 = share * wide.l1_max
        solution = jb.solve(jb.GLM(wide.X, wide.y, l1=l1))
        assert wide.accurate(l1, jax.device_get(solution.params)) and solution.num_steps <= 10
        assert np.count_nonzero(solution.params.coef) <= most
    coef, intercept = jb.solve(jb.GLM(wide.X, wide.y, l2=0.1), tol=1e-12).params
    slope = -wide.y / (1 + np.exp(wide.y * (wide.X @ coef + intercept))) / len(wide.y)
    np.testing.assert_allclose(slope @ wide.X, -0.1 * coef, atol=1e-6)


@pytest.mark.exhaustive
def test_a_batch_whose_elements_need_different_sizes_with_gradients(wide):
    def fit(l1):
        solution = jb.solve(jb.GLM(wide.X, wide.y, l1=l1), tol=1e-10)
        return solution.params.coef.sum(), solution.params

    l1 = wide.l1_max * np.array([0.9, 0.02, 0.02 * (1 + 1e-4), 0.02 * (1 - 1e-4)])
    (totals, params), slopes = jax.vmap(jax.value_and_grad(fit, has_aux=True))(l1)
    assert all(map(wide.accurate, l1, zip(*jax.device_get(params), strict=True)))
    np.testing.assert_allclose(slopes[1], (totals[2] - totals[3]) / (l1[2] - l1[3]), rtol=1e-3)


@pytest.mark.parametrize(
    "solver",
    [jb.WorkingSet(), jb.PDHG()],
    ids=["default", "pdhg"],
)
@pytest.mark.exhaustive
def test_the_matrix_is_never_copied(solver):
    X, y = (jax.ShapeDtypeStruct(shape, np.float64) for shape in [(4000, 5000), (4000,)])
    lowered = jax.jit(lambda X, y: jb.solve(jb.GLM(X, y, radius=3.0), solver)).lower(X, y)
    # With all of XLA's passes, since one that conftest.py turns off could make a copy.
    program = lowered.compile(compiler_options={"xla_disable_hlo_passes": ""})
    assert program.memory_analysis().temp_size_in_bytes < 0.5 * 8 * X.size


@pytest.mark.exhaustive
def test_a_derivative_by_conjugate_gradients_is_right_or_nan(monkeypatch):
    """A kernel ridge with too many columns for its Hessian to be formed."""
    monkeypatch.setattr(derivatives, "_DENSE_LIMIT", 0)  # A smaller matrix then serves.
    jax.clear_caches()
    rng = np.random.default_rng(1)
    sites = rng.uniform(size=(560, 3))
    X = np.exp(-10 * np.sum((sites[:, None] - sites[None, :530]) ** 2, axis=-1))
    y = np.cos(5 * sites[:, 1]) + 0.1 * rng.normal(size=560)

    def error(l2):
        hessian = X.T @ X / len(y) + l2 * np.eye(530)
        coef = np.linalg.solve(hessian, y @ X / len(y))

        def fit(l2):
            problem = jb.GLM(X, y, family="gaussian", l2=l2, fit_intercept=False)
            return jb.solve(problem, init=(coef, 0.0)).params.coef

        exact = -np.linalg.solve(hessian, coef)
        return np.linalg.norm(jax.jvp(fit, (l2,), (1.0,))[1] - exact) / np.linalg.norm(exact)

    assert all(error(l2) < 1e-3 for l2 in (1e-3, 1e-6, 1e-7))
    monkeypatch.setattr(conjugate_gradients, "_MAX_STEPS", 100)
    jax.clear_caches()
    assert np.isnan(error(1e-7))

    def in_a_ball(radius):
        problem = jb.GLM(X, y, family="gaussian", l2=1e-7, radius=radius, fit_intercept=False)
        coef = np.linalg.solve(X.T @ X / len(y) + 1e-7 * np.eye(530), y @ X / len(y))
        return jb.solve(problem, init=(coef, 0.0)).params.coef

    # A ball that does not bind needs no solve, so none can fail.
    np.testing.assert_array_equal(jax.jvp(in_a_ball, (1e6,), (1.0,))[1], 0)
    jax.clear_caches()
