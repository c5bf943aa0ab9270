"""S(x, t) solves the equation, and agrees with closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxopt_bregman as jb

RNG = np.random.default_rng(0)
POINTS, MATRIX = 2 * RNG.normal(size=(12, 3)), RNG.normal(size=(7, 3))
WELLS = np.array([[2.0, 0, 0], [-1, 1, 0], [0, -2, 1]])
LOSS = jb.Composed(jb.LogisticLoss(RNG.random(7) < 0.5), MATRIX)
WEIGHTS = np.array([0.5, 1, 2])


def solved(hamiltonian, initial, x, t):
    return jb.solve(jb.HamiltonJacobi(hamiltonian, initial, x=x, t=t), tol=1e-11)


@pytest.mark.parametrize(
    ("hamiltonian", "formula", "initial"),
    [
        (jb.SquaredNorm(WEIGHTS), lambda p: p**2 @ WEIGHTS / 2, jb.L1()),
        (jb.LInf(), lambda p: np.abs(p).max(axis=1), LOSS),
        (
            jb.L1(),
            lambda p: np.abs(p).sum(axis=1),
            jb.Minimum([jb.Shifted(jb.SquaredNorm(), WELLS[0]), jb.L2()], [0.0, 0.5]),
        ),
    ],
    ids=["quadratic", "norm-and-loss", "minimum"],
)
@pytest.mark.exhaustive
def test_the_residual_of_the_equation_vanishes(hamiltonian, formula, initial):
    def value(x, t):
        solution = solved(hamiltonian, initial, x, t)
        return solution.value, solution

    derivatives = jax.vmap(jax.grad(value, (0, 1), has_aux=True), (0, None))
    (gradient, rate), solutions = jax.jit(derivatives)(POINTS, 0.6)
    assert solutions.converged.all() and np.abs(rate).max() > 0.1
    np.testing.assert_allclose(rate, -formula(np.asarray(gradient)), atol=1e-4)
    np.testing.assert_allclose(solutions.params.gradient, gradient, atol=1e-4)


def test_a_front_moves_at_unit_speed_in_many_dimensions():
    x = np.random.default_rng(1).normal(size=500)
    length = np.linalg.norm(x)
    solution = solved(jb.L2(), jb.SquaredNorm(), x, 4.0)
    assert solution.value == pytest.approx((length - 4) ** 2 / 2, rel=1e-10)
    np.testing.assert_allclose(solution.params.minimizer, x * (1 - 4 / length), atol=1e-5)
    assert solved(jb.L2(), jb.SquaredNorm(), x, length + 1).value == pytest.approx(0, abs=1e-10)


@pytest.mark.exhaustive
def test_a_loss_under_the_maximum_norm_is_regression_in_an_l1_ball():
    fit = jb.solve(jb.GLM(MATRIX, LOSS.function.y, radius=0.6, fit_intercept=False), tol=1e-11)
    solution = solved(jb.LInf(), LOSS, np.zeros(3), 0.6)
    assert solution.value / 7 == pytest.approx(float(fit.value), abs=1e-10)
    np.testing.assert_allclose(solution.params.minimizer, fit.params.coef, atol=1e-5)


@pytest.mark.exhaustive
def test_the_min_plus_rule_finds_the_active_piece():
    offsets = np.array([0.0, 0.4, -0.3])
    initial = jb.Minimum([jb.Shifted(jb.SquaredNorm(), well) for well in WELLS], offsets)
    solutions = jax.vmap(lambda x: solved(jb.SquaredNorm(), initial, x, 0.5))(POINTS)
    each = np.sum((POINTS[:, None] - WELLS) ** 2, axis=2) / (2 * 1.5) + offsets
    assert set(each.argmin(axis=1)) == {0, 1, 2}
    np.testing.assert_array_equal(solutions.params.piece, each.argmin(axis=1))
    np.testing.assert_allclose(solutions.value, each.min(axis=1), atol=1e-10)
    np.testing.assert_allclose(
        solutions.params.gradient, (POINTS - WELLS[each.argmin(axis=1)]) / 1.5, atol=1e-5
    )


def test_a_point_that_no_characteristic_reaches_is_infeasible():
    x = jnp.full(3, 2.0)
    assert solved(jb.L2(), jb.Box(-1, 1), x, 1.8).value == pytest.approx(0, abs=1e-9)
    with pytest.raises(jb.InfeasibleError, match="S is infinite"):
        solved(jb.L2(), jb.Box(-1, 1), x, 1.6)
    with pytest.raises(ValueError, match="t must be finite and positive"):
        solved(jb.L2(), jb.Box(-1, 1), x, 0.0)
