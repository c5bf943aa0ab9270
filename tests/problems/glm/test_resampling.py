"""The bootstrap and stability selection, against closed forms."""

import jax
import numpy as np
import pytest

import jaxopt_bregman as jb
from tests.problems.glm.reference import sample

RNG = np.random.default_rng(0)
X = RNG.normal(size=(120, 16))
Y = X[:, 0] - X[:, 1] + RNG.normal(size=120) * (1 + np.abs(X[:, 0])) / 2


def test_bootstrap_errors_are_the_sandwich_errors_of_the_rows_that_have_a_weight():
    weights, design = np.arange(120) < 100, np.c_[X[:100, :2], np.ones(100)]
    result = jb.bootstrap(jb.GLM(X[:, :2], Y, family="gaussian", sample_weight=weights), draws=400)
    inverse = np.linalg.pinv(design)
    residuals = Y[:100] - design @ (best := inverse @ Y[:100])
    errors = np.linalg.norm(inverse * residuals, axis=1)
    np.testing.assert_allclose(np.append(*result.standard_error), errors, rtol=0.12)
    low, high = (np.append(*x) for x in result.interval(0.9))
    np.testing.assert_allclose([(best - low) / errors, (high - best) / errors], 1.645, rtol=0.25)
    assert result.fits.converged.all() and (result.frequency == 1).all()


def test_stability_selection_finds_the_two_signals_by_name():
    problem = jb.GLM(X, Y, family="gaussian", names=list("abcdefghijklmnop"))
    result = jb.stability_selection(problem, draws=40)
    assert result.selected() == ["a", "b"] and result.converged.all()
    assert 2 < result.mean_selected <= (0.8 * 16) ** 0.5 and result.frequency[2:].max() > 0
    assert result.false_selections() == pytest.approx(result.mean_selected**2 / 0.8 / 16)
    assert repr(result).splitlines()[2].split() == ["a", "1"]


def test_a_draw_that_loses_a_rare_class_gets_it_back():
    result = jb.bootstrap(jb.GLM(X, np.arange(120) == 7, l1=0.01), draws=10)
    assert result.fits.converged.all() and result.fits.params.intercept.std() > 0


@pytest.mark.exhaustive
def test_batches_and_jit_draw_the_same_samples_as_a_plain_call():
    data, key = sample("poisson"), jax.random.key(3)

    def run(X, **options):
        problem = jb.GLM(X, data["y"], family="poisson", l1=0.2, standardize=True)
        return jb.bootstrap(problem, draws=6, key=key, tol=1e-10, **options)

    plain = run(data["X"])
    assert 0 < plain.frequency.mean() < 1
    for other in run(data["X"], batched=True), jax.jit(run)(data["X"]):
        np.testing.assert_allclose(other.fits.params.coef, plain.fits.params.coef, atol=1e-4)
        np.testing.assert_allclose(other.frequency, plain.frequency)
