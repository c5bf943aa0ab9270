"""The user's own f: closures, kinks, noise, and hand-written derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxopt_bregman as jb
from tests.conic import assert_brackets
from tests.problems.bands.reference import normals, paper_costs

GRID, NOMINAL = normals((-0.5, 0.5), points=101)
BAND = 0.8 * NOMINAL, 1.2 * NOMINAL


class Distance(jb.BandFunctional):
    scale: jax.Array

    def __call__(self, omega, x):
        return self.scale * (x[0] - x[1]) ** 2


class Inverted(Distance):
    def inverse(self, omega, x, n, c):
        return x[1 - n] + c / (2 * self.scale)


class Opaque(Distance):
    def __call__(self, omega, x):
        return jax.lax.stop_gradient(super().__call__(omega, x))

    def derivatives(self, omega, x):
        return 2 * self.scale * (x - x[::-1])


class Noisy(Distance):
    def derivatives(self, omega, x):
        return super().derivatives(omega, x) + 1e-8 * jnp.sin(1e12 * x)


@pytest.mark.parametrize("kind", [Inverted, Opaque, Noisy])
@pytest.mark.exhaustive
def test_own_inverses_own_derivatives_and_noise_give_the_same_answer(kind):
    scale = jnp.array(3.0)
    expected = jb.solve(jb.BandProblem(Distance(scale), *BAND, grid=GRID), tol=1e-10)
    solution = jb.solve(jb.BandProblem(kind(scale), *BAND, grid=GRID), jb.BlockDescent(), tol=1e-7)
    np.testing.assert_allclose(solution.params.densities, expected.params.densities, atol=1e-6)


@pytest.mark.exhaustive
def test_a_closed_form_inverse_is_really_used():
    class Wrong(Distance):
        def inverse(self, omega, x, n, c):
            return x[1 - n] + c * jnp.exp(3 * omega)

    with pytest.warns(jb.ConvergenceWarning):
        jb.solve(jb.BandProblem(Wrong(jnp.array(1.0)), *BAND, grid=GRID), jb.BlockDescent())


def test_a_linear_f_fills_the_band_from_one_side_with_mass_exactly_one():
    problem = jb.BandProblem(lambda omega, x: omega * x[0], *(b[:1] for b in BAND), grid=GRID)
    (x,) = np.asarray(jb.solve(problem, jb.BlockDescent()).params.densities)
    high, low = x == BAND[1][0], x == BAND[0][0]
    assert (high | low).sum() == len(GRID) - 1 and GRID[high].max() < GRID[low].min()
    assert 0.1 * x.sum() == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize("solver", [None, jb.BlockDescent()], ids=repr)
@pytest.mark.exhaustive
def test_a_kink_that_couples_densities_stalls_with_advice_and_a_true_gap(solver):
    def f(omega, x):
        return -jnp.minimum((1 + jnp.cos(jnp.pi * omega)) * x[0], 2 * jnp.exp(-abs(omega)) * x[1])

    optimum = jb.solve(
        jb.BandProblem(jb.DetectionCost(paper_costs(GRID)), *BAND, grid=GRID), tol=1e-9
    )
    with pytest.warns(jb.ConvergenceWarning, match="STALLED.*Kinks.*DetectionCost"):
        solution = jb.solve(jb.BandProblem(f, *BAND, grid=GRID), solver)
    assert_brackets(solution, optimum.value)


def test_on_a_kink_the_certificate_does_not_mix_subgradients():
    """Each piece alone is minimal at equal densities, but both can fall together."""

    def f(omega, x):
        return jnp.maximum(x[0], x[1]) * (2 + omega / 5)

    same = jb.BandProblem(f, *(np.stack([b[0], b[0]]) for b in BAND), grid=GRID)
    start = np.stack([NOMINAL[0], NOMINAL[0]]) / (0.1 * NOMINAL[0].sum())
    single = jb.BandProblem(
        lambda w, x: f(w, x[np.zeros(2, int)]), *(b[:1] for b in BAND), grid=GRID
    )
    assert_brackets(jb.certify(same, (start, np.ones(2))), jb.solve(single, tol=1e-9).value)


def test_a_function_sees_the_current_value_of_what_it_closes_over():
    settings = {"scale": 1.0}

    def f(omega, x):
        return settings["scale"] * jax.scipy.special.rel_entr(x[0], x[1])

    first = jb.solve(jb.BandProblem(f, *BAND, grid=GRID)).value
    settings["scale"] = 2.0
    second = jb.solve(jb.BandProblem(f, *BAND, grid=GRID)).value
    np.testing.assert_allclose(second, 2 * first, atol=1e-5)


def test_float64_constants_inside_f_leave_a_float32_problem_in_float32():
    alpha = np.array([0.5, 2.0])
    with jax.numpy_dtype_promotion("standard"):
        band = (b.astype(np.float32) for b in BAND)
        solution = jb.solve(jb.BandProblem(lambda _, x: alpha @ x**2, *band, grid=GRID))
    assert solution.value.dtype == solution.params.densities.dtype == np.float32
