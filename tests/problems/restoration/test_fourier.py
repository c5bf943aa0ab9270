"""The transforms in pieces, which two releases of JAX need, against NumPy's."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxopt_bregman.problems.restoration import fourier


@pytest.fixture(autouse=True)
def _in_pieces(monkeypatch):
    monkeypatch.setattr(fourier, "_DEADLOCKS", True)


@pytest.mark.parametrize(("sizes", "axes"), [((7,), (0,)), ((6, 8), (0, 2)), ((4, 5), (1, 2))])
def test_they_are_numpys_transforms(sizes, axes):
    x = np.random.default_rng(0).normal(size=(6, 3, 5))

    @jax.jit
    def transforms(x):
        half = fourier.rfftn(x, sizes, axes)
        return fourier.fftn(x, sizes, axes), half, fourier.irfftn(half, sizes, axes)

    half = np.fft.rfftn(x, sizes, axes)
    right = np.fft.fftn(x, sizes, axes), half, np.fft.irfftn(half, sizes, axes)
    for own, expected in zip(transforms(x), right, strict=True):
        np.testing.assert_allclose(own, expected, atol=1e-12)


def test_a_batched_gradient_takes_no_transform_that_would_be_split():
    def energy(x):
        return jnp.sum(fourier.irfftn(fourier.rfftn(x, None, (0, 1)), x.shape, (0, 1)) ** 2) / 2

    images = np.random.default_rng(0).normal(size=(3, 200, 180))
    lowered = jax.jit(jax.vmap(jax.grad(energy))).lower(images)
    shapes = re.findall(r"stablehlo\.fft .*: \(tensor<([\dx]+)x", lowered.as_text())
    assert shapes and max(np.prod(list(map(int, x.split("x")))) for x in shapes) < 2**15
    np.testing.assert_allclose(lowered.compile()(images), images, atol=1e-12)
