"""Paths on each route of the working-set method, judged by the benchmarks' NumPy certificate."""

import dataclasses

import jax
import numpy as np
import pytest
import scipy.sparse

import jaxopt_bregman as jb
from benchmarks.glm.cases import Case
from benchmarks.glm.certificate import Fits, lower_bounds, objectives
from jaxopt_bregman.core import path as path_module
from jaxopt_bregman.problems.glm.families.multinomial.loss import MultinomialLoss
from tests.problems.glm.reference import conic_optimum, sample

SLOW = pytest.mark.exhaustive


def drawn(family, samples, features, density=None):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(samples, features)) + 0.7 * rng.normal(size=(samples, 1))
    X *= 1 if density is None else rng.random(X.shape) < density
    eta = X[:, :10] @ rng.normal(size=10) / 2
    y = {
        "gaussian": eta + rng.normal(size=samples),
        "logistic": np.sign(eta + rng.logistic(size=samples)),
        "multinomial": np.argmax(np.outer(eta, [-1, 0, 1]) + rng.gumbel(size=(samples, 3)), 1),
    }[family]
    return Case(X if density is None else scipy.sparse.csc_array(X), y, True, family)


def assert_certified(case, grid, fits):
    answers = Fits(*map(np.asarray, fits.params))
    values, bounds = objectives(case, grid, answers), lower_bounds(case, grid, answers)
    assert fits.converged.all()
    np.testing.assert_allclose(fits.value, values, rtol=1e-11)
    # The two certificates balance the dual point in different ways.
    assert (values - bounds <= 1e-5 * values).all()
    return bounds


@pytest.fixture
def taken_up(monkeypatch):
    """The penalties of the points that the lean program has left to the whole solver."""
    penalties, run = [], path_module.run

    def recording(problem, request):
        penalties.append(float(problem.l1))
        return run(problem, request)

    monkeypatch.setattr(path_module, "run", recording)
    return penalties


@pytest.mark.parametrize(
    "data",
    [
        pytest.param(("gaussian", 4000, 200), id="a float32 Gram matrix"),
        pytest.param(("logistic", 6000, 200), id="a float32 copy"),
        pytest.param(("gaussian", 60, 1500), id="short, quadratic"),
        pytest.param(("logistic", 60, 1500), id="short"),
        pytest.param(("logistic", 600, 1500), id="gradient steps"),
        pytest.param(("multinomial", 1000, 130), id="classes"),
        pytest.param(("logistic", 2000, 3000, 0.05), id="sparse"),
    ],
)
@pytest.mark.exhaustive
def test_every_point_has_a_true_gap_in_any_order_and_at_any_tolerance(data, taken_up):
    case = drawn(*data)
    problem = jb.GLM(case.X, case.y, family=case.family)
    grid = case.l1_max * np.geomspace(1.1, 0.1, 23)
    fits = jb.path(problem, over={"l1": grid})
    assert_certified(case, grid, fits)
    assert not taken_up and fits.num_steps.mean() < 2

    exact = jb.path(problem, over={"l1": grid}, tol=1e-11)
    bounds = assert_certified(case, grid, exact)
    assert (np.asarray(exact.value) - bounds < 1e-9 * bounds).all()
    assert (fits.value - exact.value <= fits.gap).all()

    order = np.random.default_rng(1).permutation(len(grid))
    assert_certified(case, grid[order], jb.path(problem, over={"l1": grid[order]}))


@pytest.mark.exhaustive
def test_a_point_without_a_penalty_is_left_to_the_whole_solver_and_only_that(taken_up):
    data, grid = sample("logistic"), np.array([0.1, 0.03, 0.0, 0.01])
    fits = jb.path(jb.GLM(**data), over={"l1": grid})
    optima = np.array([conic_optimum(**data, l1=l1) for l1 in grid])
    assert taken_up == [0.0] and fits.converged.all()
    assert (np.abs(fits.value - optima) <= fits.gap + 2e-8).all()


@SLOW
def test_a_support_that_outgrows_the_sets_of_a_lasso_is_left_to_the_whole_solver(taken_up):
    case = drawn("gaussian", 30, 400)
    over = {"l1": np.array([0.3, 1e-3]), "l2": np.array([0.0, 5.0])}
    fits = jb.path(jb.GLM(case.X, case.y, family="gaussian"), over=over)
    optimum = conic_optimum(case.X, case.y, "gaussian", l1=1e-3, l2=5.0)
    assert 1e-3 in taken_up and np.count_nonzero(fits.params.coef[1]) > 300
    assert fits.converged.all() and abs(fits.value[1] - optimum) <= fits.gap[1] + 2e-8


@SLOW
def test_plain_jitted_batched_and_single_solves_agree():
    case = drawn("logistic", 60, 1500)
    problem, grid = jb.GLM(case.X, case.y), case.l1_max * np.geomspace(1, 0.05, 12)
    plain = jb.path(problem, over={"l1": grid})
    others = [jb.path(problem, over={"l1": grid}, batched=size).value for size in (True, 5)]
    others.append(jax.jit(lambda grid: jb.path(problem, over={"l1": grid}).value)(grid))
    others.append([jb.solve(dataclasses.replace(problem, l1=l1)).value for l1 in grid])
    for values in others:
        np.testing.assert_allclose(values, plain.value, rtol=1e-6)


def test_a_path_that_may_take_no_step_certifies_its_start():
    data, grid = sample("logistic"), np.array([0.1, 0.03, 0.02, 0.01])
    with pytest.warns(jb.ConvergenceWarning, match="OUT_OF_STEPS"):
        fits = jb.path(jb.GLM(**data), over={"l1": grid}, max_steps=0)
    optima = np.array([conic_optimum(**data, l1=l1) for l1 in grid])
    assert not fits.num_steps.any() and not fits.params.coef.any()
    assert (fits.value - optima <= fits.gap).all()


@pytest.mark.parametrize("family", ["gaussian", "logistic", "poisson", "multinomial"])
def test_the_bound_on_a_divergence_holds_for_long_moves_and_is_tight_for_short_ones(family):
    loss = jb.GLM(**sample(family, extras=True), family=family).linear_model().loss
    rng = np.random.default_rng(0)

    @jax.jit
    def both(z, move):
        turn = loss.gradient(z + move) - loss.gradient(z)
        exact = loss.value(z + move) - loss.value(z) - loss.gradient(z) @ move
        return exact, loss.divergence_bound(move, turn)

    for length in np.repeat([0.01, 1, 5, 30], 25):
        z, move = rng.normal(size=(2, loss.offset.size))
        move *= rng.random(len(z)) < 0.1  # Or the slack of some samples would hide the others.
        exact, bound = both(3 * z, length * move)
        assert exact <= bound * (1 + 1e-6) + 1e-14
        assert length > 0.01 or bound <= 1.03 * exact + 1e-14


@pytest.mark.parametrize("spread", [0.1, 30.0])
def test_a_balanced_multinomial_dual_stands_for_probabilities_with_the_seen_totals(spread):
    rng = np.random.default_rng(0)
    shares, weights = np.eye(4)[rng.integers(4, size=50)].T, rng.dirichlet(np.ones(50))[None]
    loss = MultinomialLoss(shares, weights, np.zeros_like(shares))
    dual = np.reshape(loss.balanced_gradient(spread * rng.normal(size=200)), (4, 50))
    np.testing.assert_allclose(dual.sum(axis=1), 0, atol=1e-15)
    np.testing.assert_allclose(dual.sum(axis=0), 0, atol=1e-15)
    assert (shares + dual / weights).min() > -1e-15


@pytest.mark.exhaustive
def test_a_subclass_keeps_its_own_step():
    class _Idle(jb.WorkingSet):  # A public name would be offered in the errors of other tests.
        def step(self, problem, state):
            return state

    problem = jb.GLM(**sample("gaussian"), family="gaussian", l1=0.01)
    with pytest.warns(jb.ConvergenceWarning):
        fits = jb.solve(problem, _Idle()), jb.path(problem, _Idle(), over={"l1": [0.02, 0.01]})
    assert not any(fit.params.coef.any() for fit in fits)
