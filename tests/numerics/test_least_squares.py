"""The matrix-free pseudo-inverse."""

import jax.numpy as jnp
import numpy as np

from jaxopt_bregman.numerics.least_squares import pseudo_solve

rng = np.random.default_rng(0)
BASIS, RHS = np.linalg.qr(rng.normal(size=(200, 200)))[0], rng.normal(size=200)


def solve(eigenvalues):
    matrix = jnp.asarray(BASIS * eigenvalues @ BASIS.T)
    return pseudo_solve(lambda x: matrix @ x, jnp.asarray(RHS))


def test_an_indefinite_singular_and_inconsistent_system():
    eigenvalues = np.append(np.linspace(-1, 2, 197), np.zeros(3))
    expected = np.linalg.pinv(BASIS * eigenvalues @ BASIS.T, rcond=1e-10) @ RHS
    np.testing.assert_allclose(solve(eigenvalues), expected, atol=1e-6)


def test_a_system_too_hard_for_it_gives_nan():
    assert np.isnan(solve(np.geomspace(1e-7, 1, 200))).all()
