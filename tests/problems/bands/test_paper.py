"""The figures of Fauß and Zoubir (2018), and closed forms."""

import jax
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import jaxopt_bregman as jb
from tests.problems.bands.reference import normals, paper_costs

GRID, NOMINAL = normals()


def kl_problem(alpha, grid=GRID, nominal=NOMINAL):
    return jb.BandProblem(
        jb.WeightedKL([alpha, 1 - alpha]), 0.8 * nominal, 1.2 * nominal, grid=grid
    )


def block_steps(problem, solver):
    """From the paper's start to a gap of 1e-9: its tolerance 1e-7 omits the weights 0.01."""
    state, step = solver.init(problem, (NOMINAL, np.zeros(3))), jax.jit(solver.step)
    for count in range(1, 1000):
        state = step(problem, state)
        if jb.certify(problem, solver.params(problem, state)).gap <= 1e-9:
            return count
    raise AssertionError("no convergence")


@pytest.mark.parametrize(
    ("selection", "published"), [("largest", (76, 96, 227)), ("cyclic", (58, 103, 313))]
)
@pytest.mark.exhaustive
def test_table_1_for_the_deterministic_rules(selection, published):
    solver = jb.BlockDescent(selection)
    counts = [block_steps(kl_problem(alpha), solver) for alpha in (0.5, 0.7, 0.1)]
    np.testing.assert_allclose(counts, published, atol=5)


@pytest.mark.exhaustive
def test_table_1_for_the_random_rule_on_average():
    def steps(key):
        solver = jb.BlockDescent("random", key=key)
        return jb.solve(kl_problem(0.7), solver, tol=1e-9 / 0.0538).num_steps  # A gap of 1e-9.

    counts = jax.vmap(steps)(jax.random.split(jax.random.key(1), 12))
    assert len(set(counts.tolist())) > 1
    assert np.mean(np.asarray(counts)) == pytest.approx(137.7, rel=0.1)


@pytest.mark.parametrize("solver", [None, jb.InteriorPoint(), jb.BlockDescent()], ids=repr)
def test_the_reference_values_of_weighted_kl(solver):
    for alpha, value in {0.5: 0.0623576193, 0.7: 0.0538085520, 0.1: 0.0369390890}.items():
        assert jb.solve(kl_problem(alpha), solver, tol=1e-10).value == pytest.approx(
            value, abs=2e-10
        )


@pytest.mark.parametrize("weight", [1.0, 0.1])
@pytest.mark.exhaustive
def test_algorithm_2_agrees_with_algorithm_1(weight):
    problem = kl_problem(0.7, *normals(points=101))
    first = jb.solve(problem, jb.BlockDescent(), tol=1e-10)
    second = jb.solve(problem, jb.ProximalBlockDescent(weight=weight), tol=1e-10)
    np.testing.assert_allclose(second.params.densities, first.params.densities, atol=1e-7)
    assert second.num_steps > (30 if weight == 1 else 0)
    assert second.num_steps < (100 if weight == 1 else 30)


@pytest.mark.exhaustive
def test_the_detection_optimum_and_its_minimax_rule():
    costs, lower, upper = paper_costs(GRID), 0.8 * NOMINAL[:2], 1.2 * NOMINAL[:2]
    problem = jb.BandProblem(jb.DetectionCost(costs), lower, upper, grid=GRID)
    solution = jb.solve(problem, tol=1e-9)
    assert solution.value == pytest.approx(-0.79382768, abs=1e-8)

    rule = np.asarray(problem.decision_rule(solution))
    np.testing.assert_allclose(rule.sum(axis=0), 1)
    assert rule.min() >= 0
    worst_risk = 0.0
    for loss, low, high in zip(costs * (1 - rule), lower, upper, strict=True):
        order = np.argsort(-loss)  # Nature puts its spare mass where the loss is highest.
        added = np.diff(np.minimum(np.cumsum((high - low)[order]), 100 - low.sum()), prepend=0)
        worst_risk += 0.01 * (loss @ low + loss[order] @ added)
    assert worst_risk == pytest.approx(0.79382768, abs=1e-8)


@pytest.mark.parametrize("solver", [None, jb.InteriorPoint(), jb.BlockDescent()], ids=repr)
@pytest.mark.exhaustive
def test_the_tails_of_figure_2_are_exact(solver):
    grid, nominal = normals(points=2001, reach=10)
    q = np.asarray(jb.solve(kl_problem(0.7, grid, nominal), solver, tol=1e-7).params.densities)
    left, right = grid < -4, grid > 4
    np.testing.assert_array_equal(q[:, left], (nominal * [[0.8], [1.2], [1.2]])[:, left])
    np.testing.assert_array_equal(q[:, right], (nominal * [[1.2], [0.8], [0.8]])[:, right])
    exact = np.log(0.8 / 1.2) - grid[left] / 2 - 1 / 8
    np.testing.assert_allclose(np.log(q[0] / q[2])[left], exact, rtol=1e-12)


@pytest.mark.parametrize("epsilon", [0.01, 0.1, 0.25])
def test_contamination_gives_hubers_clipped_likelihood_ratio(epsilon):
    grid, nominal = normals((-0.5, 0.5), points=4001, reach=8)
    pair = jb.least_favorable_pair(*jb.contamination_band(nominal, epsilon), grid=grid, tol=1e-10)

    def excess_mass(k):  # Huber (1965). The nominal log-likelihood ratio is ω itself.
        return (1 - epsilon) * (norm.cdf(k + 0.5) + np.exp(-k) * norm.sf(k - 0.5)) - 1

    k = brentq(excess_mass, 0, 8)
    np.testing.assert_allclose(pair.clipping, [-k, k], atol=1e-5)
    np.testing.assert_allclose(pair.log_likelihood_ratio(), np.clip(grid, -k, k), atol=1e-5)
    np.testing.assert_allclose(pair.log_likelihood_ratio([-50, 0.0123]), [-k, 0.0123], atol=1e-5)
    # One wild sample does not outvote the rest.
    assert pair.decide([[3, 3, -100], [-3, -3, 100]]).tolist() == [True, False]


@pytest.mark.parametrize("solver", [None, jb.InteriorPoint(), jb.BlockDescent()], ids=repr)
def test_a_free_last_density_is_the_normalised_geometric_mean(solver):
    fixed = NOMINAL[:2] / (0.01 * NOMINAL[:2].sum(axis=1, keepdims=True))
    lower, upper = np.vstack([fixed, 0 * GRID]), np.vstack([fixed, np.full_like(GRID, np.inf)])
    problem = jb.BandProblem(jb.WeightedKL([0.7, 0.3]), lower, upper, grid=GRID)
    solution, mean = jb.solve(problem, solver, tol=1e-10), fixed[0] ** 0.7 * fixed[1] ** 0.3
    assert solution.value == pytest.approx(-np.log(0.01 * mean.sum()), abs=1e-10)
    np.testing.assert_allclose(solution.params.densities[2], 100 * mean / mean.sum(), rtol=1e-5)
