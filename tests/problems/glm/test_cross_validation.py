"""Cross-validation, against scikit-learn on folds that are really left out."""

import jax
import numpy as np
import pytest
from sklearn import metrics
from sklearn.linear_model import LassoCV
from sklearn.model_selection import PredefinedSplit

import jaxopt_bregman as jb
from jaxopt_bregman.problems.glm.selection.concordance import area_under_curve, concordance
from tests.problems.glm import reference

DATA, FOLDS = reference.sample("gaussian", samples=60, features=20), np.arange(60) % 4
GRID = np.geomspace(1, 0.003, 15)


def validated(grid=GRID, **options):
    problem = jb.GLM(**DATA, family="gaussian")
    return jb.cross_validate(problem, over={"l1": grid}, tol=1e-12, **options)


@pytest.mark.parametrize("order", [1, -1])
def test_the_lasso_matches_scikit_learn_in_either_order_of_the_grid(order):
    own = validated(GRID[::order], folds=FOLDS)
    peer = LassoCV(alphas=GRID, cv=PredefinedSplit(FOLDS), tol=1e-12).fit(*DATA.values())
    losses = peer.mse_path_ / 2
    mean, error = losses.mean(axis=1), losses.std(axis=1, ddof=1) / 2
    np.testing.assert_allclose(own.losses.T[::order], losses, rtol=1e-5)
    np.testing.assert_allclose(own.standard_error[::order], error, rtol=1e-4)
    assert own.converged.all() and own.best == {"l1": peer.alpha_}
    assert own.one_se["l1"] == GRID[mean <= (mean + error)[mean.argmin()]].max() > peer.alpha_
    np.testing.assert_allclose(own.solution().params.coef, peer.coef_, atol=1e-6)


def test_drawn_folds_spread_a_rare_class_and_a_given_fold_that_lacks_it_keeps_it():
    problem, over = jb.GLM(DATA["X"], FOLDS + np.arange(60) // 8 == 0), {"l1": GRID[:3]}
    assert problem.y.sum() == 2 and jb.cross_validate(problem, over=over, folds=4).converged.all()
    with pytest.warns(UserWarning, match=r"folds \[0\] lack every sample of the class 1"):
        own = jb.cross_validate(problem, over=over, folds=FOLDS)
    test = np.arange(4)[:, None] == np.where(np.asarray(problem.y) == 1, -1, FOLDS)
    expected = jb.cross_validate(problem, over=over, folds=(~test, test))
    np.testing.assert_array_equal(own.losses, expected.losses)


@pytest.mark.parametrize("folds", [1, 61, 2.5, FOLDS[1:], 0 * FOLDS, (np.ones((2, 59)),) * 2])
def test_bad_folds_are_refused(folds):
    with pytest.raises(ValueError, match="folds must be"):
        validated(folds=folds)


def test_a_default_grid_is_extended_and_a_given_one_is_warned_of():
    # At the end of the first grid, the columns in small units have only begun to enter.
    problem = jb.GLM(DATA["X"][:, :4] * [5e3, 1, 1, 1], DATA["y"], family="gaussian")
    with pytest.warns(UserWarning, match="least penalty of the grid is the best"):
        given = jb.cross_validate(problem, over={"l1": problem.l1_grid()})
    own = jb.cross_validate(problem)
    assert own.best["l1"] < given.best["l1"] and np.all(np.diff(own.over["l1"]) < 0)
    np.testing.assert_array_equal(own.losses[:, :100], given.losses)
    assert own.mean.min() < 0.95 * given.mean.min()


def on_each_fold(data, score, **options):
    """A score of predictions, from fits to the rows that are really left."""
    scores = []
    for k in range(4):
        train, test = (
            {name: x[rows] for name, x in data.items()} for rows in (k != FOLDS, k == FOLDS)
        )
        problem = jb.GLM(**train, **options)
        predicted = problem.predict(jb.path(problem, over=OVER, tol=1e-12), test["X"])
        weights = test["sample_weight"]
        scores.append([score(test["y"], np.asarray(x), sample_weight=weights) for x in predicted])
    return np.array(scores)


def error_rate(y, predicted, sample_weight):
    return 1 - metrics.accuracy_score(y, predicted > 0.5, sample_weight=sample_weight)


def harrell(y, risks, sample_weight, strata=0):
    (times, events), strata = y.T, np.broadcast_to(strata, len(y))
    outlives = (times[None] > times[:, None]) | (times[None] == times[:, None]) & (
        events[None] == 0
    )
    pairs = (
        np.outer(sample_weight * events, sample_weight) * outlives * np.equal.outer(strata, strata)
    )
    return np.sum(pairs * (1 + np.sign(np.subtract.outer(risks, risks)))) / 2 / pairs.sum()


OVER, WEIGHTS = {"l1": [0.1, 0.03, 0.0]}, 1.0 + np.arange(60) % 3


@pytest.mark.parametrize(
    ("family", "metric", "score"),
    [
        ("logistic", "auc", metrics.roc_auc_score),
        ("logistic", "error", error_rate),
        ("logistic", "mse", metrics.brier_score_loss),
        ("logistic", "mae", metrics.mean_absolute_error),
        ("logistic", metrics.log_loss, metrics.log_loss),
        pytest.param("cox", "concordance", harrell, marks=pytest.mark.exhaustive),
    ],
)
def test_each_metric_is_that_of_fits_that_are_standardised_without_their_fold(
    family, metric, score
):
    data = reference.sample(family, samples=60) | {"sample_weight": WEIGHTS}
    options = {"family": family, "standardize": True}
    own = jb.cross_validate(
        jb.GLM(**data, **options), over=OVER, folds=FOLDS, metric=metric, tol=1e-12
    )
    expected = on_each_fold(data, score, **options)
    np.testing.assert_allclose(own.losses, expected, rtol=1e-5)
    mean = np.average(expected, axis=0, weights=np.bincount(FOLDS, WEIGHTS))
    assert mean[own.best_index] == pytest.approx(
        (max if metric in ("auc", "concordance") else min)(mean)
    )
    assert jax.device_get(own).metric == getattr(metric, "__name__", metric) and len(own) == 8


@pytest.mark.parametrize("size", [2, 37, 700])
def test_ranking_metrics_count_every_pair_with_ties_weights_and_strata(size):
    rng = np.random.default_rng(size)
    risks, weights = rng.integers(0, 30, size) / 4, rng.integers(size < 3, 3, size) / 2
    y, strata = (
        np.c_[rng.integers(0, 9, size), np.arange(size) % 3 > 0] / 1,
        rng.integers(-size // 30, 0, size),
    )
    y[0, 0] = 9
    own = jax.jit(concordance)(risks, y, weights, strata.astype(np.int32))
    assert own == pytest.approx(harrell(y, risks, weights, strata), rel=1e-12)
    own = jax.jit(area_under_curve)(risks, weights * y[:, 1], weights * (1 - y[:, 1]))
    assert own == pytest.approx(metrics.roc_auc_score(y[:, 1], risks, sample_weight=weights))


def test_a_metric_that_has_no_value_is_refused():
    problem = jb.GLM(**reference.sample("logistic", samples=60))
    with pytest.raises(ValueError, match=r"family='logistic', one of.*'auc'.*but is 'concordance'"):
        jb.cross_validate(problem, metric="concordance")
    with pytest.raises(ValueError, match=r"No fold.*'auc'"):
        jb.cross_validate(problem, over=OVER, folds=60, metric="auc")


@pytest.mark.exhaustive
def test_the_cox_deviance_is_what_a_fold_adds_also_under_jit():
    X, y = reference.sample("cox", samples=60).values()
    y[:, 0] += np.arange(60) / 100

    def total(rows, coef):
        eta, (times, events) = X[rows] @ coef, y[rows].T
        return events @ (np.log((times[None] >= times[:, None]) @ np.exp(eta)) - eta)

    def run(X):
        return jb.cross_validate(jb.GLM(X, y, family="cox"), over=OVER, folds=FOLDS, tol=1e-12)

    rest = FOLDS != 1
    fits = jb.path(jb.GLM(X[rest], y[rest], family="cox"), over=OVER, tol=1e-12)
    expected = [(total(FOLDS >= 0, x) - total(rest, x)) / 15 for x in np.asarray(fits.params.coef)]
    for own in run(X), jax.jit(run)(X):
        np.testing.assert_allclose(own.losses[1], expected, rtol=1e-5)


def test_a_score_is_maximised_folds_may_have_any_labels_and_the_result_serves_as_a_fit():
    problem = jb.GLM(**DATA, family="gaussian")
    own, squares = validated(folds=100 + 7 * FOLDS, metric=metrics.r2_score), validated(folds=FOLDS)
    assert own.losses.shape == (4, 15) and own.best_index == own.mean.argmax() > 0
    np.testing.assert_array_equal(problem.predict(squares), problem.predict(squares.solution()))
    assert repr(squares).splitlines()[2].split()[:3] == [
        "best",
        str(squares.best_index),
        f"{squares.best['l1']:.4g}",
    ]
