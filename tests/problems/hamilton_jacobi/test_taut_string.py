"""Exact total variation along one axis, judged by its optimality conditions."""

import numpy as np
import pytest

import jaxopt_bregman as jb
from jaxopt_bregman.core.devices import compiling_for


def assert_optimal(observed, u, widths, accuracy):
    """The running sum of u − observed stays in the tube, and touches it wherever u jumps."""
    flow, jumps = np.cumsum(u - observed, axis=-1), np.diff(u)
    assert np.abs(flow[..., -1]).max() <= accuracy and np.all(
        abs(flow[..., :-1]) <= widths + accuracy
    )
    assert np.abs(flow[..., :-1] - np.sign(jumps) * widths)[abs(jumps) > 1e-12].max() <= accuracy


def test_heavy_smoothing_in_float32_gives_the_mean():
    y = np.repeat([0.9, 0, 0.9, 0], 100) + 0.1 * np.random.default_rng(0).uniform(size=400)
    solution = jb.solve(jb.Denoise(np.float32(y), jb.TotalVariation(), t=50))
    assert solution.value == pytest.approx(np.square(y - y.mean()).sum() / 100, rel=1e-6)
    assert np.ptp(solution.params.estimate) == 0


@pytest.fixture(params=["cpu", "gpu"])
def _either_scan(request):
    with compiling_for(request.param):
        yield


@pytest.mark.usefixtures("_either_scan")
def test_a_batch_of_weighted_signals_is_exact_after_one_step():
    rng = np.random.default_rng(0)
    for seed in range(30):
        noise = rng.normal(size=(7, 50))
        signals = [
            noise,
            noise.cumsum(1),
            np.round(noise),
            np.sin(np.arange(350) / 9).reshape(7, 50),
        ]
        observed = signals[seed % 4] + 100 * rng.normal(size=(7, 1))
        weights, t = rng.choice([0, 1, 1, 1, 2.5], (7, 49)), 10 ** rng.uniform(-2, 2)
        solution = jb.solve(
            jb.Denoise(observed, jb.TotalVariation((weights,), channel_axis=0), t=t)
        )
        assert solution.num_steps == 1
        assert_optimal(observed, np.asarray(solution.params.estimate), t * weights, 1e-10)


@pytest.mark.exhaustive
def test_a_million_points():
    rng = np.random.default_rng(0)
    observed = np.repeat(rng.normal(size=100), 10_000) + 0.3 * rng.normal(size=10**6)
    solution = jb.solve(jb.Denoise(observed, jb.TotalVariation(), t=30))
    assert_optimal(observed, np.asarray(solution.params.estimate), 30, 1e-7)
