"""Conjugate gradients know whether they have solved their system."""

import jax.numpy as jnp
import numpy as np
import pytest

from jaxopt_bregman.numerics.conjugate_gradients import conjugate_gradients

rng = np.random.default_rng(0)
BASIS, RHS = np.linalg.qr(rng.normal(size=(100, 100)))[0], rng.normal(size=100)


def solve(eigenvalues, rhs=RHS, **options):
    matrix = jnp.asarray(BASIS * eigenvalues @ BASIS.T)
    return conjugate_gradients(lambda x: matrix @ x, jnp.asarray(rhs), **options)


@pytest.mark.parametrize("size", [0, 1e-200, 1, 1e200])
def test_a_singular_system_with_a_right_side_of_any_size(size):
    eigenvalues = np.append(np.linspace(0.1, 2, 97), np.zeros(3))
    found = solve(eigenvalues, size * (BASIS @ (eigenvalues * RHS)))
    assert found.solved
    np.testing.assert_allclose(found.or_nan(), size * BASIS[:, :97] @ RHS[:97], atol=1e-7 * size)


def test_a_run_cut_short_gives_a_descent_direction_but_no_solution():
    found = solve(np.geomspace(1e-4, 1, 100), max_steps=5)
    assert not found.solved and found.x @ RHS > 0 and np.isnan(found.or_nan()).all()


def test_an_inconsistent_system_has_no_solution():
    assert not solve(np.append(np.ones(99), 0)).solved
