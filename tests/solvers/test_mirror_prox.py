"""Mirror prox on the user's own smooth problems."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import softmax

import jaxopt_bregman as jb
from tests.conic import assert_brackets, solve_conic
from tests.problems.games import reference as games

PAYOFF = jnp.asarray(games.sample())


def game():
    like = PAYOFF[0], PAYOFF[:, 0]
    return jb.MinMax(lambda x, y: y @ PAYOFF @ x, jb.Simplex(), jb.Simplex(), like=like)


@pytest.mark.exhaustive
def test_the_average_is_that_of_the_published_iteration_and_within_its_bound():
    payoff = np.asarray(PAYOFF)
    size, steps = 0.5 / np.abs(payoff).max(), 400
    x, y = (np.full(n, 1 / n) for n in payoff.shape[::-1])

    def moved(u, v):
        return softmax(np.log(x) - size * v @ payoff), softmax(np.log(y) + size * payoff @ u)

    leaders = []
    for _ in range(steps):
        leaders.append(moved(x, y))
        x, y = moved(*leaders[-1])
    solver = jb.MirrorProx(float(size), adaptive=False, average=True)
    problem = game()
    state = jax.lax.fori_loop(0, steps, lambda _, s: solver.step(problem, s), solver.init(problem))
    params = solver.params(problem, state)
    for ours, theirs in zip(params, zip(*leaders, strict=True), strict=True):
        np.testing.assert_allclose(ours, np.mean(theirs, axis=0), atol=1e-12)
    assert jb.certify(problem, params).gap <= np.log(payoff.size) / (size * steps)


@pytest.mark.parametrize("step_size", [1e-4, 1e4])
@pytest.mark.exhaustive
def test_the_step_rule_recovers_from_a_poor_first_step(step_size):
    solution = jb.solve(game(), jb.MirrorProx(step_size), max_steps=3000)
    assert solution.converged
    assert_brackets(solution, games.conic_value(np.asarray(PAYOFF)))


@pytest.mark.exhaustive
def test_worst_group_logistic_regression_over_a_pytree():
    rng = np.random.default_rng(0)
    X, signs = rng.normal(size=(3, 20, 4)), rng.choice([-1.0, 1.0], (3, 20))
    X[..., 0] += signs

    def loss(model, weights):
        margins = signs * (X @ model["coef"] + model["bias"])
        return weights @ jnp.mean(jnp.logaddexp(0.0, -margins), axis=1)

    g = {"coef": jb.BoxBall(-0.1, 0.7, 0.71), "bias": jb.SquaredNorm()}
    like = {"coef": np.zeros(4), "bias": 0.0}, np.zeros(3)
    solution = jb.solve(jb.MinMax(loss, g, jb.Simplex(), like=like))

    coef, bias = cp.Variable(4), cp.Variable()
    losses = [
        cp.mean(cp.logistic(-cp.multiply(s, x @ coef + bias)))
        for x, s in zip(X, signs, strict=True)
    ]
    rules = [coef >= -0.1, coef <= 0.7, cp.norm(coef) <= 0.71]
    assert solution.converged
    assert_brackets(solution, solve_conic(cp.Minimize(cp.maximum(*losses) + bias**2 / 2), rules))
    np.testing.assert_allclose(solution.params.x["coef"], coef.value, atol=2e-3)


def test_bad_arguments_are_explained():
    with pytest.raises(ValueError, match="like must be a pair"):
        jb.MinMax(jnp.vdot, jb.Box(), jb.Box())
    with pytest.raises(ValueError, match="one number"):
        jb.MinMax(jnp.multiply, jb.Box(), jb.Box(), like=(np.zeros(2), np.zeros(2)))
    with pytest.raises(ValueError, match="step_size"):
        jb.MirrorProx(0.0)
