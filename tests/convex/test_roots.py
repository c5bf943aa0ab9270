"""Root searches on functions that mislead Newton's method."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxopt_bregman.convex.roots import bracket_root


@pytest.mark.parametrize("f", [lambda x: -1 / x, lambda x: -(x**-3), jnp.log, lambda x: x**2])
def test_roots_of_any_magnitude_are_found_beside_a_pole(f):
    roots = jnp.asarray(np.geomspace(1e-60, 1e60, 61))

    def excess(x):
        return jax.jvp(lambda x: f(x) - f(roots), (x,), (jnp.ones_like(x),))

    ones = jnp.ones_like(roots)
    found = bracket_root(excess, 1e-100 * ones, 1e100 * ones, ones, 0.0)
    np.testing.assert_allclose(found.x, roots, rtol=1e-12)
