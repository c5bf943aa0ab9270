"""Posteriors from closed forms and quadrature, and the identities of Langlois (2022, chapter 4)."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import jaxopt_bregman as jb
from tests.problems.hamilton_jacobi.posterior import reference

X, T, EPSILON = np.array([1.7, -0.3, 6.0]), 1.25, 0.5
NET = jb.ElasticNet(2.0, 0.6)
MIXTURE = jb.Mixture([jb.Shifted(jb.L1(0.5), np.ones(3)), jb.SquaredNorm(0.3)], [1.0, 0.2])


def posterior(prior, x=X, t=T, epsilon=EPSILON):
    return jb.posterior_mean(x, prior, t=t, epsilon=epsilon)


def student(u):
    return 2 * jnp.log1p(4 * u * u)


@pytest.mark.parametrize("prior", [jb.L1(2.0), lambda u: 2 * jnp.abs(u)], ids=["formula", "rule"])
def test_the_reference_value(prior):
    assert posterior(prior).mean[0] == pytest.approx(0.29244967748, abs=1e-10)


@pytest.mark.parametrize(
    ("prior", "f", "options"),
    [
        (NET, lambda u: 2 * abs(u) + 0.3 * u**2, {}),
        (
            jb.Tilted(jb.Shifted(jb.L1(), np.ones(3)), np.full(3, 0.4)),
            lambda u: abs(u - 1) + 0.4 * u,
            {"kinks": [1]},
        ),
        (jb.Box(-1, 0.5), lambda u: 0 * u, {"lower": -1, "upper": 0.5}),
        (student, lambda u: 2 * np.log1p(4 * u * u), {}),
        (jb.Separable(lambda u: u * jnp.log(u), lower=0), lambda u: u * np.log(u), {"lower": 0}),
        (
            lambda u: jnp.minimum(3 * jnp.abs(u - 0.7), 2),
            lambda u: np.minimum(3 * abs(u - 0.7), 2),
            {"kinks": [0.7 - 2 / 3, 0.7, 0.7 + 2 / 3]},
        ),
    ],
    ids=["elastic-net", "moved", "box", "not-convex", "entropy", "three-kinks"],
)
def test_separable_priors_match_scipy(prior, f, options):
    mean, variance, values = np.transpose(
        [reference.on_a_line(f, x, T, EPSILON, **options) for x in X]
    )
    own = posterior(prior)
    np.testing.assert_allclose(own[:2], [mean, variance], atol=1e-7)
    assert own.value == pytest.approx(values.sum(), abs=1e-7)
    assert (np.abs(own.mean - mean) <= own.standard_error + 1e-10).all() and own.r_hat is None


def test_a_gaussian_mixture_follows_bayes_rule():
    means, variances, weights = np.stack([X + 1, X[::-1] / 9 + X]), np.array([0.5, 2]), [1, 3]
    spreads = np.sqrt(EPSILON * (variances + T))[:, None]
    evidence = weights * norm.pdf(X, means, spreads).prod(axis=1)
    each = (variances[:, None] * X + T * means) / (variances[:, None] + T)
    own = posterior(jb.GaussianMixture(means, variances, weights))
    np.testing.assert_allclose(own.mean, evidence @ each / evidence.sum())
    assert not own.standard_error.any()


def test_a_mixture_is_the_prior_whose_density_is_the_sum():
    def f(u):
        return -EPSILON * np.log(np.exp(-abs(u - 1) / EPSILON) + 0.2 * np.exp(-2 * u**2 / EPSILON))

    prior = jb.Mixture([jb.Shifted(jb.L1(), np.ones(1)), jb.SquaredNorm(4.0)], [1.0, 0.2])
    own = posterior(prior, X[1:2])
    expected = reference.on_a_line(f, X[1], T, EPSILON, kinks=[1])
    np.testing.assert_allclose([*own.mean, *own.variance, own.value], expected, atol=1e-9)


@pytest.mark.parametrize("prior", [NET, student, MIXTURE], ids=["formula", "rule", "mixture"])
@pytest.mark.exhaustive
def test_the_viscous_equation_and_the_formulas_for_the_mean_and_its_error(prior):
    def derivatives(z):
        gradient = jax.jacfwd(lambda z: posterior(prior, z[:3], z[3]).value)(z)
        return gradient, gradient

    hessian, first = jax.jit(jax.jacfwd(derivatives, has_aux=True))(np.append(X, T))
    own, gradient, bends = posterior(prior), first[:3], np.diag(hessian)[:3]
    assert first[3] + gradient @ gradient / 2 == pytest.approx(EPSILON / 2 * bends.sum(), abs=1e-8)
    np.testing.assert_allclose(own.mean, X - T * gradient, atol=1e-9)  # (4.15)
    np.testing.assert_allclose(own.variance, T * EPSILON * (1 - T * bends), atol=1e-8)  # (4.16)


@given(
    seed=st.integers(0, 10**6),
    t=st.floats(0.01, 100),
    log_epsilon=st.floats(-6, 2),
    m=st.floats(0, 3),
)
def test_the_bounds_of_proposition_4_3_4(seed, t, log_epsilon, m):
    (x, move), epsilon = 3 * np.random.default_rng(seed).normal(size=(2, 3)), 10**log_epsilon
    own, other = (posterior(jb.ElasticNet(2.0, m), z, t, epsilon) for z in (x, x + move))
    peak = np.sign(x) * np.maximum(np.abs(x) - 2 * t, 0) / (1 + m * t)
    bound, change = 3 * t * epsilon / (1 + m * t) * (1 + 1e-12), other.mean - own.mean
    assert 0 < own.variance.sum() <= bound and np.sum((own.mean - peak) ** 2) <= bound
    assert change @ move >= 0 and change @ change <= move @ move * (1 + 1e-12)


def test_the_posterior_shrinks_to_the_data_as_t_falls():
    np.testing.assert_allclose(posterior(NET, t=1e-9).mean, X, atol=1e-8)


@pytest.mark.parametrize(
    ("prior", "limit"),
    [(NET, NET), (jb.Box(-1, 0.5),) * 2, (MIXTURE, jb.Minimum(MIXTURE.components))],
    ids=["formula", "rule", "mixture"],
)
@pytest.mark.exhaustive
def test_the_map_estimate_is_the_limit_of_vanishing_viscosity(prior, limit):
    peak = jb.solve(jb.Denoise(X, limit, t=T), tol=1e-12)
    for epsilon in (1e-2, 1e-4, 1e-6, 1e-8):
        own = posterior(prior, epsilon=epsilon)
        assert np.abs(own.mean - peak.params.estimate).max() <= 5 * epsilon
        assert abs(own.value - peak.value) <= -3 * epsilon * np.log(epsilon)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_closed_forms_hold_far_out_and_at_a_tiny_viscosity(dtype):
    own = posterior(jb.L1(2.0), np.array([1e4, -1e4, 1], dtype), epsilon=1e-6)
    assert {x.dtype for x in own[:4]} == {np.dtype(dtype)}
    # Near zero the density is exponential on either side.
    right, left = 1e-6 / (2 - 1 / T), 1e-6 / (2 + 1 / T)
    np.testing.assert_allclose(own.mean, [9997.5, -9997.5, right - left], rtol=1e-5)
    np.testing.assert_allclose(own.variance, [T * 1e-6, T * 1e-6, right**2 + left**2], rtol=1e-4)
    assert own.value == pytest.approx(2 * (2e4 - 2 * T) + 1 / (2 * T), rel=1e-6)


@pytest.mark.parametrize("prior", [NET, MIXTURE], ids=["separable", "mixture"])
@pytest.mark.exhaustive
def test_the_posterior_mean_is_the_prox_of_the_regulariser(prior):
    own = posterior(prior)
    value, gradient = jax.jit(
        jax.value_and_grad(lambda u: jb.posterior_regularizer(u, prior, t=T, epsilon=EPSILON))
    )(own.mean)
    np.testing.assert_allclose(gradient, X - own.mean, atol=1e-7)
    assert value + np.sum((X - own.mean) ** 2) / 2 == pytest.approx(T * float(own.value))


def test_a_bad_element_of_a_batch_is_nan_and_spares_the_shared_gradient():
    def total(t, batch):
        means = jax.vmap(lambda x: posterior(NET, x, t).mean)(batch)
        return jnp.sum(means[0]), means

    slope, means = jax.jit(jax.grad(total, has_aux=True))(T, np.stack([X, X * [1, np.nan, 1]]))
    ahead, behind = (float(posterior(NET, t=T + h).mean.sum()) for h in (1e-6, -1e-6))
    assert np.isnan(means[1]).all() and slope == pytest.approx((ahead - behind) / 2e-6, rel=1e-6)


@pytest.mark.parametrize(
    ("message", "prior", "arguments"),
    [
        ("t must be finite and positive", NET, {"t": 0}),
        ("epsilon must be finite and positive", NET, {"epsilon": -1}),
        ("observed.*NaN", NET, {"x": X * [1, np.nan, 1]}),
        ("needs a key", jb.TotalVariation(), {}),
        ("one term for each entry", lambda u: jnp.sum(u * u), {}),
        (r"components\[1\].*sampled", jb.Mixture([NET, jb.L2()]), {}),
        (r"means must have shape \(2,\) or \(2, 3\)", jb.GaussianMixture(np.ones((2, 2))), {}),
    ],
)
def test_bad_input_is_named(message, prior, arguments):
    with pytest.raises(ValueError, match=message):
        posterior(prior, **arguments)
