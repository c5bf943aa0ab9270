"""What a plain call does to a small problem: padding, and the lean certificate under `l1`."""

import jax
import numpy as np
import pytest

import jaxopt_bregman as jb
from tests.compilations import compilations
from tests.conic import assert_brackets
from tests.problems.maxent.reference import conic_value, sample


def test_neighbouring_sizes_compile_nothing_and_have_their_own_answers():
    def fitted(points, width, l1):
        features = sample(points, width)["features"]
        problem = jb.MaxEnt.from_samples(features, [0, 1, 2, 2], l1=l1)
        solution, fits = jb.solve(problem), jb.path(problem)
        assert [x.shape for x in fits.params] == [(100, points), (100, width)]
        return solution, conic_value(features, np.asarray(problem.targets), l1=l1)

    fitted(12, 5, 0.05)
    with compilations() as compiled:
        found = [fitted(30, 3, 0.1), fitted(64, 8, np.linspace(0.1, 0.2, 8))]
    assert not compiled
    for solution, optimum in found:
        assert_brackets(solution, optimum)


def test_the_padded_problem_has_the_same_floor_and_rounding():
    problem = jb.MaxEnt(**sample(70, 5), l2=0.1)

    @jax.jit
    def facts(own):
        finding = own.examine_fit(own.linear_model().null_fit(), lean=True)
        return *finding.certificate, finding.noise, own.least_scale()

    grown = problem.padding(jb.WorkingSet()).problem
    np.testing.assert_allclose(facts(grown)[1:], facts(problem)[1:], rtol=1e-9)


@pytest.mark.parametrize("redundant", [False, True])
def test_the_lean_gap_is_true_and_tight_near_the_optimum(redundant):
    data = sample()
    if redundant:
        data["features"][:, 4], data["targets"][4] = -data["features"][:, 0], -data["targets"][0]
    problem, optimum = jb.MaxEnt(**data, l1=0.05), conic_value(**data, l1=0.05)
    best = np.asarray(jb.solve(problem, tol=1e-10).params.weights)
    for error in 1e-3 * np.random.default_rng(0).normal(size=(10, 5)) * (best != 0):
        finding = _lean_finding(problem, np.append(best + error / 5, 0))
        value, gap, _ = finding.certificate
        assert not finding.deferred and optimum - value - 1e-8 <= gap < 1e-5
    assert _lean_finding(jb.MaxEnt(**data, l1=1e-14), np.append(best, 0)).deferred


@jax.jit
def _lean_finding(problem, x):
    model = problem.linear_model()
    return problem.examine_fit(model.fit_at(x, model.predict(x)), lean=True, is_lasso=True)
