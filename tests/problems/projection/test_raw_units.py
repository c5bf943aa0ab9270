"""Tails, float32 right sides and nearly dependent rows."""

import jax
import numpy as np
import pytest
import scipy.sparse

import jaxopt_bregman as jb

BINS = np.arange(60.0)


def bell(centre, width):
    heights = np.exp(-(((BINS - centre) / width) ** 2) / 2)
    return heights / heights.sum()


@pytest.mark.parametrize("width", [2.0, 3.5, 3.8, 4.2, 6.0])
def test_a_margin_with_a_tail_down_to_the_smallest_float(width):
    a, b, cost = bell(10, width), bell(40, 6), (BINS[:, None] - BINS) ** 2 / 59**2
    kernel, v = np.exp(-cost / 0.01), np.ones(60)
    for _ in range(2000):
        u = a / (kernel @ v)
        v = b / (u @ kernel)
    logs, a, b = (x.astype(np.float32) for x in (-cost / 0.01, a, b))
    solution = under_jit(jb.MatrixScaling(logs, {0: a, 1: b}, log=True))
    assert solution.converged
    np.testing.assert_allclose(
        solution.params.table, u[:, None] * kernel * v, rtol=2e-3, atol=1e-25
    )


under_jit = jax.jit(jb.solve)


@pytest.mark.exhaustive
def test_float32_margins_of_a_float64_table_need_agree_only_to_their_rounding():
    rng = np.random.default_rng(0)
    seed, census = rng.uniform(size=(2, 3, 4, 5))
    exact = {(0, 1): census.sum(2), (1, 2): census.sum(0), (0, 2): census.sum(1)}
    rounded = {key: x.astype(np.float32) for key, x in exact.items()}
    solution, meant = (jb.solve(jb.MatrixScaling(seed, x)) for x in (rounded, exact))
    assert solution.converged and solution.value.dtype == np.float64
    np.testing.assert_allclose(solution.params.table, meant.params.table, rtol=1e-5)
    with pytest.raises(jb.InfeasibleError, match=r"same total.*rescale them"):
        jb.solve(jb.MatrixScaling(seed, rounded | {(0, 1): rounded[0, 1] * np.float32(1.0001)}))


@pytest.mark.exhaustive
def test_float32_shares_of_redundant_float64_rows_need_agree_only_to_their_rounding():
    groups, shares = np.eye(3)[np.arange(12) % 3], np.float32([0.1, 0.2, 0.7])
    assert shares.sum(dtype=float) != 1
    x = groups @ shares / 4
    rows, b = np.vstack([groups.T, np.ones(12)]), np.append(shares, np.float32(1))
    np.testing.assert_allclose(jb.solve(jb.BregmanProjection(1.0, rows, b)).params.x, x, rtol=1e-5)
    np.testing.assert_allclose(jb.solve(jb.MaxEnt(groups, shares)).params[0], x, rtol=1e-5)
    with pytest.raises(jb.InfeasibleError):
        jb.solve(jb.BregmanProjection(1.0, rows, b + np.float32([1e-4, 0, 0, 0])))


@pytest.mark.exhaustive
def test_powers_of_years_among_too_many_rows_to_factor_are_not_ignored():
    rng = np.random.default_rng(0)
    years = rng.integers(2000, 2021, 3000).astype(float)
    groups = np.eye(150)[np.arange(3000) % 150].T
    x = np.exp(-((years - 2010) ** 2) / 60)
    centred = np.vstack([groups, years - 2010, (years - 2010) ** 2])
    optimum = jb.solve(jb.BregmanProjection(x.mean(), centred, centred @ x)).value
    rows = np.vstack([groups, years, years**2])
    narrow = scipy.sparse.csr_array(rows.astype(np.float32))
    solution = under_jit(jb.BregmanProjection(np.float32(x.mean()), narrow, rows @ x))
    assert abs(float(solution.value) - float(optimum)) <= solution.gap
    # The dummies and a total are redundant, which must not stand in the way of a proof.
    rows = np.vstack([groups, centred[-2:], np.ones(3000)])
    narrow = scipy.sparse.csr_array(rows.astype(np.float32))
    solution = under_jit(jb.BregmanProjection(np.float32(x.mean()), narrow, rows @ x))
    assert solution.converged and solution.value == pytest.approx(float(optimum), rel=2e-4)


@pytest.mark.exhaustive
def test_a_rare_category_is_raked_in_float32_beside_redundant_margins():
    rng, people = np.random.default_rng(0), 30_000
    region, sex = rng.choice(4, people, p=[0.5, 0.3, 0.1998, 0.0002]), rng.integers(2, size=people)
    rows = np.vstack([np.ones(people), np.eye(4)[region].T, np.eye(2)[sex].T]).astype(np.float32)
    design = rng.lognormal(8, 1, people).astype(np.float32)
    for _ in range(12):
        totals = rows @ (design * rng.normal(1, 0.003, people))
        solution = jax.jit(jb.solve)(jb.BregmanProjection(design, rows, np.float32(totals)))
        assert solution.converged
        np.testing.assert_allclose(rows @ np.asarray(solution.params.x, float), totals, rtol=1e-4)
