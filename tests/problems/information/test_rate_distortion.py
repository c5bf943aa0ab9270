"""Rates against closed forms and a conic solver."""

import numpy as np
import pytest

import jaxopt_bregman as jb
from tests.conic import assert_brackets
from tests.problems.information import reference

SOURCE = reference.channels(5)
DISTORTION = np.random.default_rng(0).uniform(0, 0.3, (5, 4)) + 1 - np.eye(5, 4)
LEAST = SOURCE @ DISTORTION.min(axis=1)


def entropy(p):
    return reference.entr(p) + reference.entr(1 - p)


def test_the_curve_of_a_biased_coin():
    curve = jb.path(jb.RateDistortion([0.3, 0.7], 1 - np.eye(2)), tol=1e-9)
    errors = np.linspace(0, 0.3, 50)
    assert curve.converged.all()
    np.testing.assert_allclose(curve.value, entropy(0.3) - entropy(errors), atol=1e-9)
    slopes = np.log(1 / errors[1:-1] - 1)
    np.testing.assert_allclose(curve.params.multiplier[1:-1], slopes, atol=1e-5)


def test_a_gaussian_source_on_a_grid():
    x = np.linspace(-6, 6, 200)
    source, distortion = reference.normalised(np.exp(-(x**2) / 2)), (x[:, None] - x) ** 2
    solution = jb.solve(jb.RateDistortion(source, distortion, budget=0.25), max_steps=30)
    assert solution.converged and solution.bits == pytest.approx(1, abs=3e-6)


@pytest.mark.parametrize("solver", [None, jb.BlahutArimoto()], ids=["default", "blahut"])
@pytest.mark.parametrize(
    ("source", "distortion", "budget"),
    [
        (SOURCE, DISTORTION, 0.8),
        (SOURCE, DISTORTION, 5.0),
        (SOURCE, DISTORTION - 7, 0.8 - 7),
        (SOURCE, np.where(np.eye(5, 4, -1), np.inf, DISTORTION), 0.8),
        (np.array([0.5, 0, 0.2, 0.3, 0]), DISTORTION, 0.3),
        (SOURCE, DISTORTION[:, [0, 1, 1, 2]], 0.85),
    ],
    ids=["plain", "free", "negative", "forbidden", "unused-symbols", "repeated-outputs"],
)
def test_rates_agree_with_a_conic_solver(source, distortion, budget, solver):
    solution = jb.solve(jb.RateDistortion(source, distortion, budget=budget), solver)
    assert solution.converged
    assert_brackets(solution, reference.rate(source, distortion, budget))
    joint = source[:, None] * np.asarray(solution.params.channel)
    assert np.sum(joint[joint > 0] * distortion[joint > 0]) <= budget + 1e-12


def test_the_least_budget_costs_the_entropy_of_the_best_outputs():
    outputs = np.bincount(DISTORTION.argmin(axis=1), SOURCE)
    solution = jb.solve(jb.RateDistortion(SOURCE, DISTORTION, budget=LEAST))
    assert solution.converged
    assert_brackets(solution, reference.entr(outputs).sum())


def test_a_bare_channel_is_certified():
    problem = jb.RateDistortion(SOURCE, DISTORTION, budget=0.8)
    sharp = np.eye(4)[DISTORTION.argmin(axis=1)]
    certificate = jb.certify(problem, sharp)
    assert certificate.value == pytest.approx(reference.information(SOURCE, sharp))
    assert 0 < certificate.value - reference.rate(SOURCE, DISTORTION, 0.8) <= certificate.gap
    assert jb.certify(problem, jb.solve(problem, tol=1e-11).params.channel).gap < 1e-7


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"budget": LEAST - 0.01}, jb.InfeasibleError, "least average distortion"),
        ({"distortion": DISTORTION + np.c_[[0, 0, np.inf, 0, 0]]}, jb.InfeasibleError, "Row 2"),
        ({"budget": None}, ValueError, "use path"),
        ({"source": 2 * SOURCE}, ValueError, "source sums to 2"),
        ({"source": SOURCE[:4]}, ValueError, "one per row"),
    ],
)
def test_bad_arguments_are_explained(arguments, error, message):
    given = {"source": SOURCE, "distortion": DISTORTION, "budget": 0.8} | arguments
    with pytest.raises(error, match=message):
        jb.solve(jb.RateDistortion(**given))
