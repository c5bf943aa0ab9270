"""Matrix games: published values, awkward inputs and derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import log_softmax, softmax

import jaxopt_bregman as jb
from tests.conic import assert_brackets
from tests.gpu import planted
from tests.problems.games.reference import conic_value, sample

FOR_LARGE_GAMES = jb.PDHG(euclidean=None, check_every=2)
both_defaults = pytest.mark.parametrize("solver", [None, FOR_LARGE_GAMES], ids=["small", "large"])


def solve(payoff, temperature, solver=None, tol=1e-11):
    game = jb.MatrixGame(payoff, temperature=jnp.broadcast_to(temperature, 2))
    return jb.solve(game, solver, tol=tol)


def test_the_logit_branch_has_the_values_that_gambit_publishes():
    over = {"temperature": [1, 1 / 2, 1 / 3]}
    branch = jb.path(jb.MatrixGame([[1, 1], [0, 1]]), over=over, tol=1e-14).params
    np.testing.assert_allclose(branch.row[:, 0], [0.642979, 0.772677, 0.859537], atol=1e-6)
    np.testing.assert_allclose(branch.column[:, 0], [0.588319, 0.611743, 0.603816], atol=1e-6)


def test_the_default_path_runs_from_uniform_play_to_the_nash_equilibrium():
    game = jb.MatrixGame(sample())
    branch = jb.path(game).params.row
    np.testing.assert_allclose(branch[0], 1 / 4, atol=0.02)
    np.testing.assert_allclose(branch[-1], solve(sample(), 0).params.row, atol=0.01)


@both_defaults
@given(seed=st.integers(0, 10**6), temperature=st.tuples(*[st.sampled_from([0, 0.02, 0.3])] * 2))
@pytest.mark.exhaustive
def test_games_with_ties_match_a_conic_solver(solver, seed, temperature):
    payoff = np.random.default_rng(seed).integers(-1, 2, (4, 5))
    solution = solve(payoff, np.array(temperature, float), solver, tol=1e-7)
    assert_brackets(solution, conic_value(payoff, temperature))


@both_defaults
def test_a_nash_equilibrium_has_exact_zeros_and_its_exploitability_as_gap(solver):
    payoff = sample()
    rough = jb.certify(jb.MatrixGame(payoff), ([1, 0, 0, 0], np.full(5, 0.2)))
    assert rough.gap == pytest.approx(payoff.mean(axis=1).max() - payoff[0].min())
    row, column, log_row, _ = solve(payoff, 0, solver).params
    regret = np.max(payoff @ column) - payoff @ column
    np.testing.assert_array_equal(row == 0, regret > 1e-6)
    np.testing.assert_allclose(np.exp(log_row), row)
    assert (row == 0).any() and np.isfinite(row @ log_row)


@both_defaults
def test_logarithms_survive_where_probabilities_underflow(solver):
    payoff = sample() - np.array([0, 0, 0, 200.0])[:, None]
    params = solve(payoff, 0.1, solver).params
    assert params.row[3] == 0 and params.log_row[3] < -1900
    np.testing.assert_allclose(params.log_row, log_softmax(payoff @ params.column / 0.1), atol=1e-3)


@pytest.mark.exhaustive
def test_the_logarithm_of_an_underflowed_probability_has_a_derivative():
    payoff = sample() - np.array([0, 0, 0, 200.0])[:, None]

    def rare(t):
        return solve(payoff, t, tol=1e-14).params.log_row[3]

    assert jax.grad(rare)(0.1) == pytest.approx(
        float(rare(0.10001) - rare(0.09999)) / 2e-5, rel=1e-6
    )


@both_defaults
@pytest.mark.parametrize("temperature", [0, 0.1])
def test_scales_constants_and_the_zero_matrix(solver, temperature):
    plain = solve(sample(), temperature, solver, tol=1e-7)
    large = solve(1e6 * sample(), 1e6 * temperature, solver, tol=1e-7)
    shifted = solve(sample() + 1e6, temperature, solver, tol=1e-7)
    assert large.value / 1e6 == pytest.approx(float(plain.value), abs=2e-7)
    assert shifted.value - 1e6 == pytest.approx(float(plain.value), abs=2e-7)
    assert int(shifted.num_steps) <= 1.3 * int(plain.num_steps) + 2
    flat = solve(np.zeros((4, 5)), temperature, solver)
    assert flat.num_steps == 0 and flat.value == pytest.approx(temperature * np.log(4 / 5))


def test_huge_payoffs_at_a_unit_temperature_give_nearly_the_nash_equilibrium():
    nash = solve(sample(), 0).params.row
    np.testing.assert_allclose(solve(1e6 * sample(), 1.0).params.row, nash, atol=1e-5)


@both_defaults
def test_one_row(solver):
    payoff = np.array([[3.0, 1, 2]])
    np.testing.assert_allclose(solve(payoff, 0, solver).params.column, [0, 1, 0], atol=1e-10)
    column = solve(payoff, 0.5, solver).params.column
    np.testing.assert_allclose(column, softmax(-2 * payoff[0]), atol=1e-5)


@pytest.mark.exhaustive
def test_a_repeated_row_shares_the_derivative_of_its_original():
    def share(payoff, copies):
        return jnp.sum(solve(payoff[np.array([1] + [0] * copies)], 0).params.row[1:])

    def closed_form(p):
        return (p[1, 1] - p[1, 0]) / (p[0, 0] - p[0, 1] - p[1, 0] + p[1, 1])

    payoff = jnp.array([[2.0, -1], [-1, 1]])
    np.testing.assert_allclose(jax.grad(share)(payoff, 2), jax.grad(closed_form)(payoff), atol=1e-7)


@pytest.mark.exhaustive
def test_one_batch_may_mix_cold_and_warm_games():
    temperatures = jnp.array([0, 1e-5, 0.3])
    batch = jax.vmap(lambda t: solve(sample(), t, FOR_LARGE_GAMES, tol=1e-9))(temperatures)
    np.testing.assert_allclose(
        batch.value, [solve(sample(), t).value for t in temperatures], atol=2e-9
    )


def test_a_larger_game_takes_few_newton_steps_at_any_temperature():
    for temperature in (0, 0.01, 0.1):
        solution = solve(sample(40, 30), temperature, tol=1e-9)
        assert solution.num_steps <= 15
        assert_brackets(solution, conic_value(sample(40, 30), temperature))


@pytest.mark.exhaustive
def test_the_default_needs_a_fifth_of_the_published_steps_on_a_large_game():
    game = jb.MatrixGame(sample(500, 500), temperature=0.1)
    assert game.default_solver().first == FOR_LARGE_GAMES
    default = jb.solve(game, tol=1e-8)
    published = jb.solve(game, jb.PDHG(adaptive=False, check_every=2), tol=1e-8)
    assert 5 * default.num_steps <= published.num_steps
    assert default.value == pytest.approx(float(published.value), abs=2e-8)


def test_strategies_off_the_simplex_are_reported():
    assert jb.certify(jb.MatrixGame(sample()), ([1, 1, 0, 0], np.full(5, 0.2))).infeasibility == 1


@pytest.mark.parametrize(
    ("payoff", "temperature", "message"),
    [
        (np.ones(3), 0, r"payoff must be a non-empty matrix.*\(3,\)"),
        (np.ones((0, 3)), 0, "payoff must be a non-empty matrix"),
        (sample(), [1, 2, 3], "temperature must be a number or a pair"),
        (sample(), -1, "temperature must be finite and non-negative"),
        (np.where(np.eye(4, 5, 4), np.inf, 0), 0, r"payoff\[0, 4\] is inf"),
    ],
)
def test_bad_input_is_named(payoff, temperature, message):
    with pytest.raises(ValueError, match=message):
        jb.solve(jb.MatrixGame(payoff, temperature=temperature))


def test_float32_reaches_an_ill_conditioned_equilibrium_among_many_actions():
    """Five actions of each player are used, and their payoffs have a condition number of 270."""
    games = planted.game(np.random.default_rng(0), (100, 4000))
    solve = jax.jit(lambda payoff: jb.solve(jb.MatrixGame(payoff)))
    for instance in map(games.at, (0.0, 0.01, 0.02, 0.5)):
        solution = solve(instance.moving["payoff"].astype(np.float32))
        assert solution.converged and abs(float(solution.value) - instance.value) <= float(
            solution.gap
        )
