"""Cross-validation, against scikit-learn on folds that are really left out."""

import numpy as np
import pytest
from sklearn.linear_model import LassoCV
from sklearn.model_selection import PredefinedSplit

import jaxopt_bregman as jb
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


def test_drawn_folds_spread_a_rare_class_and_a_given_fold_that_lacks_it_is_named():
    problem, over = jb.GLM(DATA["X"], FOLDS + np.arange(60) // 8 == 0), {"l1": GRID[:3]}
    assert problem.y.sum() == 2 and jb.cross_validate(problem, over=over, folds=4).converged.all()
    with pytest.raises(ValueError, match=r"Without fold 0.*only one class"):
        jb.cross_validate(problem, over=over, folds=FOLDS)


@pytest.mark.parametrize("folds", [1, 61, 2.5, FOLDS[1:], 0 * FOLDS, (np.ones((2, 59)),) * 2])
def test_bad_folds_are_refused(folds):
    with pytest.raises(ValueError, match="folds must be"):
        validated(folds=folds)
