"""Nearly dependent rows are resolved, and only redundant ones are dropped."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxopt_bregman.numerics.cholesky import cholesky_solver
from jaxopt_bregman.numerics.whitening import hides_a_direction, whiten

rng = np.random.default_rng(0)
N, ROWS = 300, 24
YEARS = rng.integers(2000, 2021, N).astype(float)
STAMPS = 1.7e9 + rng.uniform(0, 3600, N)
DUMMIES = [*np.eye(12)[rng.integers(12, size=N)].T, *np.eye(5)[rng.integers(5, size=N)].T]
ONE, SHARE, NOISE = np.ones(N), rng.uniform(size=N), rng.normal(size=N)


@jax.jit
def examined(B):
    def times(v):
        return B @ (v @ B)

    gram, active = B @ B.T, B.any(axis=1)
    damped = cholesky_solver(gram, active, float(jnp.finfo(B.dtype).eps) ** 0.75)
    unit = jnp.where(active, jnp.diagonal(gram) ** -0.5, 0)
    return whiten(gram, times, active)[0], hides_a_direction(times, damped, unit)


def run(rows, dtype):
    B = np.zeros((ROWS, N), dtype)
    B[: len(rows)] = rows
    return B.astype(float), *examined(B)


@pytest.mark.parametrize(
    ("rows", "dtype", "rank", "hidden"),
    [
        ([ONE, YEARS, YEARS**2], np.float32, 3, True),
        ([ONE, YEARS, YEARS**2, YEARS**3, YEARS**4], np.float64, 5, True),
        ([NOISE, NOISE + 1e-5 * SHARE], np.float32, 2, True),
        ([*DUMMIES, STAMPS, ONE], np.float64, 17, True),
        ([*DUMMIES, ONE], np.float32, 16, False),
        ([*DUMMIES, ONE, NOISE], np.float64, 17, False),
        ([SHARE, 1 - SHARE, ONE, NOISE, 0.3 * NOISE + 0.7 * SHARE], np.float32, 3, False),
    ],
)
def test_the_basis_is_orthonormal_and_has_the_rank(rows, dtype, rank, hidden):
    B, whitening, hides = run(rows, dtype)
    used = np.asarray(whitening.basis).any(axis=1)
    images = np.asarray(whitening.basis, np.longdouble)[used] @ B
    assert used.sum() == rank and not whitening.doubtful and hides == hidden
    np.testing.assert_allclose((images @ images.T).astype(float), np.eye(rank), atol=0.1)


@pytest.mark.parametrize(
    "rows", [[YEARS**k for k in range(4)], [(YEARS % 3 + 2018) ** k for k in range(3)]]
)
def test_a_power_that_is_lost_in_rounding_does_not_pass_for_redundant(rows):
    assert run(rows, np.float32)[1].doubtful


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_weighted_dummies_never_gain_a_direction_from_rounding(dtype):
    for seed in range(300):
        own = np.random.default_rng(seed)
        groups = [np.eye(k)[own.integers(k, size=N)].T for k in own.integers(2, 6, 3)]
        rows = np.vstack([ONE, *groups])
        weights = np.exp(own.normal(size=len(rows)) @ rows / 4 + seed % 2 * own.normal(size=N))
        whitening = run(rows * weights, dtype)[1]
        assert whitening.basis.any(axis=1).sum() == len(rows) - 3 and not whitening.doubtful, seed
