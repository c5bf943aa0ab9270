"""PDHG against the formulas of the thesis, written out in NumPy."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import expit, softmax

import jaxopt_bregman as jb
from jaxopt_bregman.solvers.pdhg.saddle import Saddle
from tests.problems.glm.reference import breast_cancer

A = np.random.default_rng(0).uniform(-1, 1, size=(20, 30))
STEPS = 25


class Game(Saddle):
    """Two players on simplices, each with the strong convexity of its temperature."""

    primal: jb.ConvexFunction = None
    dual: jb.ConvexFunction = None
    operator: jb.LinearOperator = None
    dual_first: bool = True

    def saddle(self, euclidean):
        return self

    def norm(self):
        return self.operator.norm(1, np.inf)

    def start(self, params):
        return jnp.log(jnp.full(30, 1 / 30)), jnp.log(jnp.full(20, 1 / 20))

    def params(self, x, y):
        return x, y


def game(cold_x, cold_y, dual_first):
    sides = (jb.NegativeEntropy(t) if t else jb.Simplex() for t in (cold_x, cold_y))
    return Game(*sides, jb.MatrixOperator(A), dual_first)


@eqx.filter_jit
def iterate(solver, problem, steps):
    return jax.lax.fori_loop(0, steps, lambda _, s: solver.step(problem, s), solver.init(problem))


def published(gamma_x, gamma_y, dual_first):
    """The last iterates and the averages of the scheme for these strong convexities."""
    L = np.abs(A).max()
    if gamma_x and gamma_y:  # (2.41)
        g = gamma_x * gamma_y
        theta = 1 - g / (2 * L**2) * (np.sqrt(1 + 4 * L**2 / g) - 1)
        tau, sigma = (1 - theta) / (gamma_x * theta), (1 - theta) / (gamma_y * theta)
    elif gamma_x:
        theta, tau, sigma = 0, 2 / gamma_x, gamma_x / (2 * L**2)
    elif gamma_y:
        theta, tau, sigma = 0, gamma_y / (2 * L**2), 2 / gamma_y
    else:
        theta, tau, sigma = 1, 0.99 / L, 0.99 / L

    def step_x(y):
        return softmax((np.log(xs[-1]) - tau * y @ A) / (1 + tau * gamma_x))

    def step_y(x):
        return softmax((np.log(ys[-1]) + sigma * A @ x) / (1 + sigma * gamma_y))

    xs, ys, weights = [np.full(30, 1 / 30)] * 2, [np.full(20, 1 / 20)] * 2, []
    for k in range(STEPS):
        if dual_first:  # (2.39), (2.59)
            ys.append(step_y(xs[-1] + theta * (xs[-1] - xs[-2])))
            xs.append(step_x(ys[-1]))
        elif gamma_x:  # (2.19), (2.42)
            xs.append(step_x(ys[-1] + theta * (ys[-1] - ys[-2])))
            ys.append(step_y(xs[-1]))
        else:  # (2.12)
            xs.append(step_x(ys[-1]))
            ys.append(step_y(2 * xs[-1] - xs[-2]))
        if bool(gamma_x) == bool(gamma_y):
            weights.append(theta**-k)
        else:  # (2.20), (2.40)
            weights.append(sigma if gamma_x else tau)
            theta = 1 / np.sqrt(1 + gamma_x * tau + gamma_y * sigma)
            tau, sigma = (tau * theta, sigma / theta) if gamma_x else (tau / theta, sigma * theta)
    return [(zs[-1], np.average(zs[2:], axis=0, weights=weights)) for zs in (xs, ys)]


@pytest.mark.parametrize(
    "scheme",
    [(0, 0, False), (0.3, 0, False), (0, 0.3, True), (0.1, 0.05, False), (0.1, 0.05, True)],
    ids=["2.12", "2.19", "2.39", "2.42", "2.59"],
)
def test_the_five_schemes_and_their_averages(scheme):
    state = iterate(jb.PDHG(adaptive=False), game(*scheme), STEPS)
    for player, expected in zip((state.primal, state.dual), published(*scheme), strict=True):
        np.testing.assert_allclose((player.point, player.mean), expected, rtol=1e-9)


def test_adaptive_steps_and_restarts_solve_a_game_that_the_basic_scheme_does_not():
    def exploitability(solver):
        state = iterate(solver, game(0, 0, False), 10_000)
        pairs = [(state.primal.point, state.dual.point), (state.primal.mean, state.dual.mean)]
        return min(np.max(A @ x) - np.min(y @ A) for x, y in pairs)

    assert exploitability(jb.PDHG()) < 1e-3 * exploitability(jb.PDHG(adaptive=False))


def test_the_l1_ball_logistic_problem_follows_iteration_3_9():
    X, labels = breast_cancer()
    (m, d), radius = X.shape, 5.0
    signed = -(2 * labels - 1)[:, None] * X
    matrix = radius * np.hstack([signed, -signed])
    x = previous = np.full(2 * d, 1 / (2 * d))
    w, theta, sigma = np.zeros(m), 0, 1 / (2 * m)
    tau = 1 / (sigma * np.linalg.norm(matrix, axis=0).max() ** 2)
    for _ in range(STEPS):
        w = (w + 4 * m * sigma * matrix @ (x + theta * (x - previous))) / (1 + 4 * m * sigma)
        previous, x = x, softmax(np.log(x) - tau * (expit(w) / m) @ matrix)
        theta = 1 / np.sqrt(1 + 4 * m * sigma)
        tau, sigma = tau / theta, sigma * theta

    problem, solver = jb.GLM(X, labels, radius=radius, fit_intercept=False), jb.PDHG(adaptive=False)
    coef = solver.params(problem, iterate(solver, problem, STEPS)).coef
    np.testing.assert_allclose(coef, radius * (x[:d] - x[d:]), atol=1e-9)


@pytest.mark.exhaustive
def test_every_variant_reaches_the_reference_value_and_the_default_soonest():
    problem = jb.GLM(*breast_cancer(), radius=5.0)
    solvers = jb.PDHG(), jb.PDHG(adaptive=False), jb.PDHG(adaptive=False, euclidean=True)
    solutions = [jb.solve(problem, solver) for solver in solvers]
    np.testing.assert_allclose([s.value for s in solutions], 0.11707950, atol=1.01e-6)
    assert solutions[0].num_steps < min(s.num_steps for s in solutions[1:])
