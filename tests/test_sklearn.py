"""The estimators obey scikit-learn's rules, and agree with its own."""

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from sklearn.datasets import load_diabetes, load_iris, load_wine
from sklearn.linear_model import (
    ElasticNet,
    ElasticNetCV,
    LassoCV,
    LogisticRegression,
    PoissonRegressor,
    RidgeCV,
    TweedieRegressor,
)
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import jaxopt_bregman as jb
from jaxopt_bregman.sklearn import GLMClassifier, GLMClassifierCV, GLMRegressor, GLMRegressorCV
from tests.problems.glm.reference import sample

X, Y = (data[:200] for data in load_diabetes(return_X_y=True))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize(
    "estimator",
    [
        GLMRegressor(),
        pytest.param(GLMClassifier(), marks=pytest.mark.exhaustive),
        pytest.param(GLMClassifierCV(3), marks=pytest.mark.exhaustive),
        pytest.param(GLMRegressorCV(3), marks=pytest.mark.exhaustive),
    ],
    ids=repr,
)
def test_scikit_learns_own_checks_pass(estimator):
    statuses = [result["status"] for result in check_estimator(estimator)]
    assert statuses.count("passed") > 50


@pytest.mark.parametrize(
    ("own", "peer"),
    [
        (GLMRegressor(0.05, l1_ratio=0.7), ElasticNet(0.05, l1_ratio=0.7, tol=1e-12)),
        (
            GLMRegressor(0.1, family="poisson", l1_ratio=0),
            PoissonRegressor(alpha=0.1, solver="newton-cholesky", tol=1e-12),
        ),
        (
            GLMRegressor(0.1, family="tweedie", power=1.3, l1_ratio=0),
            TweedieRegressor(power=1.3, alpha=0.1, solver="newton-cholesky", tol=1e-12),
        ),
        (
            GLMRegressorCV(6, l1_ratio=0.9, eps=1e-5),
            ElasticNetCV(alphas=6, l1_ratio=0.9, eps=1e-5, tol=1e-12),
        ),
    ],
    ids=["elastic-net", "poisson", "tweedie", "cross-validated"],
)
def test_regressors_match_scikit_learn_in_float64_without_the_global_setting(own, peer):
    with jax.enable_x64(False):
        own.fit(X, Y)
    np.testing.assert_allclose(own.predict(X), peer.fit(X, Y).predict(X), rtol=1e-5)
    assert own.coef_.dtype == np.float64 and 0 <= own.gap_ <= 1e-10 * abs(own.objective_)


def test_bad_options_are_refused_in_terms_of_the_data_without_its_padding():
    with pytest.raises(ValueError, match=f"one entry per feature, {X.shape[1]},"):
        GLMRegressor(penalty_factor=2.0).fit(X, Y)
    with pytest.raises(ValueError, match="bounds must be a pair"):
        GLMRegressor(bounds=0).fit(X, Y)


@pytest.mark.exhaustive
def test_a_pipeline_with_text_labels_in_a_grid_search():
    features, labels = load_iris(return_X_y=True)
    names = np.array(["setosa", "versicolor", "virginica"])[labels]
    pipeline = make_pipeline(StandardScaler(), GLMClassifier(l1_ratio=0))
    search = GridSearchCV(pipeline, {"glmclassifier__alpha": [10, 0.01]}).fit(features, names)
    peer = make_pipeline(StandardScaler(), LogisticRegression(C=1 / 1.5, tol=1e-10))
    expected = peer.fit(features, names).predict_proba(features)
    np.testing.assert_allclose(search.predict_proba(features), expected, atol=1e-4)
    assert search.predict(features[:1]) == ["setosa"]


@pytest.mark.exhaustive
def test_a_larger_sparse_matrix_with_bounds_and_the_one_standard_error_rule():
    data = scipy.sparse.random_array((300, 40), density=0.2, rng=0).tocsr()
    y = data @ np.linspace(-1, 1, 40) + np.random.default_rng(0).normal(size=300) / 10
    own = GLMRegressor(1e-3, bounds=(0, None)).fit(data, y)
    peer = ElasticNet(1e-3, l1_ratio=1, positive=True, tol=1e-12).fit(data, y)
    np.testing.assert_allclose(own.coef_, peer.coef_, atol=1e-6)
    best, simple = (GLMRegressorCV([0.3, 0.2, 0.1], rule=r).fit(X, Y) for r in ("best", "one_se"))
    assert best.loss_path_.shape == (3, 5) and simple.alpha_ > best.alpha_


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_default_grid_of_a_ridge_reaches_a_useful_alpha_in_any_units(unit):
    own = GLMRegressorCV(l1_ratio=0).fit(X, unit * Y)
    assert own.score(X, unit * Y) == pytest.approx(RidgeCV().fit(X, Y).score(X, Y), abs=0.01)
    assert own.alphas_[0] > own.alpha_ > own.alphas_[-1]


def test_rows_that_a_splitter_repeats_count_as_often():
    draws = np.random.default_rng(0).integers(0, 200, (3, 200))
    cv, alphas = [(rows, np.setdiff1d(np.arange(200), rows)) for rows in draws], [1, 0.1, 0]
    peer = LassoCV(alphas=alphas[:2], cv=cv, tol=1e-10).fit(X, Y)
    np.testing.assert_allclose(
        2 * GLMRegressorCV(alphas, cv=cv).fit(X, Y).loss_path_[:2], peer.mse_path_, rtol=1e-5
    )


@pytest.mark.exhaustive
def test_the_grid_is_extended_on_raw_wine_and_a_class_of_one_sample_is_named():
    features, labels = load_wine(return_X_y=True)
    own = GLMClassifierCV().fit(features, labels)
    assert (
        own.alphas_[-1] < own.alpha_ < 1e-3 * own.alphas_[0] and own.loss_path_.mean(1).min() < 0.1
    )
    names = np.where(np.arange(178) == 0, "bird", np.where(labels, "cat", "dog"))
    with pytest.warns(UserWarning) as told:
        own = GLMClassifierCV([0.1, 0.01], standardize=True).fit(features, names)
    assert any("class 'bird'" in str(x.message) for x in told) and own.score(features, names) > 0.95


@pytest.mark.exhaustive
def test_a_cox_estimator_on_a_frame_is_the_problem_at_its_alpha():
    features, y = sample("cox", 80, 2).values()
    frame = pd.DataFrame(features, columns=["age", "dose"]).assign(ward=list("abcd") * 20)
    options, strata = {"family": "cox", "standardize": True}, ["f", "m", "m", "m", "f"] * 16
    own = GLMRegressorCV(8, feature_groups=frame.columns, metric="concordance", **options)
    own.fit(frame, y, strata=strata)
    problem = jb.GLM(frame, y, l1=own.alpha_, groups=frame.columns, strata=strata, **options)
    expected = problem.survival(jb.solve(problem, tol=1e-10))
    np.testing.assert_allclose(
        own.predict_survival(frame, strata=strata), expected.values, atol=1e-4
    )
    assert list(own.coef_names_) == problem.feature_names and own.n_features_in_ == 3
    assert own.score(frame, y) > 0.65
