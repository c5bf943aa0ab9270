"""Derivatives of ridge regressions at default settings, against their closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse

import jaxopt_bregman as jb

pytestmark = pytest.mark.filterwarnings("ignore::jaxopt_bregman.ConvergenceWarning")


def error(actual, expected):
    return np.linalg.norm(np.asarray(actual, float) - expected) / np.linalg.norm(expected)


@jax.jit
def derivatives(X, y, l2, along, across):
    """Of the coefficients: along a change of y, in l2, and the gradient in y of `across`·coef."""

    def coef(y, l2):
        return jb.solve(jb.GLM(X, y, family="gaussian", l2=l2)).params.coef

    _, linear = jax.linearize(coef, y, l2)
    forward = jax.vmap(linear)(jnp.stack([along, 0 * along]), jnp.arange(2, dtype=l2.dtype))
    return *forward, jax.linear_transpose(linear, y, l2)(across)[0]


def errors(X, y, l2, dtype, across=None):
    rng = np.random.default_rng(1)
    along = rng.normal(size=len(y))
    across = rng.normal(size=X.shape[1]) if across is None else across
    arguments = [np.asarray(x, dtype) for x in (X, y, l2, along, across)]
    X, y, l2, along, across = (x.astype(float) for x in arguments)
    X = X - X.mean(0)
    hessian = X.T @ X / len(y) + l2 * np.eye(X.shape[1])
    unit = np.diag(hessian) ** -0.5
    inverse = unit[:, None] * np.linalg.pinv(unit[:, None] * hessian * unit, 1e-14, True) * unit
    fit = inverse @ X.T / len(y)
    expected = fit @ along, -inverse @ fit @ y, across @ fit
    return np.array(list(map(error, derivatives(*arguments), expected)))


def sample(kind):
    rng = np.random.default_rng(0)
    t, X = rng.uniform(size=200), rng.normal(size=(200, 6))
    if kind == "powers":
        X = np.vander(t, 7)[:, :-1]
        X = (X - X.mean(0)) / X.std(0)
    elif kind == "years":
        X[:, :2] = np.round(1990 + 30 * t)[:, None] ** [1, 2]
    elif kind == "dummies":
        X[:, :4] = np.eye(4)[(4 * t).astype(int)]
    elif kind == "duplicates":
        X[:, :2] = t[:, None]
    return X, np.sin(8 * t) + 0.1 * rng.normal(size=200)


@pytest.mark.parametrize(
    ("kind", "l2"),
    [
        *(("powers", l2) for l2 in (1e-4, 1e-5, 3e-6)),
        ("years", 1e-3),
        ("dummies", 1e-2),
        ("dummies", 0),
        ("duplicates", 1e-3),
        ("duplicates", 0),
    ],
)
@pytest.mark.exhaustive
def test_float32_has_no_bias_on_nearly_or_exactly_dependent_columns(kind, l2):
    assert (errors(*sample(kind), l2, np.float32) < 0.02).all()


@pytest.mark.parametrize("kind", ["dummies", "duplicates"])
@pytest.mark.parametrize("l2", [1e-6, 1e-8])
@pytest.mark.exhaustive
def test_what_only_a_faint_ridge_holds_is_right_or_nan(kind, l2):
    assert not (errors(*sample(kind), l2, np.float32) > 0.02).any()


def test_predictions_keep_their_gradient_under_a_faint_ridge():
    X, y = sample("dummies")
    assert errors(X, y, 1e-5, np.float32, across=X[0] - X.mean(0))[2] < 0.02


@pytest.mark.exhaustive
def test_more_than_512_nearly_collinear_columns():
    rng = np.random.default_rng(0)
    z = rng.uniform(size=(600, 3))
    X = np.exp(-((z[:, None] - z[None, :520]) ** 2).sum(-1) / 0.1)
    y = np.sin(6 * z[:, 0]) + 0.1 * rng.normal(size=600)
    for l2 in 1e-6, 1e-8:
        hessian = np.cov(X.T, bias=True) + l2 * np.eye(520)
        w = np.linalg.solve(hessian, (X - X.mean(0)).T @ y / 600)
        start = jb.GLMParams(w, y.mean() - X.mean(0) @ w)

        def coef(l2, start=start):
            return jb.solve(jb.GLM(X, y, family="gaussian", l2=l2), init=start).params.coef

        assert error(jax.jvp(coef, (l2,), (1.0,))[1], -np.linalg.solve(hessian, w)) < 0.01


@pytest.mark.exhaustive
def test_duplicates_among_more_columns_than_are_ever_factored():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1600, 1030)).astype(np.float32)
    X[:, :5] = X[:, 5:10]
    y = X[:, :20].sum(1) + rng.normal(size=1600).astype(np.float32)
    centred = np.float64(X) - np.float64(X).mean(0)
    values, vectors = np.linalg.eigh(centred.T @ centred / 1600)
    values, vectors = values[5:], vectors[:, 5:]

    @jax.jit
    def slope(X, l2):
        def coef(l2):
            return jb.solve(jb.GLM(X, y, family="gaussian", l2=l2)).params.coef

        return jax.jvp(coef, (l2,), (jnp.ones_like(l2),))[1]

    for l2 in 1e-2, 0, 1e-8:
        expected = -vectors @ (y @ centred @ vectors / 1600 / (values + l2) ** 2)
        miss = error(slope(X, np.float32(l2)), expected)
        assert miss < 0.02 or (np.isnan(miss) and l2 == 1e-8)


@pytest.mark.exhaustive
@pytest.mark.parametrize("layout", [np.asarray, scipy.sparse.csr_array])
def test_time_stamps_in_a_matrix_that_is_not_centred_whole(layout):
    rng, rows, l2 = np.random.default_rng(3), 14_000, np.float32(0.1)
    stamps, flags = 1.7e9 + rng.uniform(0, 2.5e5, rows), rng.random((rows, 20)) < 0.1
    X = np.c_[stamps, flags].astype(np.float32)
    y = (1e4 + (stamps - 1.7e9) / 100 + flags[:, 0] * 2e3 + rng.normal(0, 900, rows)).astype(
        X.dtype
    )
    mean = X.mean(axis=0, dtype=float)
    hessian = (X - mean).T @ (X - mean) / rows + l2 * np.eye(21)
    slope = -np.linalg.solve(hessian, np.linalg.solve(hessian, (X - mean).T @ y / rows))

    def fit(l2):
        return jb.solve(jb.GLM(layout(X), y, family="gaussian", l2=l2)).params

    coef, intercept = jax.jvp(fit, (l2,), (np.float32(1),))[1]
    assert np.linalg.norm(np.asarray(coef) - slope) <= 0.02 * np.linalg.norm(slope)
    assert float(intercept) == pytest.approx(-mean @ slope, rel=0.02)
