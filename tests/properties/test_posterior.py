"""A posterior in closed form follows the units of the data and of the energy."""

import itertools

import jax
import numpy as np
import pytest

import jaxopt_bregman as jb
from tests.problems.hamilton_jacobi.posterior.reference import on_a_line
from tests.properties.draws import WIDEST

OBSERVED = np.array([0.0, 0.0, -0.25, 1.75, 6.0])
SCALES = 2.0 ** np.array([-WIDEST, -9, 0, 14, WIDEST])


@jax.jit
def posterior(observed, l1, l2, t, epsilon):
    return jb.posterior_mean(observed, jb.ElasticNet(l1, l2), t=t, epsilon=epsilon)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("l1", "l2"), [(0.0, 0.0), (2.0, 0.0), (0.0, 0.5), (8.0, 0.25)])
def test_the_elastic_net_obeys_its_scaling_law(l1, l2, dtype, t=1.25, epsilon=0.5):
    def prior(u):
        return l1 * np.abs(u) + l2 * u * u / 2

    mean, variance, values = np.transpose([on_a_line(prior, x, t, epsilon) for x in OBSERVED])
    tol = max(1e-9, 64 * np.finfo(dtype).eps)  # The first is the quadrature's.
    for s, e in itertools.product(SCALES, SCALES):
        arrays = s * OBSERVED, l1 * e / s, l2 * e / s**2, t * s**2 / e, epsilon * e
        found = posterior(*(np.asarray(x, dtype) for x in arrays))
        assert found.mean.dtype == dtype and not found.standard_error.any()
        np.testing.assert_allclose(np.asarray(found.mean) / s, mean, rtol=tol, atol=tol)
        np.testing.assert_allclose(np.asarray(found.variance) / s**2, variance, rtol=tol, atol=tol)
        np.testing.assert_allclose(float(found.value) / e, values.sum(), rtol=tol, atol=tol)
