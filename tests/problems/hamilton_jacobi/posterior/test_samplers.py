"""The samplers draw from the right density, and state their real error."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.special import erfcx
from skimage import data

import jaxopt_bregman as jb
from jaxopt_bregman.problems.hamilton_jacobi.posterior.conditional import Conditional, mills
from tests.problems.hamilton_jacobi.posterior import reference

SQUARE, TV = np.array([[0.0, 1.5], [0.5, 2.0]]), jb.TotalVariation()
PAIRS = np.tile([0.0, 20.0], (8500, 1))  # They fill two blocks.
PAIR_MEAN, BY_ROW = np.array([7.5537, 12.4463]), jb.TotalVariation(channel_axis=0)


def sampled(x, prior=TV, t=16, epsilon=6.25, seed=0, **options):
    return jb.posterior_mean(x, prior, t=t, epsilon=epsilon, key=jax.random.key(seed), **options)


def rms(x):
    return np.sqrt(np.mean(np.square(x)))


def test_mills_ratio_matches_scipy():
    a = np.append(np.linspace(0, 10, 500), np.geomspace(10, 1e12, 100))
    exact = np.sqrt(np.pi / 2) * erfcx(a / np.sqrt(2))
    np.testing.assert_allclose(mills(jnp.asarray(a)), exact, rtol=1e-10)


@pytest.mark.parametrize("epsilon", [20, 1, 0.02])
def test_a_conditional_matches_quadrature(epsilon):
    pairs, u = [(2.0, 1.0), (-1.0, 0.5), (2.0, 0.2), (0.0, 0.0)], np.linspace(-50, 50, 10**6 + 1)
    energy = (u - 0.5) ** 2 / 4 + sum(weight * np.abs(u - point) for point, weight in pairs)
    density = np.exp((energy.min() - energy) / epsilon)
    cdf = cumulative_trapezoid(density, initial=0) / np.trapezoid(density)
    levels = np.array([1e-4, 0.1, 0.3, 0.5, 0.8, 0.9999])

    @jax.jit
    def own(epsilon, points):
        x, neighbours = jax.tree.map(lambda value: jnp.full(6, value, float), (0.5, pairs))
        conditional = Conditional(x, 2.0, epsilon, neighbours)
        return conditional.mean, conditional.cdf(points), conditional.quantile(levels)

    points = np.interp(levels, cdf, u)
    mean, probabilities, quantiles = own(float(epsilon), points)
    np.testing.assert_allclose(mean, u @ density / density.sum(), atol=1e-6)
    np.testing.assert_allclose(probabilities, levels, atol=1e-5)
    np.testing.assert_allclose(quantiles, points, atol=1e-5)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.exhaustive
def test_two_pixels_have_the_reference_mean_with_the_stated_error(dtype):
    own = sampled(PAIRS.astype(dtype), BY_ROW, num_steps=64)
    assert own.mean.dtype == dtype and own.value is None
    np.testing.assert_allclose(np.mean(own.mean, axis=0, dtype=float), PAIR_MEAN, atol=0.01)
    assert rms(np.asarray(own.mean) - PAIR_MEAN) == pytest.approx(rms(own.standard_error), rel=0.2)
    _, variance = reference.on_a_grid(lambda u: abs(u[0] - u[1]), PAIRS[0], 16, 6.25, 400)
    np.testing.assert_allclose(np.mean(own.variance, axis=0, dtype=float), variance, rtol=0.02)


@pytest.mark.exhaustive
def test_the_stated_error_on_a_photograph_is_the_distance_between_two_runs():
    crop = data.camera()[200:232, 200:232]
    one, other = sampled(crop), sampled(crop, seed=1)
    assert rms(one.mean - other.mean) / 2**0.5 == pytest.approx(rms(one.standard_error), rel=0.15)
    assert one.r_hat.max() < 1.1
    peak = jb.solve(jb.Denoise(crop, TV, t=16)).params.estimate
    assert one.variance.mean() <= 100 and 0.5 < rms(one.mean - peak) <= 10  # Proposition 4.3.4.


@pytest.mark.exhaustive
def test_the_sampled_mean_tends_to_the_map_estimate():
    for epsilon in (1e-2, 1e-6):
        own = sampled(PAIRS, BY_ROW, t=4, epsilon=epsilon, num_steps=32)
        assert rms(np.asarray(own.mean) - [4, 16]) <= epsilon
        assert np.mean(own.variance) == pytest.approx(4 * epsilon, rel=0.05)


def lengths(u):
    down, right = u[1] - u[0], u[:, 1] - u[:, 0]
    return np.hypot(down[0], right[0]) + abs(down[1]) + abs(right[1])


@pytest.mark.parametrize(
    ("prior", "formula", "x", "steps"),
    [
        (
            jb.TotalVariation((np.array([[1.0, 0.3]]), 0.6)),
            lambda u: [1, 0.3] @ abs(u[1] - u[0]) + 0.6 * abs(u[:, 1] - u[:, 0]).sum(axis=0),
            SQUARE,
            256,
        ),
        (jb.TotalVariation(isotropic=True), lengths, SQUARE, 1024),
        (
            jb.TotalVariation(isotropic=True, channel_axis=0, couple_channels=True),
            lambda u: np.hypot(*(u[:, 1] - u[:, 0])),
            SQUARE,
            1024,
        ),
        (jb.L2(), lambda u: np.hypot(*u), SQUARE[1], 1024),
        (jb.Composed(jb.L1(), np.array([[1.0, -1]])), lambda u: abs(u[0] - u[1]), SQUARE[1], 1024),
    ],
    ids=["checkerboard", "isotropic", "coupled", "langevin", "langevin-with-a-matrix"],
)
@pytest.mark.exhaustive
def test_many_runs_scatter_around_quadrature_as_they_state(prior, formula, x, steps):
    runs = jax.vmap(lambda seed: sampled(x, prior, 1, 1, seed, num_steps=steps))(jnp.arange(100))
    mean, variance = reference.on_a_grid(formula, x, 1, 1, 200 if x.size == 2 else 33)
    stated = rms(runs.standard_error)
    np.testing.assert_allclose(runs.mean.mean(axis=0), mean, atol=0.4 * stated + 2e-3)
    np.testing.assert_allclose(runs.variance.mean(axis=0), variance, rtol=0.04)
    assert rms(np.asarray(runs.mean) - mean) == pytest.approx(stated, rel=0.25)


def test_chains_that_have_not_mixed_warn():
    with pytest.warns(jb.ConvergenceWarning, match="not mixed.*Raise num_steps"):
        sampled(np.zeros((32, 32)), t=1000, epsilon=0.1, num_steps=16)


def test_what_a_sampler_cannot_do_is_refused():
    with pytest.raises(ValueError, match="key must be one JAX random key"):
        jb.posterior_mean(SQUARE, TV, t=1, epsilon=1, key=0)
    with pytest.raises(ValueError, match="num_steps must be at least 8"):
        sampled(SQUARE, num_steps=1)
    with pytest.raises(ValueError, match=r"observed.*NaN"):
        sampled(np.full((32, 32), np.nan))
    with pytest.raises(TypeError, match="no derivative"):
        jax.grad(lambda x: sampled(x).mean.sum())(SQUARE)
