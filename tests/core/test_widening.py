"""A plain call that exhausts float32 goes on in float64, and returns float32."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

import jaxopt_bregman as jb

YEARS = np.arange(1995.0, 2016)
POWERS, SQUARES = np.stack([YEARS**k for k in range(3)]), (YEARS - 2005) ** 2


@pytest.fixture(autouse=True)
def _as_a_new_user():
    with jax.enable_x64(False):
        yield


def with_variance(variance, rows=POWERS):
    """Every number is exact in float32."""
    return jb.BregmanProjection(np.ones(21), rows, 4 * jnp.array([1, 2005, 2005**2 + variance]))


def closed_form(variance):
    def bell(rate):
        return np.exp(-rate * SQUARES) / np.exp(-rate * SQUARES).sum()

    x = 4 * bell(brentq(lambda rate: bell(rate) @ SQUARES - variance, -1, 1, xtol=1e-14))
    return x, x @ np.log(x) - 4 + 21


@pytest.mark.parametrize("variance", [9.0, 16.0, 30.0, 50.0])
@pytest.mark.exhaustive
def test_powers_of_years_are_met_by_a_plain_call_and_have_a_true_gap_under_jit(variance):
    x, optimum = closed_form(variance)
    solution = jb.solve(with_variance(variance))
    assert solution.converged and abs(solution.value - optimum) <= solution.gap + 2e-6
    np.testing.assert_allclose(solution.params.x, x, rtol=1e-2)
    assert {x.dtype.name for x in jax.tree.leaves(solution)} == {"float32", "int32"}
    assert not jax.config.jax_enable_x64

    narrow = in_float32(with_variance(variance))
    assert narrow.status == jb.Status.STALLED and narrow.num_steps < 50
    assert abs(narrow.value - optimum) <= min(narrow.gap, 0.02 * optimum)


in_float32 = jax.jit(jb.solve)


def test_a_tolerance_beyond_float32_stalls_with_the_remedy():
    with pytest.warns(jb.ConvergenceWarning, match="jax_enable_x64"):
        assert jb.solve(with_variance(16.0), tol=1e-9).status == jb.Status.STALLED


@pytest.mark.exhaustive
def test_the_history_and_the_steps_cover_both_runs():
    solution = jb.solve(with_variance(16.0), history=True)
    steps = np.asarray(solution.history.steps)
    assert solution.converged and steps[steps >= 0].tolist() == [*range(solution.num_steps + 1)]
    assert solution.history.gap[solution.num_steps] == pytest.approx(float(solution.gap), rel=0.1)


@pytest.mark.exhaustive
def test_a_path_and_a_plain_gradient_are_finished_too():
    sides = np.array([with_variance(variance).b for variance in (12.0, 20.0)])
    fits = jb.path(with_variance(16.0), over={"b": sides})
    assert fits.converged.all()
    np.testing.assert_allclose(fits.value, [closed_form(12.0)[1], closed_form(20.0)[1]], rtol=1e-4)

    slope = jax.grad(lambda variance: jb.solve(with_variance(variance)).value)(16.0)
    assert slope == pytest.approx((closed_form(16.01)[1] - closed_form(15.99)[1]) / 0.02, rel=0.02)


@pytest.mark.exhaustive
def test_a_row_that_only_rounding_sets_apart_is_not_enforced():
    """In float64, what rounding left of share + (1 − share) = 1 would be one more constraint."""
    share = np.random.default_rng(0).uniform(size=21)
    rows, tilted = np.vstack([POWERS, share, 1 - share]), closed_form(16.0)[0]
    with jax.enable_x64(True):
        meant = jb.solve(jb.BregmanProjection(np.ones(21), rows, rows @ tilted), tol=1e-7)
        x = np.asarray(meant.params.x)
    with pytest.warns(jb.ConvergenceWarning, match="float64"):
        solution = jb.solve(jb.BregmanProjection(np.ones(21), rows, rows @ tilted))
    np.testing.assert_allclose(solution.params.x, x, atol=0.02)


@pytest.mark.exhaustive
def test_a_function_of_the_users_is_widened_too():
    x_hat = np.exp(-SQUARES / 50 + (YEARS - 2005) / 9)

    def programme(rows, phi):
        return jb.YoungProgram(rows, x_hat, np.ones(21), phi=phi, psi=phi)

    solution = jb.solve(programme(POWERS, lambda x: jnp.float32(1.5) / x))
    with jax.enable_x64(True):
        rows = np.stack([YEARS**0, YEARS - 2005, SQUARES])
        optimum = float(jb.solve(programme(rows, lambda x: 1.5 / x), tol=1e-10).value)
    assert solution.converged and abs(float(solution.value) - optimum) <= solution.gap + 1e-5


@pytest.mark.exhaustive
def test_a_separation_that_only_float64_proves_is_reported():
    rng, rows = np.random.default_rng(0), 40_000
    years, stamps = rng.integers(2015, 2025, rows), 1.7e9 + rng.uniform(0, 3e7, rows)
    flag = np.arange(rows) < 36
    X = np.c_[years, stamps, flag, rng.lognormal(10, 1, (rows, 7))]
    y = (0.1 * (years - 2020) + rng.logistic(size=rows) > 5) & ~flag
    with pytest.warns(jb.ConvergenceWarning, match="separate"):
        assert jb.solve(jb.GLM(X, y)).status == jb.Status.UNBOUNDED
