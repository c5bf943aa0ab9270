"""Value, conjugate, prox and mirror step of every convex function."""

import cvxpy as cp
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import expit

import jaxopt_bregman as jb
from jaxopt_bregman.convex.losses import GaussianLoss, LogisticLoss, PoissonLoss
from tests.conic import solve_conic

W = np.array([0.5, 1, 2, 1, 0.2])
Y, OFFSET = np.array([0.0, 1, 1, 0, 1]), np.linspace(-1, 1, 5)
LOSS = jnp.asarray(Y), jnp.asarray(W), jnp.asarray(OFFSET)

# Each function, and the same in CVXPY as (objective, constraints).
FUNCTIONS = {
    "l1": (jb.L1(W), lambda u: (W @ cp.abs(u), [])),
    "squared": (jb.SquaredNorm(W), lambda u: (W @ cp.square(u) / 2, [])),
    "l1-ball": (jb.L1Ball(1.5), lambda u: (0, [cp.norm1(u) <= 1.5])),
    "net-in-ball": (
        jb.ElasticNet(0.3, 0.7, W, 1.0),
        lambda u: (W @ (0.3 * cp.abs(u) + 0.35 * cp.square(u)), [W @ cp.abs(u) <= 1]),
    ),
    "box": (jb.Box(-W, 0.5), lambda u: (0, [u >= -W, u <= 0.5])),
    "ball": (jb.Ball(2.0), lambda u: (0, [cp.norm2(u) <= 2])),
    "box-ball": (
        jb.BoxBall(0.2 - W / 2, 1.0, 1.3),
        lambda u: (0, [u >= 0.2 - W / 2, u <= 1, cp.norm2(u) <= 1.3]),
    ),
    "simplex": (jb.Simplex(), lambda u: (0, [u >= 0, cp.sum(u) == 1])),
    "entropy": (jb.NegativeEntropy(0.5), lambda u: (-cp.sum(cp.entr(u)) / 2, [cp.sum(u) == 1])),
    "conjugate": (jb.Conjugate(jb.Ball(2.0)), lambda u: (2 * cp.norm2(u), [])),
    "group": (
        jb.GroupL1(list("abbac"), [1, 0.5, 2]),
        lambda u: (cp.norm2(u[[0, 3]]) + 0.5 * cp.norm2(u[1:3]) + 2 * cp.abs(u[4]), []),
    ),
    "euclidean": (jb.L2(1.5), lambda u: (1.5 * cp.norm2(u), [])),
    "maximum": (jb.LInf(1.5), lambda u: (1.5 * cp.norm_inf(u), [])),
    "divergence": (
        jb.NegativeEntropy(0.5, W * Y),
        lambda u: (cp.sum(cp.rel_entr(u[Y > 0], W[Y > 0])) / 2, [cp.sum(u) == 1, u[Y == 0] == 0]),
    ),
    "cold-entropy": (jb.NegativeEntropy(0), lambda u: (0, [u >= 0, cp.sum(u) == 1])),
    "shifted": (jb.Shifted(jb.Ball(0.01), W), lambda u: (0, [cp.norm2(u - W) <= 0.01])),
    "tilted": (jb.Tilted(jb.SquaredNorm(), W), lambda u: (cp.sum_squares(u) / 2 + W @ u, [])),
    "gaussian": (GaussianLoss(*LOSS), lambda u: (W @ cp.square(u + OFFSET - Y) / 2, [])),
    "logistic": (
        LogisticLoss(*LOSS),
        lambda u: (W @ cp.logistic(cp.multiply(1 - 2 * Y, u + OFFSET)), []),
    ),
    "poisson": (
        PoissonLoss(*LOSS),
        lambda u: (W @ (cp.exp(u + OFFSET) - cp.multiply(Y, u + OFFSET)), []),
    ),
}
each_function = pytest.mark.parametrize("name", FUNCTIONS)


@eqx.filter_jit
def prox_and_values(f, x, step):
    u = f.prox(x, step)
    # Shrunk a little, since the subgradient may lie on the edge of the conjugate's domain.
    return u, f.value(u), f.conjugate((1 - 1e-11) * (x - u) / step)


@each_function
def test_prox_and_value_match_a_conic_solver(name):
    f, model = FUNCTIONS[name]
    x, u = np.array([2.0, -1.5, 0.1, 0.7, -0.05]), cp.Variable(5)
    objective, constraints = model(u)
    optimum = solve_conic(cp.Minimize(objective + cp.sum_squares(u - x) / 1.4), constraints)
    own, value, _ = prox_and_values(f, x, jnp.asarray(np.float64(0.7)))
    np.testing.assert_allclose(own, u.value, atol=1e-4)
    assert value + np.sum((own - x) ** 2) / 1.4 == pytest.approx(optimum, abs=1e-7)


@each_function
@given(seed=st.integers(0, 10**6), size=st.floats(0.01, 10), step=st.floats(0.01, 100))
def test_fenchel_young_is_tight_at_a_prox(name, seed, size, step):
    x = size * np.random.default_rng(seed).normal(size=5)
    u, value, conjugate = prox_and_values(FUNCTIONS[name][0], x, jnp.asarray(np.float64(step)))
    assert value + conjugate == pytest.approx(np.dot(u, (x - u) / step), abs=1e-7, rel=1e-7)


@pytest.mark.parametrize("name", ["l1-ball", "net-in-ball", "box", "ball", "simplex", "entropy"])
def test_points_outside_a_set_are_infinite(name):
    assert FUNCTIONS[name][0].value(jnp.full(5, 3.0)) == np.inf


@pytest.mark.parametrize("f", [jb.Simplex(W), jb.NegativeEntropy(0.5), LogisticLoss(*LOSS).dual()])
def test_a_mirror_step_beats_every_other_point(f):
    rng, geometry = np.random.default_rng(0), f.geometry
    start, direction = jnp.log(rng.dirichlet(np.ones(5))), rng.normal(size=5)

    def objective(c):
        u = geometry.decode(c)
        return f.value(u) + u @ direction + geometry.divergence(c, start) / 0.7

    best = f.mirror_step(start, direction, 0.7)
    for _ in range(20):
        near = 0.999 * geometry.decode(best) + 0.001 * geometry.decode(np.log(rng.dirichlet(W)))
        assert objective(best) < objective(geometry.encode(near))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_prox_of_a_nearly_cold_entropy_is_the_projection(dtype):
    """The sum that it brings to one is very steep near zero, far from where it is one."""
    rng = np.random.default_rng(0)
    x = (rng.uniform(-0.1, 0.1, (50, 4)) * 10 ** rng.uniform(-2, 0, (50, 1))).astype(dtype)
    projection = x - x.mean(axis=1, keepdims=True) + 1 / 4
    prox = jax.jit(jax.vmap(lambda x, t: jb.NegativeEntropy(t).prox(x), (0, None)))
    for temperature in (1e-9, 1e-12, 1e-20, 1e-30):
        np.testing.assert_allclose(prox(x, dtype(temperature)), projection, atol=1e-5, rtol=0)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_logistic_prox_is_right_to_rounding_for_steps_of_any_size(dtype):
    eta, steps = np.meshgrid([-30.0, -3, -0.01, 0, 0.5, 40], 10.0 ** np.arange(-9, 13))
    eta, steps = eta.astype(dtype).ravel(), steps.astype(dtype).ravel()
    exact = [
        brentq(lambda u, e=e, s=s: u - e - s * expit(-u), -50, 50, xtol=1e-17)
        for e, s in zip(eta.tolist(), steps.tolist(), strict=True)
    ]
    loss, eps = LogisticLoss(jnp.ones(1, dtype)), np.finfo(dtype).eps
    found = jax.vmap(loss.prox)(eta[:, None], steps)[:, 0]
    np.testing.assert_allclose(found, exact, rtol=8 * eps, atol=8 * eps)


def test_the_simplex_takes_the_lowest_float_as_a_mask_and_is_flat_beyond_a_vertex():
    lowest = np.finfo(np.float32).min
    masked = jb.Simplex().prox(np.float32([0.3, 0.1, lowest, lowest]))
    np.testing.assert_allclose(masked, [0.6, 0.4, 0, 0], rtol=1e-6)
    np.testing.assert_array_equal(jax.jacobian(jb.Simplex().prox)(jnp.array([1.0, 0, 0])), 0)
