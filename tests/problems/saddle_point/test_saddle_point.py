"""Problems built from parts, against a conic solver and finite differences."""

import warnings

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxopt_bregman as jb
from tests.conic import assert_brackets, solve_conic

rng = np.random.default_rng(0)
A, B, COST = rng.normal(size=(4, 7)), rng.normal(size=4), rng.uniform(0.5, 1, 7)


class Huber(jb.ConvexFunction):
    """A user's function, with a parameter."""

    width: float

    def value(self, x):
        clipped = jnp.clip(x, -self.width, self.width)
        return jnp.sum(clipped * (x - clipped / 2))

    def conjugate(self, y):
        return jnp.sum(y * y) / 2 + jb.Box(-self.width, self.width).value(y)

    def prox(self, x, step=1.0):
        return x - step * jnp.clip(x / (1 + step), -self.width, self.width)


# From b to (g, h), and the same in CVXPY as (objective, constraints).
PROBLEMS = {
    "basis pursuit": (
        lambda b: (jb.L1(), jb.Box(b, b)),
        lambda x: (cp.norm1(x), [A @ x == B]),
    ),
    "within a ball": (
        lambda b: (jb.LInf(), jb.Shifted(jb.Ball(0.3), b)),
        lambda x: (cp.norm_inf(x), [cp.norm2(A @ x - B) <= 0.3]),
    ),
    "linear programme": (
        lambda b: (jb.Tilted(jb.Box(0, np.inf), COST), jb.Box(-np.inf, b)),
        lambda x: (COST @ x, [x >= 0, A @ x <= B]),
    ),
    "entropy on both sides": (
        lambda b: (jb.NegativeEntropy(0.2, COST), jb.Conjugate(jb.Simplex(b))),
        lambda x: (0.2 * cp.sum(cp.rel_entr(x, COST)) + cp.max(A @ x - B), [cp.sum(x) == 1]),
    ),
    "own function": (
        lambda b: (jb.L1Ball(0.3), jb.Shifted(Huber(0.3 * jnp.abs(b[0])), b)),
        lambda x: (cp.sum(cp.huber(A @ x - B, 0.3 * abs(B[0]))) / 2, [cp.norm1(x) <= 0.3]),
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.exhaustive
def test_the_gap_and_the_gradient(name):
    parts, twin = PROBLEMS[name]
    objective, constraints = twin(cp.Variable(7))
    optimum = solve_conic(cp.Minimize(objective), constraints)

    def solve(b, tol=1e-12, **options):
        return jb.solve(jb.SaddlePoint(*parts(b), A), tol=tol, **options)

    with warnings.catch_warnings(action="ignore", category=jb.ConvergenceWarning):
        for steps in (0, 1, 5, 20, 50, 100, 200):
            assert_brackets(solve(B, max_steps=steps), optimum)
    assert_brackets(solve(B), optimum)

    def loss(b):
        solution = solve(b)
        return solution.value + solution.params.x @ np.arange(7.0) + jnp.sum(solution.params.y**2)

    move = 1e-3 * COST[:4]
    expected = (loss(B + move) - loss(B - move)) / 2
    assert jax.grad(loss)(B) @ move == pytest.approx(float(expected), rel=5e-3)


@pytest.mark.exhaustive
def test_a_path_reaches_inside_g_and_soft_thresholds():
    problem = jb.SaddlePoint(jb.L1(), jb.Shifted(jb.SquaredNorm(), B), np.eye(4))
    weights = np.array([1, 0.5, 0.1])
    x = jb.path(problem, over={"g.weights": weights}, tol=1e-12).params.x
    np.testing.assert_allclose(x, B - np.clip(B, -weights[:, None], weights[:, None]), atol=1e-6)


@pytest.mark.exhaustive
def test_problems_without_a_solution():
    with pytest.raises(jb.InfeasibleError, match="domain of h"):
        jb.solve(jb.SaddlePoint(jb.Box(0, 0.01), jb.Box(B, B), A))
    with pytest.warns(jb.ConvergenceWarning, match="UNBOUNDED"):
        jb.solve(jb.SaddlePoint(jb.Tilted(jb.Zero(), COST), jb.L1(0.01), A))


def test_a_tiny_violated_equality_is_not_mistaken_for_a_solution():
    problem = jb.SaddlePoint(jb.L1(), jb.Box(1e-9 * B, 1e-9 * B), 1e-9 * A)
    certificate = jb.certify(problem, (np.zeros(7), np.zeros(4)))
    x = cp.Variable(7)
    assert certificate.gap >= solve_conic(cp.Minimize(cp.norm1(x)), [A @ x == B])
    assert certificate.infeasibility > 0.1


@pytest.mark.parametrize(
    ("parts", "error", "message"),
    [
        ((jnp.abs, jb.L1(), A), TypeError, "g must be a ConvexFunction"),
        ((jb.L1(), jb.L1(), jnp.diff), TypeError, "FunctionOperator"),
        ((jb.L1(), jb.L1(np.ones(3)), A), ValueError, r"h cannot take a point of shape \(4,\)"),
        ((jb.L1(), jb.Box(1, 0), A), ValueError, "h.lower must be at most h.upper"),
        ((jb.L1(), jb.L1(), jb.FunctionOperator(lambda x: x - 1, B)), ValueError, "must be linear"),
    ],
)
def test_bad_parts_are_named(parts, error, message):
    with pytest.raises(error, match=message):
        jb.solve(jb.SaddlePoint(*parts))
