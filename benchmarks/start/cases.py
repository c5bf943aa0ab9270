"""A small and a large job for each family, as a new user would run it: NumPy data, no settings.

Each takes the library as an argument, so that another release can be timed on the same jobs.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Data = dict[str, Any]


class Job(NamedTuple):
    """`data` draws the arrays for a shape, and `call` takes the library and those."""

    data: Callable[..., Data]
    call: Callable[..., Any]
    small: tuple[int, ...]
    large: tuple[int, ...]


def regression(rows: int, columns: int) -> Data:
    rng = np.random.default_rng(rows)
    X = rng.normal(size=(rows, columns))
    return {"X": X, "y": 1.0 * (X[:, :5].sum(axis=1) + rng.logistic(size=rows) > 0)}


def survey(rows: int, columns: int) -> Data:
    rng = np.random.default_rng(rows)
    return {"X": rng.normal(size=(rows, columns)), "means": 0.1 * rng.choice([-1, 1], columns)}


def _moments(points: int, width: int) -> Data:
    rng = np.random.default_rng(0)
    features = rng.normal(size=(points, width))
    weights = np.exp(features[:, :5].sum(axis=1) / 3)
    return {"features": features, "targets": weights @ features / weights.sum()}


def _bands(points: int) -> Data:
    grid = np.linspace(-5, 5, points)
    normals = np.exp(-((grid - np.array([[-0.5], [0.5], [0]])) ** 2) / 2) / np.sqrt(2 * np.pi)
    return {"grid": grid, "lower": 0.8 * normals, "upper": 1.2 * normals}


def _payoff(*shape: int) -> Data:
    return {"payoff": np.random.default_rng(0).uniform(-1, 1, shape)}


def _table(*shape: int) -> Data:
    table, other = np.random.default_rng(0).lognormal(size=(2, *shape))
    axes = range(len(shape))
    return {"table": table, "margins": [other.sum(tuple({*axes} - {k})) for k in axes]}


def _clouds(points: int) -> Data:
    here, there = np.random.default_rng(0).random((2, points, 2))
    cost = np.sum((here[:, None] - there) ** 2, axis=2) / 2
    return {"cost": cost, "even": np.full(points, 1 / points)}


def _channel(size: int) -> Data:
    channel = np.random.default_rng(0).uniform(1, 6.7, (size, size)) ** 4
    return {"channel": channel / channel.sum(axis=1, keepdims=True)}


def _uncertain_channel(size: int) -> Data:
    channel = _channel(size)["channel"]
    moved = np.arange(size) % 5 == np.arange(5)[:, None]
    return {"channel": channel, "moves": moved[..., None] * (1 / size - channel) / 2}


def _image(size: int) -> Data:
    rng = np.random.default_rng(0)
    blocks = np.kron(rng.uniform(0, 255, (8, 8)), np.ones((size // 8, size // 8)))
    return {"image": blocks + 10 * rng.normal(size=blocks.shape)}


def _logits(classes: int, constraints: int) -> Data:
    rng = np.random.default_rng(0)
    A = rng.normal(size=(constraints, classes))
    return {"A": A, "b": A @ rng.dirichlet(np.full(classes, 5)), "x": rng.normal(size=classes)}


def _transport(jb: Any, cost: np.ndarray, even: np.ndarray) -> Any:
    return jb.solve(jb.MatrixScaling(-cost / 0.01, {0: even, 1: even}, log=True))


def _worst_case(jb: Any, channel: np.ndarray, moves: np.ndarray) -> Any:
    uncertainty = jb.AffineUncertainty(moves, jb.BoxBall(0.0, 1.0, 1.0))
    return jb.solve(jb.ChannelCapacity(channel, uncertainty=uncertainty))


def _posterior(jb: Any, image: np.ndarray) -> Any:
    import jax

    return jb.posterior_mean(image, jb.TotalVariation(), t=16, epsilon=6.25, key=jax.random.key(0))


def _lasso(jb: Any, X: np.ndarray, y: np.ndarray) -> Any:
    loss = jb.Shifted(jb.SquaredNorm(), y - y.mean())
    return jb.solve(jb.SaddlePoint(jb.L1(0.02 * len(y)), loss, X))


def _front(jb: Any, X: np.ndarray, y: np.ndarray) -> Any:
    initial = jb.Composed(jb.LogisticLoss(y, 1 / len(y)), X)
    return jb.solve(jb.HamiltonJacobi(jb.L2(), initial, x=np.zeros(X.shape[1]), t=1))


JOBS = {
    "GLM": Job(
        regression, lambda jb, X, y: jb.solve(jb.GLM(X, y, l1=0.03)), (500, 30), (2000, 10000)
    ),
    "GLM path": Job(regression, lambda jb, X, y: jb.path(jb.GLM(X, y)), (500, 30), (20000, 200)),
    "GLM cross-validation": Job(
        regression, lambda jb, X, y: jb.cross_validate(jb.GLM(X, y)), (500, 30), (20000, 200)
    ),
    "maximum entropy": Job(
        _moments,
        lambda jb, features, targets: jb.solve(jb.MaxEnt(features, targets, l1=0.03)),
        (1000, 20),
        (100_000, 200),
    ),
    "bands": Job(
        _bands,
        lambda jb, grid, lower, upper: jb.solve(
            jb.BandProblem(jb.WeightedKL([0.7, 0.3]), lower, upper, grid=grid)
        ),
        (1001,),
        (100_001,),
    ),
    "logit equilibrium": Job(
        _payoff,
        lambda jb, payoff: jb.solve(jb.MatrixGame(payoff, temperature=0.1)),
        (20, 20),
        (2000, 2000),
    ),
    "Nash equilibrium": Job(
        _payoff, lambda jb, payoff: jb.solve(jb.MatrixGame(payoff)), (20, 20), (1000, 1000)
    ),
    "calibration": Job(
        survey,
        lambda jb, X, means: jb.calibrate(X, means=dict(enumerate(means))).solution,
        (600, 8),
        (100_000, 50),
    ),
    "raking": Job(
        _table,
        lambda jb, table, margins: jb.solve(jb.MatrixScaling(table, dict(enumerate(margins)))),
        (20, 30),
        (100, 100, 100),
    ),
    "transport": Job(_clouds, _transport, (100,), (2000,)),
    "capacity": Job(
        _channel, lambda jb, channel: jb.solve(jb.ChannelCapacity(channel)), (20,), (2000,)
    ),
    "worst-case capacity": Job(_uncertain_channel, _worst_case, (20,), (200,)),
    "denoising": Job(
        _image,
        lambda jb, image: jb.solve(jb.Denoise(image, jb.TotalVariation(isotropic=True), t=16)),
        (48,),
        (512,),
    ),
    "posterior mean": Job(_image, _posterior, (48,), (256,)),
    "Hamilton–Jacobi": Job(regression, _front, (100, 20), (1000, 500)),
    "saddle point": Job(regression, _lasso, (100, 20), (1000, 500)),
    "constrained softmax": Job(
        _logits,
        lambda jb, A, b, x: jb.layers.ConstrainedSoftmax(A, b).solve(x),
        (32, 4),
        (8192, 16),
    ),
}
