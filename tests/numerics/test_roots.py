"""Root searches on functions that mislead Newton's method."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import wrightomega

from jaxopt_bregman.core.devices import compiling_for
from jaxopt_bregman.numerics.roots import bracket_root, log_wright_omega, monotone_root, water_level


@pytest.mark.parametrize("f", [lambda x: -1 / x, lambda x: -(x**-3), jnp.log, lambda x: x**2])
def test_roots_of_any_magnitude_are_found_beside_a_pole(f):
    roots = jnp.asarray(np.geomspace(1e-60, 1e60, 61))

    def excess(x):
        return jax.jvp(lambda x: f(x) - f(roots), (x,), (jnp.ones_like(x),))

    ones = jnp.ones_like(roots)
    found = bracket_root(excess, 1e-100 * ones, 1e100 * ones, ones, 0.0)
    np.testing.assert_allclose(found.x, roots, rtol=1e-12)


def test_monotone_root_survives_newton_steps_that_diverge():
    roots, bound = jnp.array([-30.0, 0.0, 7.0]), jnp.full(3, 100.0)
    found = monotone_root(lambda x: jnp.arctan(x - roots), -bound, bound, bound / 2)
    np.testing.assert_allclose(found, roots, atol=1e-12)


def test_log_wright_omega_matches_scipy():
    t = np.r_[np.linspace(-600, 30, 200), 1e3, 1e12]
    np.testing.assert_allclose(log_wright_omega(t), np.log(wrightomega(t)), rtol=1e-13, atol=1e-14)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_monotone_root_reaches_rounding_from_where_f_overflows(dtype):
    targets = np.array([1e-3, 1, 2, 1e6], dtype)
    ends = jnp.full(4, 1000, dtype)
    root = monotone_root(lambda x: jnp.exp(x) - targets, -ends, ends, ends)
    eps = np.finfo(dtype).eps
    np.testing.assert_allclose(root, np.log(targets), rtol=2 * eps, atol=2 * eps)


@pytest.mark.parametrize("platform", ["cpu", "gpu"])
def test_a_water_level_holds_its_volume_and_has_its_derivative(platform):
    """With ties, entries without width, and entries that are infinitely low."""
    rng = np.random.default_rng(0)
    heights = np.where(rng.random((40, 30)) < 0.1, -np.inf, rng.normal(size=(40, 30)).round(1))
    widths, volumes = rng.choice([0, 1e-3, 1, 7], 30), np.geomspace(1e-6, 1e4, 40)
    with compiling_for(platform):
        each = jax.jit(jax.vmap(jax.value_and_grad(water_level), (0, None, 0)))
        levels, slopes = each(heights, widths, volumes)
        dry, spoilt = (
            water_level(x, jnp.ones(3), 0) for x in jnp.array([[1, 3.0, 2], [1, np.nan, 2]])
        )
    depths = np.maximum(heights - levels[:, None], 0)
    np.testing.assert_allclose(depths @ widths, volumes, rtol=1e-6)
    wet = widths * (depths > 0)
    np.testing.assert_allclose(slopes, wet / wet.sum(axis=1, keepdims=True))
    assert dry == 3 and np.isnan(spoilt)


@pytest.mark.parametrize(("batch", "has_loop"), [((), False), ((2, 3), False), ((90, 90), True)])
def test_a_gpu_finds_water_levels_without_a_loop_unless_the_whole_batch_is_large(batch, has_loop):
    levels = jnp.vectorize(lambda x: water_level(x, jnp.ones(200), 1), signature="(n)->()")
    with compiling_for("gpu"):
        program = jax.jit(levels).lower(jnp.zeros((*batch, 200))).as_text()
    assert ("stablehlo.while" in program) == has_loop
