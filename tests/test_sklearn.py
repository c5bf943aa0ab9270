"""The estimators obey scikit-learn's rules, and agree with its own."""

import jax
import numpy as np
import pytest
import scipy.sparse
from sklearn.datasets import load_diabetes, load_iris
from sklearn.linear_model import ElasticNet, ElasticNetCV, LogisticRegression, PoissonRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from jaxopt_bregman.sklearn import GLMClassifier, GLMClassifierCV, GLMRegressor, GLMRegressorCV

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
        (GLMRegressorCV(3, l1_ratio=0.9), ElasticNetCV(alphas=3, l1_ratio=0.9, tol=1e-12)),
    ],
    ids=["elastic-net", "poisson", "cross-validated"],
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
