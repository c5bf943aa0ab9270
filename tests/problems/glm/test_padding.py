"""A plain call pads a small GLM. Nothing shows it, except that similar sizes share a program."""

import jax
import numpy as np
import pytest
import scipy.sparse

import jaxopt_bregman as jb
from jaxopt_bregman.numerics.shuffling import permutation
from jaxopt_bregman.problems.glm.selection.folds import fold_masks
from tests.compilations import compilations
from tests.conic import assert_brackets
from tests.problems.glm.reference import conic_optimum, sample

FAMILIES = "logistic", "gaussian", "poisson", "multinomial"


@pytest.mark.parametrize(
    ("family", "options"),
    [("gaussian", {"l1": 0.02}), ("multinomial", {"l2": 0.1, "bounds": (-0.2, np.inf)})],
)
def test_the_padded_problem_has_the_same_certificate_at_any_point(family, options):
    data = sample(family, samples=70, features=5, extras=True)
    data["X"][:, 1] += 2000  # Only the caller's rows may decide how a column is centred.
    problem = jb.GLM(**data, family=family, **options)
    padding = problem.padding(jb.WorkingSet())
    params = problem.as_params((np.full((5, *data["y"].shape[1:]), 1e-4), data["y"][0]))

    @jax.jit
    def facts(own, params):
        finding = own.examine_fit(own.linear_model().null_fit(), lean=True)
        model, x = own.linear_model(), own.to_vector(params)
        other = own.examine_fit(model.fit_at(x, model.predict(x)), lean=True)
        return *finding.certificate, *other.certificate, other.noise, own.least_scale()

    assert padding.problem.X.shape == (128, 8)
    expected = facts(problem, params)
    np.testing.assert_allclose(facts(padding.problem, padding.grow(params)), expected, rtol=1e-9)


def test_neighbouring_sizes_compile_nothing_and_have_their_own_answers():
    def fitted(samples, features, store=np.asarray):
        data = sample("gaussian", samples, features)
        problem = jb.GLM(store(data["X"]), data["y"], family="gaussian", l1=0.05)
        solution = jb.solve(problem)
        assert jb.solve(problem, init=solution).num_steps == 0
        fits = jb.cross_validate(problem, over={"l1": problem.l1_grid(3)}).fits
        assert solution.params.coef.shape == (features,) and fits.params.coef.shape == (3, features)
        return solution, conic_optimum(**data, family="gaussian", l1=0.05)

    fitted(40, 6)
    with compilations() as compiled:
        found = [fitted(33, 3), fitted(64, 8), fitted(51, 7, scipy.sparse.csr_array)]
    assert not compiled
    for solution, optimum in found:
        assert_brackets(solution, optimum)


@pytest.mark.parametrize("family", FAMILIES)
def test_l1_max_in_numpy_is_that_of_the_compiled_null_model(family):
    data = sample(family, extras=True) | {"offset": None}
    for intercept in True, False:
        problem = jb.GLM(**data, family=family, fit_intercept=intercept)
        pull = jax.jit(lambda own: own.linear_model().null_fit().gradient)(problem)
        pull = np.reshape(pull, (-1, data["y"][0].size))[:6] / data["penalty_factor"][:, None]
        assert float(problem.l1_max()) == pytest.approx(np.abs(pull).max(), rel=1e-12)


def test_folds_are_drawn_in_numpy_as_they_are_under_jit():
    key, problem = jax.random.key(7), jb.GLM(**sample("logistic"), sample_weight=np.arange(40) % 7)
    traced = jax.jit(fold_masks, static_argnums=1)(problem, 4, None)
    np.testing.assert_array_equal(fold_masks(problem, 4, None), traced)
    # So many are sorted twice.
    np.testing.assert_array_equal(permutation(key, 2000), jax.random.permutation(key, 2000))
