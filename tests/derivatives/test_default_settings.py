"""At the default tol, derivatives are within 2% of finite differences of tight float64 solves."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from skimage import data

import jaxopt_bregman as jb

pytestmark = pytest.mark.filterwarnings("ignore::jaxopt_bregman.ConvergenceWarning")


def regression(rng, seed, rows=200):
    """Independent columns, correlated ones, or years, mileages and dummies."""
    X = rng.normal(size=(rows, 12))
    if seed % 3 == 1:
        X = 0.15 * X + rng.normal(size=(rows, 1))
    z = 0.6 * (X - X.mean(0)) @ (rng.normal(size=12) * (rng.random(12) < 0.5))
    if seed % 3 == 2:
        X[:, 0], X[:, 1], X[:, 2:5] = (
            np.round(2010 + 5 * X[:, 0]),
            6e4 + 2e4 * X[:, 1],
            X[:, 2:5] > 0,
        )
    return X, z


def draw_logistic(rng, seed):
    X, z = regression(rng, seed)
    return 0.003, X, z + rng.logistic(size=200) > 0


def draw_maxent(rng, seed):
    X, z = regression(rng, seed)
    p = np.exp(z / 2) * rng.uniform(0.5, 1.5, 200)
    return 0.005, X, p @ X / p.sum()


def draw_years(rng, seed):
    years, reference = rng.integers(1990, 2021, 60), rng.uniform(0.5, 2, 60)
    A = years ** np.arange(3.0)[:, None]
    return reference, A, A @ (reference * rng.uniform(0.7, 1.4, 60))


def draw_blocks(rng, seed):
    blocks = np.kron(rng.uniform(size=(2, 2)), np.ones((8, 8)))
    return blocks + 0.1 * rng.normal(size=(16, 16)), 0.1


def draw_photograph(rng, seed):
    crop = data.camera()[80:272:2, 120:312:2] / 255 + 0.1 * rng.normal(size=(96, 96))
    return (crop, 0.1) if seed else (101325 + 100 * crop, 10)


def draw_front(rng, seed):
    return 0.3 * rng.normal(size=12), regression(rng, seed % 2, rows=40)[0]


def front(x, X):
    loss = jb.LogisticLoss(np.arange(40) % 2 * 2.0 - 1)
    return jb.HamiltonJacobi(jb.LInf(), jb.Composed(loss, X), x=x, t=1.0)


def variation(isotropic):
    return lambda x, t: jb.Denoise(x, jb.TotalVariation(isotropic=isotropic), t=t)


# A problem, the draw of its arguments, of which the first is differentiated, and how many draws.
CASES = {
    "game": (
        lambda payoff, t: jb.MatrixGame(payoff, temperature=t),
        lambda rng, seed: (rng.normal(size=(20, 25)), [0.1, 0.01, 0.001][seed % 3]),
        9,
    ),
    "isotropic": (variation(True), draw_blocks, 5),
    "anisotropic": (variation(False), draw_blocks, 5),
    "photograph": (variation(True), draw_photograph, 2),
    "logistic": (lambda l1, X, y: jb.GLM(X, y, l1=l1, l2=1e-4), draw_logistic, 9),
    "maxent": (lambda l1, X, targets: jb.MaxEnt(X, targets, l1=l1), draw_maxent, 6),
    "hamilton-jacobi": (front, draw_front, 9),
    "years": (jb.BregmanProjection, draw_years, 3),
    "capacity": (
        lambda logits: jb.ChannelCapacity(jax.nn.softmax(logits)),
        lambda rng, seed: ([0.3, 1, 3][seed % 3] * rng.normal(size=(10, 12)),),
        9,
    ),
}
QUICK = ("game",)


@functools.partial(jax.jit, static_argnums=0)
def slope(build, direction, first, *rest):
    return jax.jvp(lambda x: jb.solve(build(x, *rest)).params[0], (first,), (direction,))[1]


def finite_difference(build, direction, first, *rest):
    # PDHG leaves a front's minimiser about 1e-8 off, which must be small beside the step.
    step = (1e-4 if build is front else 1e-6) * (np.std(first) if first.ndim else 10 * first)
    problems = (build(first + h * direction, *rest) for h in (step, -step))
    ahead, behind = (jb.solve(x, tol=1e-14, max_steps=20_000).params[0] for x in problems)
    return (ahead - behind) / (2 * step)


@pytest.mark.parametrize(
    "name", [pytest.param(k, marks=[pytest.mark.exhaustive] * (k not in QUICK)) for k in CASES]
)
def test_derivatives_are_within_two_percent_in_both_precisions(name):
    build, draw, draws = CASES[name]
    for seed in range(draws):
        rng = np.random.default_rng(seed)
        arguments = draw(rng, seed)
        narrow = [np.float32(x) for x in (rng.normal(size=np.shape(arguments[0])), *arguments)]
        wide = [np.float64(x) for x in narrow]
        expected = finite_difference(build, *wide)
        for given in narrow, wide:
            miss = np.linalg.norm(np.float64(slope(build, *given)) - np.asarray(expected))
            assert miss <= 0.02 * np.linalg.norm(expected), (seed, given[0].dtype)


def test_the_gradient_of_the_value_does_not_polish_even_outside_jit():
    def loops(function):
        return jax.jit(function).lower(jnp.eye(3)).as_text().count("stablehlo.while")

    def value(payoff):
        return jb.solve(jb.MatrixGame(payoff, temperature=0.1)).value

    def forward_pass(payoff):
        def both(payoff):
            solution = jb.solve(jb.MatrixGame(payoff, temperature=0.1))
            return solution.value, solution.params

        return jax.tree.leaves(jax.vjp(both, payoff))

    assert loops(jax.value_and_grad(value)) == loops(forward_pass) == loops(value)


def test_a_run_cut_short_is_differentiated_where_it_stopped():
    x = np.random.default_rng(0).normal(size=(6, 6))

    def estimate(x):
        return jb.solve(variation(False)(x, 100.0), max_steps=0).params.estimate

    assert np.isfinite(jax.jvp(estimate, (x,), (x,))[1]).all()
