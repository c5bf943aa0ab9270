"""Divergences against their textbook formulas."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import expit, rel_entr

import jaxopt_bregman as jb

P, Q = np.array([0.2, 0.5, 0.3]), np.array([0.6, 0.1, 0.3])


@pytest.mark.parametrize(
    ("geometry", "expected"),
    [
        (jb.Euclidean(), np.sum((P - Q) ** 2) / 2),
        (jb.Entropy(), rel_entr(P, Q).sum()),
        (jb.BinaryEntropy(), (rel_entr(P, Q) + rel_entr(1 - P, 1 - Q)).sum() / 4),
    ],
)
def test_divergence_and_coordinates(geometry, expected):
    p, q = geometry.encode(jnp.asarray(P)), geometry.encode(jnp.asarray(Q))
    assert geometry.divergence(p, q) == pytest.approx(expected)
    np.testing.assert_allclose(geometry.decode(p), P)


def test_entropy_handles_zeros_and_nearly_equal_points():
    entropy = jb.Entropy()
    assert entropy.divergence(jnp.log(jnp.array([0, 1.0])), jnp.log(jnp.full(2, 0.5))) == np.log(2)
    shift = np.array([1e-9, -1e-9])
    tiny = entropy.divergence(jnp.log(jnp.full(2, 0.5)), jnp.log(0.5 + shift))
    assert tiny == pytest.approx(2e-18, rel=1e-5, abs=0)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_binary_entropy_is_accurate_between_distant_logits(dtype):
    a, b = np.array([[-200.0, -100], [-120, 5], [150, -150], [-1, 300], [-60, 19]]).T
    expected = np.logaddexp(0, b) - np.logaddexp(0, a) - expit(a) * (b - a)
    divergence = jax.jit(jax.vmap(jb.BinaryEntropy(width=2.0).divergence))
    found = divergence(a.astype(dtype), b.astype(dtype))
    np.testing.assert_allclose(found, expected, rtol=0, atol=600 * np.finfo(dtype).eps)
