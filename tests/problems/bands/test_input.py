"""Bad bands, and the helpers that build good ones."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm

import jaxopt_bregman as jb
from tests.problems.bands.reference import normals

GRID, NOMINAL = normals((-0.5, 0.5), points=101)
GOOD = {"f": jb.Hellinger(), "lower": 0.8 * NOMINAL, "upper": 1.2 * NOMINAL, "grid": GRID}


def solve(**changes):
    return jb.solve(jb.BandProblem(**GOOD | changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"upper": NOMINAL * [[1.2], [0.7]]}, r"density 1 has lower above upper at 101 of 101"),
        ({"lower": -NOMINAL}, r"lower must be finite and non-negative, but lower\[0, 0\]"),
        ({"lower": NOMINAL[0]}, r"lower must be a non-empty matrix"),
        ({"upper": NOMINAL[:, 1:]}, r"upper must have shape \(2, 101\)"),
        ({"grid": GRID[1:]}, "grid must have 101 points"),
        ({"grid": GRID[::-1]}, "grid must be strictly increasing"),
        ({"grid": np.stack([GRID, GRID], 1)}, "weights are needed"),
        ({"weights": 0 * GRID}, "weights must be finite and positive"),
        ({"f": jb.WeightedKL([0.5, 0.5])}, "alpha needs one weight for each"),
        ({"f": jb.WeightedKL([-1])}, "alpha must be finite and non-negative"),
        ({"f": jb.DetectionCost([1, 2, 3])}, r"costs must have shape \(2, 101\)"),
        ({"f": jb.Hellinger}, "not the class"),
        ({"f": "kl"}, "f must be a function"),
        ({"f": lambda _, x: x}, "one number per point"),
        ({"f": lambda _, x: jnp.sqrt(x[0] * x[1])}, "f must be convex"),
        ({"f": lambda omega, x: jnp.log(omega) * x[0]}, r"f is NaN at grid\[0\] = -5"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        solve(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"lower": NOMINAL * [[0.8], [1.1]]},
            r"density 1, lower has mass 1\.09\d+, which is above 1",
        ),
        (
            {"upper": NOMINAL * [[0.9], [1.2]]},
            r"density 0, upper has mass 0\.89\d+, which is below 1",
        ),
        (
            {
                "f": jb.ChiSquared(),
                "lower": 0 * NOMINAL,
                "upper": 1.2 * NOMINAL * [GRID < 9, GRID > -0.6],
            },
            "divergence is infinite .* density 0 must vanish",
        ),
    ],
)
def test_bands_that_hold_no_answer_are_infeasible(changes, message):
    with pytest.raises(jb.InfeasibleError, match=message):
        solve(**changes)
    solution = jax.jit(lambda: solve(**changes))()
    assert solution.status == jb.Status.INFEASIBLE and jnp.isnan(solution.value)


def test_a_solver_that_does_not_fit_names_those_that_do():
    for solver in (jb.PDHG(), jb.ReducedNewton()):
        with pytest.raises(
            ValueError, match=r"BlockDescent, InteriorPoint, ProximalBlockDescent\.$"
        ):
            jb.solve(jb.BandProblem(**GOOD), solver)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jb.BlockDescent("greedy"), "selection must be one of"),
        (lambda: jb.ProximalBlockDescent(weight=0), "weight must be positive"),
        (lambda: jb.scaled_band(NOMINAL, 1.1, 1.2), "lower must be a factor from 0 to 1"),
        (lambda: jb.scaled_band(NOMINAL, [0.8] * 3, 1.2), "one number or one per row"),
        (lambda: jb.contamination_band(NOMINAL, 2), "epsilon must be from 0 to 1"),
        (lambda: jb.confidence_band([0, 1, 7], GRID), r"range of the grid, but samples\[2\] is 7"),
        (lambda: jb.confidence_band([1, 1, 1], GRID), "bandwidth must be positive"),
        (lambda: jb.BandProblem(**GOOD).decision_rule(None), "DetectionCost"),
    ],
)
def test_bad_arguments_of_the_helpers_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_factors_apply_per_row_and_infinity_survives_zeros():
    lower, upper = jb.scaled_band([[0, 2], [1, 1]], [0.5, 0], [np.inf, 3])
    assert lower.tolist() == [[0, 1], [0, 0]] and upper.tolist() == [[np.inf, np.inf], [3, 3]]


def test_a_confidence_band_covers_the_smoothed_density_and_shrinks_like_root_n():
    rng, smoothed = np.random.default_rng(0), norm.pdf(GRID, scale=np.hypot(1, 0.4))
    widths = []
    for size in (200, 3200):
        samples = list(rng.normal(size=(20, size)))
        lower, upper = jb.confidence_band(samples, GRID, level=0.9, bandwidth=0.4)
        assert ((lower <= smoothed[None]) & (smoothed[None] <= upper)).all(axis=1).sum() >= 18
        widths.append((upper - lower)[:, 50].mean())
    assert widths[0] / widths[1] == pytest.approx(4, rel=0.1)


def test_interpolation_is_linear_between_points_and_zero_beyond():
    solution = solve()
    x = np.asarray(solution.params.densities)
    expected = np.stack([[0, 0], x[:, 7], 0.75 * x[:, 50] + 0.25 * x[:, 51]], axis=1)
    for answer in solution, x:
        values = jb.BandProblem(**GOOD).interpolate(answer, [-6, GRID[7], 0.025])
        np.testing.assert_allclose(values, expected)
