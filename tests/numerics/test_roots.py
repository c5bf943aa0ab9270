"""Root searches on functions that mislead Newton's method."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import wrightomega

from jaxopt_bregman.numerics.roots import bracket_root, log_wright_omega, monotone_root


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
