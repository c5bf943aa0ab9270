"""Built-ins and awkward bands against a conic solver."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxopt_bregman as jb
from tests.conic import assert_brackets
from tests.problems.bands import reference

POINTS = 25
COSTS = np.random.default_rng(0).uniform(0, 1, (4, POINTS))
FUNCTIONALS = {
    "kl": (4, jb.WeightedKL([0.5, 0.0, 2.0]), reference.weighted_kl([0.5, 0.0, 2.0])),
    "hellinger": (2, jb.Hellinger(), reference.hellinger),
    "chi-squared": (2, jb.ChiSquared(), reference.chi_squared),
    "jensen-shannon": (2, jb.JensenShannon(), reference.jensen_shannon),
    "total-variation": (2, jb.TotalVariationDistance(), reference.total_variation),
    "four-hypotheses": (4, jb.DetectionCost(COSTS), reference.detection(COSTS)),
    "plain-kl": (2, lambda _, x: x[1] * jnp.log(x[1] / x[0]), reference.weighted_kl([1.0])),
    "linear": (1, lambda _, x: 3 * x[0], lambda x: 3 * x[0]),
}


def awkward(kind, densities):
    data = reference.sample(densities, POINTS)
    lower, upper, weights = data["lower"], data["upper"], data["weights"]
    match kind:
        case "zero lower":
            lower[:] = 0
        case "infinite upper":
            upper[:] = np.inf
        case "free":
            lower[-1], upper[-1] = 0, np.inf
        case "fixed":
            lower[0] = upper[0] = lower[0] / (lower[0] @ weights)
        case "lower mass 1":
            lower[0] /= lower[0] @ weights
            upper[0] = 2 * lower[0]
        case "upper mass 1":
            upper[-1] /= upper[-1] @ weights
            lower[-1] /= 2
        case "holes":
            lower[:, :3] = upper[0, :2] = upper[-1, 1:3] = 0
            upper *= 1.5
        case "overlapping":
            lower[:], upper[:] = lower[0], upper[0]
    return data


KINDS = "plain,zero lower,infinite upper,free,fixed,lower mass 1,upper mass 1,holes,overlapping"


@pytest.mark.parametrize("name", FUNCTIONALS)
@pytest.mark.exhaustive
def test_the_default_reaches_the_conic_optimum_in_awkward_bands(name):
    densities, f, integrand = FUNCTIONALS[name]
    for kind in KINDS.split(","):
        data = awkward(kind, densities)
        optimum = reference.minimum(integrand, data["lower"], data["upper"], data["weights"])
        for dtype, tol in {np.float64: 1e-8, np.float32: 1e-4}.items():
            arrays = {key: x.astype(dtype) for key, x in data.items()}
            solution = jb.solve(jb.BandProblem(f, **arrays), tol=tol)
            assert_brackets(solution, optimum)
            x = solution.params.densities
            assert (arrays["lower"] <= x).all() and (x <= arrays["upper"]).all(), kind


@given(st.integers(0, 2**32 - 1))
@pytest.mark.exhaustive
def test_the_certificate_brackets_the_optimum_at_anybodys_answer(seed):
    rng, data = np.random.default_rng(seed), reference.sample(2, POINTS)
    x = rng.uniform(data["lower"], data["upper"]) * rng.choice([1, 0.5, 1.02])
    for name in ("hellinger", "total-variation", "plain-kl"):
        problem = jb.BandProblem(FUNCTIONALS[name][1], **data)
        certificate = jb.certify(problem, (x, rng.normal(size=2)))
        assert_brackets(certificate, jb.solve(problem, tol=1e-9).value)
        assert certificate.infeasibility >= np.abs(x @ data["weights"] - 1).max() - 1e-12


@given(st.integers(0, 2**32 - 1))
@pytest.mark.exhaustive
def test_two_methods_agree_on_random_bands_with_thin_tails(seed):
    rng, grid = np.random.default_rng(seed), np.linspace(-8, 8, 101)
    nominal = np.exp(-(((grid - rng.normal(size=(3, 1))) / rng.uniform(0.8, 1.3, (3, 1))) ** 2) / 2)
    nominal /= 0.16 * nominal.sum(axis=1, keepdims=True)
    band = jb.scaled_band(nominal, rng.choice([0, 0.5, 0.9], 3), rng.choice([1.1, 3, np.inf], 3))
    problem = jb.BandProblem(jb.WeightedKL(rng.dirichlet([1, 1])), *band, grid=grid)
    first, second = (jb.solve(problem, s, tol=1e-8) for s in (None, jb.InteriorPoint()))
    assert abs(first.value - second.value) <= first.gap + second.gap + 1e-14


def test_a_non_uniform_grid_gets_its_own_spacing():
    grid = 5 * np.sinh(np.linspace(-2, 2, 801)) / np.sinh(2)
    nominal = np.exp(-((grid - np.array([[-0.5], [0.5], [0.0]])) ** 2) / 2) / np.sqrt(2 * np.pi)
    problem = jb.BandProblem(jb.WeightedKL([0.7, 0.3]), 0.8 * nominal, 1.2 * nominal, grid=grid)
    assert jb.solve(problem).value == pytest.approx(0.0538085520, abs=5e-6)


def test_a_grid_in_two_dimensions_gives_the_gibbs_density():
    grid = np.random.default_rng(0).normal(size=(200, 2))
    problem = jb.BandProblem(
        lambda omega, x: x[0] * (jnp.log(x[0]) + omega @ omega),
        np.zeros((1, 200)),
        np.inf,
        grid=grid,
        weights=0.1,
    )
    gibbs = np.exp(-(grid**2).sum(axis=1))
    solution = jb.solve(problem, tol=1e-10)
    np.testing.assert_allclose(solution.params.densities[0], 10 * gibbs / gibbs.sum(), atol=1e-8)


@pytest.mark.exhaustive
def test_sweeps_over_weights_and_widths_match_single_solves():
    grid, nominal = reference.normals(points=101)

    def problem(alpha, width):
        band = jb.scaled_band(nominal, 1 - width, 1 + width)
        return jb.BandProblem(jb.WeightedKL([alpha, 1 - alpha]), *band, grid=grid)

    alphas, widths = jnp.array([0.2, 0.7]), jnp.array([0.05, 0.2, -0.1])
    sweep = jax.vmap(jax.vmap(lambda a, w: jb.solve(problem(a, w)), (None, 0)), (0, None))
    solutions = sweep(alphas, widths)
    single = [[jb.solve(problem(a, w)).value for w in widths[:2]] for a in alphas]
    np.testing.assert_allclose(solutions.value[:, :2], single, atol=1e-6)
    assert (solutions.status[:, 2] == jb.Status.INVALID_INPUT).all()

    ends = {"lower": [0.95 * nominal, 0.8 * nominal], "upper": [1.05 * nominal, 1.2 * nominal]}
    np.testing.assert_allclose(jb.path(problem(0.7, 0.1), over=ends).value, single[1], atol=1e-6)


@pytest.mark.parametrize("name", ["hellinger", "total-variation", "four-hypotheses", "plain-kl"])
@pytest.mark.exhaustive
def test_the_gradient_of_the_value_holds_where_the_densities_are_not_unique(name):
    densities, f, _ = FUNCTIONALS[name]
    data = awkward("infinite upper", densities)
    lower = data.pop("lower")

    def value(scale):
        return jb.solve(jb.BandProblem(f, scale * lower, **data), tol=1e-11).value

    slope = (value(1.0001) - value(0.9999)) / 2e-4
    np.testing.assert_allclose(jax.grad(value)(1.0), slope, atol=1e-5)
