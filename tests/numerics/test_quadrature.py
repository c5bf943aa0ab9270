"""Integrals and their derivatives, against antiderivatives."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxopt_bregman.numerics.quadrature import integral

A, B = np.array([1e-30, 2.0, 1.0, 3.0]), np.array([5.0, 0.5, 1 + 1e-9, 3.0])


class Power(eqx.Module):
    exponent: jax.Array

    def __call__(self, t):
        return t**self.exponent


def exact(p, a, b):
    return a ** (p + 1) * jnp.expm1((p + 1) * jnp.log1p((b - a) / a)) / (p + 1)


def test_wide_reversed_narrow_and_empty_intervals_are_right_to_rounding():
    for p in (-2.5, -0.5, 3.0):
        found = integral(Power(jnp.asarray(p)), jnp.asarray(A), jnp.asarray(B))
        np.testing.assert_allclose(found, exact(p, A, B), rtol=1e-13)


def test_gradients_reach_the_ends_and_the_function():
    def gradients(f):
        return jax.grad(lambda *x: jnp.sum(f(*x)), (0, 1, 2))(jnp.asarray(-0.5), A + 0.01, B)

    found = gradients(lambda p, a, b: integral(Power(p), a, b))
    jax.tree.map(lambda x, y: np.testing.assert_allclose(x, y, rtol=1e-10), found, gradients(exact))
