"""Backtracking on parabolas, where Armijo's condition has a closed form."""

import jax.numpy as jnp
import numpy as np

from jaxopt_bregman.numerics.line_search import armijo, backtrack


def search(curvature, halvings):
    """Along −t + curvature·t²/2, a length passes if it is at most 1.98/curvature."""

    def trial(t):
        value = -t + curvature * t * t / 2
        return armijo(-value, t), value

    return backtrack(trial, jnp.ones_like(curvature), halvings, jnp.zeros_like(curvature))


def test_each_entry_gets_the_longest_step_that_passes():
    curvature = jnp.array([0.0, 1.97, 1.99, 1000])
    length, accepted, value = search(curvature, 20)
    assert accepted.all() and length.tolist() == [1, 1, 1 / 2, 1 / 512]
    np.testing.assert_allclose(value, -length + curvature * length**2 / 2)


def test_a_search_that_fails_ends_at_its_shortest_step_and_says_so():
    length, accepted, _ = search(jnp.array([1000, jnp.nan, 1]), 3)
    assert accepted.tolist() == [False, False, True] and length.tolist() == [1 / 8, 1 / 8, 1]
