"""Hazards, survival curves and awkward data of the Cox model, against sums over risk sets."""

import jax
import numpy as np
import pytest
from scipy.stats import rankdata

import jaxopt_bregman as jb
from jaxopt_bregman.numerics.running import running_maxima, running_sums
from tests.conic import assert_brackets
from tests.problems.glm.reference import conic_optimum, sample
from tests.soak import trials
from tests.soak.cases import CASES
from tests.soak.judges.losses import PartialLikelihood

WARDS = np.array(["north", "south", "west"])[np.arange(40) % 3]


def breslow(y, risks, weights, times):
    steps = [
        w * e / (weights * risks)[y[:, 0] >= t].sum() if w else 0
        for (t, e), w in zip(y, weights, strict=True)
    ]
    return (y[None, :, 0] <= times[:, None]) @ np.array(steps)


def test_the_curves_are_those_of_breslow_in_each_stratum():
    data = sample("cox", extras=True)
    data["X"][:, 0] += 20
    data["sample_weight"][:5] = 0
    problem, times = jb.GLM(**data, family="cox", strata=WARDS), np.array([0, 1, 2.5, 7, 1e3])
    params = jb.GLMParams(np.linspace(0.5, -0.5, 6), 0.0)
    risks = np.exp(data["X"] @ params.coef + data["offset"])
    survival = problem.survival(params, times=times).values
    for ward in set(WARDS):
        own = ward == WARDS
        expected = breslow(data["y"][own], risks[own], data["sample_weight"][own], times)
        np.testing.assert_allclose(
            problem.baseline_hazard(params, times, stratum=ward).values, expected
        )
        np.testing.assert_allclose(survival[own], np.exp(-np.outer(risks[own], expected)))
    events = data["y"][5:, 0][data["y"][5:, 1] == 1]
    np.testing.assert_array_equal(problem.survival(params).times, np.unique(events))
    with pytest.raises(ValueError, match="new levels 'east'"):
        problem.baseline_hazard(params, stratum="east")
    with pytest.raises(ValueError, match="fitted with strata"):
        problem.baseline_hazard(params)


@pytest.mark.parametrize("size", [1, 50, 1500])
def test_running_sums_lose_nothing_beside_a_huge_segment(size):
    rng = np.random.default_rng(0)
    segments = np.cumsum(rng.random(size) < 0.01 + 0.3 * (np.arange(size) < 99))
    values = rng.random(size) * 1e30 ** (segments % 2)
    parts = np.split(values, np.flatnonzero(np.diff(segments)) + 1)
    for ours, plain in (running_sums, np.cumsum), (running_maxima, np.maximum.accumulate):
        np.testing.assert_allclose(
            jax.jit(ours)(values, segments), np.concatenate([plain(x) for x in parts])
        )


@pytest.mark.parametrize("strata", [None, np.arange(300) % 7])
def test_the_gram_matrix_and_products_are_the_hessian_of_the_value(strata):
    model = jax.jit(lambda own: own.linear_model())(
        jb.GLM(**sample("cox", 300, extras=True), family="cox", strata=strata)
    )

    @jax.jit
    def hessians(X, coef):
        own = model.loss.hessian(X @ coef)
        exact = jax.hessian(lambda coef: model.loss.value(X @ coef))(coef)
        return exact, own.gram(X, X[0], None), jax.vmap(own.times)(X.T) @ X

    exact, *ours = hessians(model.matrix, np.linspace(-1, 1, 6))
    np.testing.assert_allclose(ours, [exact, exact], atol=1e-12)


@pytest.mark.exhaustive
def test_a_column_that_marks_strata_is_idle_and_one_that_marks_survivors_is_unbounded():
    X, y = sample("cox").values()
    strata = np.arange(40) % 3
    solution = jb.solve(jb.GLM(np.c_[X, 1990 + strata], y, family="cox", strata=strata))
    assert_brackets(solution, conic_optimum(X, y, "cox", strata=strata))
    assert abs(solution.params.coef[-1]) < 1e-6
    with pytest.warns(jb.ConvergenceWarning, match="no finite optimum"):
        solution = jb.solve(jb.GLM(np.c_[X, y[:, 1] == 0], y, family="cox", strata=strata))
    assert solution.status == jb.Status.UNBOUNDED


@pytest.mark.exhaustive
def test_the_gap_of_any_point_is_true():
    data = sample("cox") | {"family": "cox", "l1": 0.02}
    optimum, coef = conic_optimum(**data), np.asarray(jb.solve(jb.GLM(**data)).params.coef)
    problem = jb.GLM(**data | {"X": np.float32(data["X"])})
    for factor in (0.5, 0.99, 1.1, 5, 30, 1e3):
        value, gap, _ = map(float, jb.certify(problem, (factor * coef, 0)))
        assert 0 < value - optimum <= gap < np.inf


@pytest.mark.parametrize("origin", [1.7e9, -1.7e9])
def test_times_that_float32_would_tie_keep_their_order(origin):
    X, y = sample("cox").values()
    with pytest.warns(UserWarning, match="float32 cannot tell the times"):
        problem = jb.GLM(np.float32(X), (origin + y[:, 0], y[:, 1]), family="cox")
    np.testing.assert_array_equal(rankdata(np.asarray(problem.y)[:, 0]), rankdata(y[:, 0]))
    records = np.rec.fromarrays([y[:, 1] > 0, y[:, 0]], names=["died", "days"])
    np.testing.assert_array_equal(jb.GLM(X, records, family="cox").y, y)


@pytest.mark.parametrize("strata", [np.zeros(100, int), np.arange(100) % 2])
def test_risks_may_span_far_more_than_the_range_of_float32(strata):
    X, y = sample("cox", 100).values()
    z = np.float32(3 * X[:, 0] - 200 * np.log(y[:, 0]))
    terms, slopes = PartialLikelihood(y, strata)(z.astype(float))

    @jax.jit
    def own(X):
        loss = (
            jb.GLM(X, y, family="cox", strata=strata if strata.any() else None).linear_model().loss
        )
        hessian = loss.hessian(z)
        return (
            loss.value(z),
            loss.gradient(z),
            hessian.gram(X, X[0], None),
            jax.vmap(hessian.times)(X.T) @ X,
        )

    value, gradient, *grams = jax.device_get(own(np.float32(X)))
    root = PartialLikelihood(y, strata).root(z, X)
    assert np.ptp(z) > 500 and value == pytest.approx(terms.sum(), rel=1e-5)
    np.testing.assert_allclose(gradient, slopes, atol=1e-6)
    np.testing.assert_allclose(grams, [root.T @ root] * 2, atol=1e-4)


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", [20012, 20512, 20902])
def test_an_unpenalised_level_with_a_single_death_is_certified(seed):
    trial = trials.trial(CASES["glm-cox"], seed, "float64", plain=False)
    assert trial.kind.startswith("rare") and trial.verdicts[0] == (True, "", "", False)
