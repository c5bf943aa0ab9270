"""A geometry and an operator written by the user, against bounded least squares."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import lsq_linear

import jaxopt_bregman as jb

SIGNAL = np.random.default_rng(0).uniform(-0.5, 2, 8)


class Logarithmic(jb.Geometry):
    """Σ x log x − x, which is 1-strongly convex on the unit cube."""

    def encode(self, x):
        return jnp.log(x)

    def decode(self, coordinates):
        return jnp.exp(coordinates)

    def divergence(self, a, b):
        return jnp.sum(jnp.exp(a) * (jnp.expm1(b - a) - (b - a)))


class Cube(jb.ConvexFunction):
    """The unit cube, with multiplicative steps."""

    @property
    def geometry(self):
        return Logarithmic()

    def value(self, x):
        return jb.Box(0, 1).value(x)

    def conjugate(self, y):
        return jnp.sum(jnp.maximum(y, 0))

    def prox(self, x, step=1.0):
        return jnp.clip(x, 0, 1)

    def mirror_step(self, coordinates, direction, step):
        return jnp.minimum(coordinates - step * direction, 0)


class Echo(jb.LinearOperator):
    """Each entry, plus a multiple of the one before."""

    gain: float

    def apply(self, x):
        return x + self.gain * jnp.roll(x, 1)

    def adjoint(self, y):
        return y + self.gain * jnp.roll(y, -1)

    def input_zeros(self):
        return jnp.zeros(len(SIGNAL))


def solve(gain):
    problem = jb.SaddlePoint(Cube(), jb.Shifted(jb.SquaredNorm(), SIGNAL), Echo(gain))
    return jb.solve(problem, tol=1e-12)


def reference(gain):
    identity = np.eye(len(SIGNAL))
    return lsq_linear(identity + gain * np.roll(identity, 1, axis=0), SIGNAL, (0, 1), "bvls")


@pytest.mark.exhaustive
def test_the_answer_and_its_derivative():
    solution, expected = solve(0.5), reference(0.5)
    assert solution.value == pytest.approx(expected.cost, abs=1e-11)
    np.testing.assert_allclose(solution.params.x, expected.x, atol=1e-5)
    slope = (reference(0.5 + 1e-5).x - reference(0.5 - 1e-5).x) / 2e-5
    np.testing.assert_allclose(jax.jacfwd(lambda g: solve(g).params.x)(0.5), slope, atol=1e-4)


@pytest.mark.exhaustive
def test_a_new_number_in_the_operator_is_checked_and_does_not_recompile(caplog):
    solve(0.5)
    with jax.log_compiles():
        value = solve(0.4).value
    assert not caplog.records
    assert value == pytest.approx(reference(0.4).cost, abs=1e-11)
    with pytest.raises(ValueError, match=r"operator\.gain.*NaN"):
        solve(np.nan)
