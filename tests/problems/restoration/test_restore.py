"""Restorations against a conic solver, and their operators against SciPy."""

from functools import partial

import cvxpy as cp
import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
from scipy import fft, ndimage

import jaxopt_bregman as jb
from jaxopt_bregman.problems.restoration.filters import Basis
from tests.conic import assert_brackets
from tests.problems.restoration.reference import blur_matrix, minimum, variation

SHAPE = 10, 9
RNG = np.random.default_rng(0)
CLEAN = 6.0 * (np.indices(SHAPE).sum(0) > 8)
SMALL, LARGE = (x / x.sum() for x in (RNG.random((3, 2)), RNG.random((6, 7)) ** 4))
KNOWN, NOISE = RNG.random(SHAPE) < 0.6, 0.3 * RNG.normal(size=SHAPE)
COUNTS = RNG.poisson(ndimage.convolve(CLEAN, SMALL))
MIXING = RNG.normal(size=(12, 20))


@pytest.mark.parametrize("boundary", ["reflect", "wrap"])
@pytest.mark.parametrize(
    ("shape", "taps"), [((9, 12), (3, 4)), ((9, 12), (9, 6)), ((8,), (8,)), ((5, 6, 9), (4, 1, 9))]
)
def test_a_convolution_is_scipys_and_its_norm_is_an_upper_bound(shape, taps, boundary):
    kernel, (u, v) = RNG.normal(size=taps), RNG.normal(size=(2, *shape))
    blur, matrix = (
        jb.Convolution(kernel, boundary, shape=shape),
        blur_matrix(kernel, shape, boundary),
    )
    image, back, norm = jax.jit(lambda A: (A.apply(u), A.adjoint(v), A.norm()))(blur)
    np.testing.assert_allclose(image, ndimage.convolve(u, kernel, mode=boundary), atol=1e-12)
    np.testing.assert_allclose(back.ravel(), v.ravel() @ matrix, atol=1e-12)
    assert 1 - 1e-12 <= norm / np.linalg.norm(matrix, 2) < (1 + 1e-12 if boundary == "wrap" else 4)


@pytest.mark.parametrize(("shape", "axes"), [((7,), (0,)), ((6, 5), (0, 1)), ((4, 3, 6), (0, 2))])
def test_a_cosine_filter_is_scipys(shape, axes):
    u, gains = RNG.normal(size=(2, *shape))
    expected = fft.idctn(gains * fft.dctn(u, axes=axes), axes=axes)
    np.testing.assert_allclose(jax.jit(Basis(axes, False).filtered)(u, gains), expected, atol=1e-13)


def blurred(kernel, boundary="reflect", observed=None, **options):
    observed = (
        ndimage.convolve(CLEAN, kernel, mode=boundary) + NOISE if observed is None else observed
    )
    return observed, jb.Convolution(kernel, boundary), blur_matrix(kernel, SHAPE, boundary), options


def masked(observed=CLEAN + NOISE, **options):
    return np.where(KNOWN, observed, np.nan), jb.Mask(KNOWN), np.diag(1.0 * KNOWN.ravel()), options


def total(weights=1.0, shape=SHAPE, **options):
    twin = partial(variation, shape=shape, weights=weights, **options)
    return jb.TotalVariation(weights, **options), twin


SCENES = {
    "blur": (blurred(LARGE), total(isotropic=True)),
    "wrapped": (blurred(LARGE, "wrap", bounds=(0.2, 5)), total()),
    "wrapped rows": (blurred(SMALL[:1], "wrap"), total(channel_axis=0)),
    "wrapped counts": (blurred(SMALL, "wrap", COUNTS, noise="poisson", bounds=(0, None)), total()),
    "edges only": (blurred(np.array([[1.0, -1]])), total(isotropic=True)),
    "holes": (masked(), total(RNG.uniform(0.5, 2, SHAPE))),
    "holes with counts": (masked(COUNTS, noise="poisson"), total(isotropic=True)),
    "counts": (blurred(SMALL, observed=COUNTS, noise="poisson", bounds=(0, None)), total()),
    "rows apart": (blurred(SMALL[:1]), total(channel_axis=0)),
    "rows mixed": (blurred(SMALL), total(channel_axis=0)),
    "edges without weight": (blurred(SMALL), total(1.0 * KNOWN)),
    "matrix": ((MIXING @ np.repeat([1.0, 3], 10), MIXING, MIXING, {}), total(shape=(20,))),
    "sparse": (blurred(SMALL), (jb.L1(), cp.norm1)),
    "ridge with counts": (
        blurred(SMALL, observed=COUNTS, noise="poisson", bounds=(0.01, 7)),
        (jb.SquaredNorm(), lambda u: cp.sum_squares(u) / 2),
    ),
}


@pytest.mark.parametrize("name", SCENES)
@pytest.mark.quick_only(name=["blur"])
@pytest.mark.filterwarnings("ignore::jaxopt_bregman.ConvergenceWarning")
def test_the_gap_is_true_at_every_stage_and_the_run_converges(name):
    (observed, operator, matrix, options), (prior, twin) = SCENES[name]
    optimum = minimum(np.nan_to_num(observed), matrix, twin, 0.3, **options)
    problem = jb.Restore(observed, operator, prior, t=0.3, **options)
    for max_steps in (0, 3, 30, None):
        solution = jb.solve(problem, max_steps=max_steps)
        assert solution.gap == np.inf or assert_brackets(solution, optimum) is None
    assert solution.converged and solution.gap <= 1e-4 * optimum * 1.01


@pytest.mark.exhaustive
def test_a_colour_photograph_is_deblurred_in_float32():
    from skimage import data

    clean, kernel = data.astronaut()[100:164, 200:264].astype(float), np.ones((5, 5)) / 25
    observed = np.round(ndimage.convolve(clean, kernel[..., None])).astype(np.float32)
    prior = jb.TotalVariation(isotropic=True, channel_axis=-1, couple_channels=True)
    solution = jb.solve(jb.Restore(observed, jb.Convolution(kernel), prior, t=0.02))
    assert solution.params.estimate.dtype == np.float32
    assert np.std(np.asarray(solution.params.estimate) - clean) < np.std(observed - clean) / 2


@pytest.mark.exhaustive
def test_the_layer_has_the_gradients_of_finite_differences():
    observed, blur, *_ = blurred(SMALL)
    layer = jb.layers.TVRestorer(blur, 0.3, isotropic=True, tol=1e-10)
    loss = jax.jit(jax.value_and_grad(lambda f: ((f(observed) - CLEAN) ** 2).mean()))
    way = jax.tree.map(lambda x: RNG.normal(size=x.shape), layer)
    ahead, behind = (
        loss(eqx.apply_updates(layer, jax.tree.map(partial(np.multiply, h), way)))[0]
        for h in (1e-5, -1e-5)
    )
    slope = sum(jax.tree.leaves(jax.tree.map(np.vdot, loss(layer)[1], way)))
    assert slope == pytest.approx(float(ahead - behind) / 2e-5, rel=1e-3)


def test_the_holes_of_a_data_frame_are_masked():
    frame = pd.DataFrame(np.where(KNOWN, CLEAN, np.nan))
    problem = jb.Restore(frame, jb.Mask(frame.notna()), jb.TotalVariation(), t=1)
    np.testing.assert_array_equal(problem.operator.apply(problem.observed), CLEAN * KNOWN)


@pytest.mark.parametrize(
    ("observed", "operator", "options", "message"),
    [
        (CLEAN, jb.Convolution(np.ones((11, 3))), {}, "larger than the image"),
        (CLEAN, jb.Convolution(np.ones(3)), {}, "as many axes"),
        (CLEAN, jb.Mask(KNOWN.T), {}, "known must have the shape"),
        (CLEAN, MIXING, {}, "operator must map.*wrap a kernel"),
        (CLEAN, jb.Mask(KNOWN), {"noise": "laplace"}, "noise must be"),
        (CLEAN, jb.Mask(0 * KNOWN), {"noise": "poisson"}, "mask is empty"),
        (CLEAN - 1, jb.Mask(KNOWN), {"noise": "poisson"}, "counts.*non-negative"),
    ],
)
def test_bad_input_is_named(observed, operator, options, message):
    with pytest.raises(ValueError, match=message):
        jb.solve(jb.Restore(observed, operator, jb.TotalVariation(), t=1, **options))
