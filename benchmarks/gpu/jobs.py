"""The jobs, at the smallest sizes that are worth a GPU. Their float32 data are drawn on the device.

A job's floor counts the passes over its largest arrays that its steps cannot do without. Where one
step is a whole inner loop, as in transport and the layer, their number is a fixed estimate.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental.sparse import BCOO

import jaxopt_bregman as jb

from ..pdhg_step import STEPS, steps_of
from ..restore import case as blur


class Work(NamedTuple):
    """A call that is ready to be timed.

    Attributes:
        call: It returns a pytree with the solutions in it.
        entries: The numbers that each step must read or write.
        exponentials: Those that each step must take, where the matrix is not stored.
        steps: The steps of the call, if they are not those of its solutions.
        problem: What the call solves, if a peer is to solve it too.
    """

    call: Callable[[], Any]
    entries: float
    exponentials: float = 0
    steps: int | None = None
    problem: jb.Problem | None = None


class Job(NamedTuple):
    """`prepare` takes a size. The `tiny` one only shows that the job still runs."""

    prepare: Callable[..., Work]
    tiny: tuple[int, ...]
    full: tuple[int, ...]


def _normal(seed: int, *shape: int) -> Array:
    return jax.random.normal(jax.random.key(seed), shape, jnp.float32)


def _uniform(seed: int, *shape: int) -> Array:
    return jax.random.uniform(jax.random.key(seed), shape, jnp.float32)


def _solving(problem: jb.Problem, entries: float, solver: jb.Solver | None = None) -> Work:
    return Work(functools.partial(jb.solve, problem, solver), entries, problem=problem)


def _labelled(rows: int, columns: int) -> tuple[Array, Array]:
    X, noise = _normal(0, rows, columns), jax.random.logistic(jax.random.key(1), (rows,))
    return X, (X[:, :5].sum(axis=1) + noise.astype(X.dtype) > 0).astype(X.dtype)


def lasso(rows: int, columns: int) -> Work:
    return _solving(jb.GLM(*_labelled(rows, columns), l1=0.03), rows * columns)


def path(rows: int, columns: int, folds: int = 0) -> Work:
    """Ten penalties share a pass. Each fold takes about the steps of the path on all rows."""
    problem = jb.GLM(*_labelled(rows, columns))
    run = functools.partial(jb.cross_validate, folds=folds) if folds else jb.path
    return Work(functools.partial(run, problem), (1 + folds) * rows * columns / 10)


def sparse_lasso(rows: int, columns: int, entries: int) -> Work:
    places = jax.random.randint(jax.random.key(2), (entries, 2), 0, np.int32([[rows, columns]]))
    X = BCOO((_normal(0, entries), places), shape=(rows, columns))
    coef = _normal(1, columns) * (jnp.arange(columns) < columns // 100).astype(jnp.float32)
    problem = jb.GLM(X, X @ coef + _normal(3, rows) / 2, family="gaussian")
    problem = jb.GLM(problem.X, problem.y, family="gaussian", l1=problem.l1_max() / 10)
    return _solving(problem, 2 * entries)  # A value and its place.


def maxent(points: int, width: int) -> Work:
    features = _normal(0, points, width)
    targets = jax.nn.softmax(features[:, :5].sum(axis=1) / 3) @ features
    return _solving(jb.MaxEnt(features, targets, l1=0.03), points * width)


def calibration(rows: int, columns: int) -> Work:
    X, means = _normal(0, rows, columns), {k: 0.1 * (-1) ** k for k in range(columns)}
    return Work(lambda: jb.calibrate(X, means=means).solution, 2 * rows * columns)


def _bands(f: Any, means: list[float], points: int) -> jb.BandProblem:
    grid = jnp.linspace(-5, 5, points, dtype=jnp.float32)
    nominal = jax.scipy.stats.norm.pdf(grid[None], np.float32(means)[:, None])
    return jb.BandProblem(f, 0.8 * nominal, 1.2 * nominal, grid=grid)


def bands(points: int) -> Work:
    """A step reads both bands and the densities, and writes the densities."""
    return _solving(_bands(jb.WeightedKL([0.7, 0.3]), [-0.5, 0.5, 0], points), 4 * 3 * points)


def block_descent(points: int) -> Work:
    def hellinger(omega: Array, x: Array) -> Array:
        return (jnp.sqrt(x[0]) - jnp.sqrt(x[1])) ** 2

    return _solving(_bands(hellinger, [-0.5, 0.5], points), 5 * points, jb.BlockDescent())


def game(actions: int, temperature: float = 0.0) -> Work:
    payoff = 2 * _uniform(0, actions, actions) - 1
    return _solving(jb.MatrixGame(payoff, temperature=temperature), 2 * actions**2)


def transport(points: int, is_stored: bool = True) -> Work:
    """It takes about fifty sweeps, each with two products or one pass of exponentials.

    They are one step if the kernel is stored, and two if not.
    """
    x, y = _uniform(0, 2, points, 2)
    work = _solving(jb.Transport(x, y + 0.2, epsilon=0.01), 50 * 2 * points**2)
    return work if is_stored else work._replace(entries=0, exponentials=25 * points**2)


def transport_in_space(points: int, dimensions: int) -> Work:
    """A step is counted as ten sweeps. Smaller clouds have taken from 15 to 64.

    A large card stores the kernel. Reading that takes longer than the exponentials counted here.
    """
    x, y = _uniform(0, 2, points, dimensions)
    work = _solving(jb.Transport(x, y + 0.2, epsilon=0.4), 0)
    return work._replace(exponentials=10 * points**2)


def capacity(size: int) -> Work:
    channel = (1 + 5.7 * _uniform(0, size, size)) ** 4
    return _solving(jb.ChannelCapacity(channel / channel.sum(axis=1, keepdims=True)), 2 * size**2)


def _blocks(size: int) -> Array:
    return jnp.kron(_uniform(0, 8, 8), jnp.ones((size // 8, size // 8), jnp.float32))


def image(size: int) -> Work:
    noisy = 255 * _blocks(size) + 10 * _normal(1, size, size)
    return _solving(jb.Denoise(noisy, jb.TotalVariation(isotropic=True), t=16), 11 * size**2)


def signal(length: int) -> Work:
    """Its one step is about a dozen passes of the taut string, over five arrays."""
    noisy = jnp.repeat(_normal(0, length // 100), 100) + _normal(1, length)
    return _solving(jb.Denoise(noisy, jb.TotalVariation(), t=10), 12 * 5 * length)


def deblurring(size: int) -> Work:
    operator = jb.Convolution(blur.kernel().astype(np.float32), "wrap")
    observed = operator.apply(_blocks(size)) + blur.SIGMA * _normal(1, size, size)
    prior = jb.TotalVariation(isotropic=True)
    return _solving(jb.Restore(observed, operator, prior, t=blur.T), 14 * size**2)


def portfolio(days: int, assets: int) -> Work:
    returns = 1 + _normal(0, days, assets) / 20 + _normal(1, 1, assets) / 500

    def loss(shares: Array) -> Array:
        return -jnp.mean(jnp.log(returns @ shares))

    problem = jb.Minimize(loss, jb.Simplex(), like=jnp.zeros(assets, jnp.float32))
    return _solving(problem, 2 * days * assets)


def softmax_layer(batch: int, classes: int, rows: int) -> Work:
    """The batch and its gradient, in one jitted call. Its start is about six Newton steps."""
    A, logits = _normal(0, rows, classes), _normal(1, batch, classes)
    layer = jb.layers.ConstrainedSoftmax(A, A @ jax.nn.softmax(_normal(2, classes) / 2))

    def loss(logits: Array) -> tuple[Array, jb.Solution]:
        solutions = jax.vmap(layer.solve)(logits)
        return jnp.sum(solutions.params.x**2), solutions

    call = functools.partial(jax.jit(jax.grad(loss, has_aux=True)), logits)
    return Work(call, 6 * 2 * logits.size, steps=1)


def pdhg_steps(size: int) -> Work:
    """A fixed number of steps of the published method, each with two products."""
    problem = jb.GLM(*_labelled(size, size), radius=10.0, fit_intercept=False)
    solver = jb.PDHG(adaptive=False)
    state = eqx.filter_jit(solver.init)(problem)
    return Work(functools.partial(steps_of, solver, problem, state), 2 * size**2, steps=STEPS)


JOBS = {
    "lasso-tall": Job(lasso, (500, 30), (1_000_000, 200)),
    "lasso-wide": Job(lasso, (500, 30), (4000, 50_000)),
    "lasso-small": Job(lasso, (500, 30), (500, 30)),
    "lasso-sparse": Job(sparse_lasso, (200, 300, 3000), (100_000, 250_000, 10_000_000)),
    "path-tall": Job(path, (500, 30), (200_000, 200)),
    "path-wide": Job(path, (500, 30), (200, 20_000)),
    "cross-validation": Job(functools.partial(path, folds=5), (500, 30), (200_000, 200)),
    "maxent": Job(maxent, (1000, 20), (500_000, 200)),
    "calibration": Job(calibration, (600, 8), (1_000_000, 50)),
    "bands": Job(bands, (1001,), (1_000_000,)),
    "block-descent": Job(block_descent, (101,), (1_000_000,)),
    "nash": Job(game, (20,), (4000,)),
    "logit": Job(functools.partial(game, temperature=0.01), (20,), (10_000,)),
    "transport-stored": Job(transport, (100,), (10_000,)),
    "transport-in-blocks": Job(functools.partial(transport, is_stored=False), (100,), (100_000,)),
    "transport-64": Job(transport_in_space, (100, 64), (50_000, 64)),
    "capacity": Job(capacity, (20,), (4000,)),
    "image": Job(image, (48,), (2048,)),
    "signal": Job(signal, (200,), (4_000_000,)),
    "deblurring": Job(deblurring, (48,), (2048,)),
    "portfolio": Job(portfolio, (100, 20), (10_000, 5000)),
    "softmax-layer": Job(softmax_layer, (4, 32, 4), (4096, 128, 16)),
    "pdhg-steps": Job(pdhg_steps, (50,), (20_000,)),
}
