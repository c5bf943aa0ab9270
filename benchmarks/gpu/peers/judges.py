"""The tests of accuracy, which our answer and a peer's must both pass."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxopt_bregman as jb

from ...restore import case as blur

# From arrays in the order of the problem's `params`, their error over the default tolerance.
Judge = Callable[[Sequence[Any]], float]

_MOST_ROWS = 1000  # Of a plan, in memory at once.


def duality_gap(problem: jb.MatrixGame) -> Judge:
    """That of `jb.certify`, once each strategy is made to sum to one."""

    def judge(answer: Sequence[Any]) -> float:
        strategies = (np.maximum(np.asarray(p), np.finfo(np.float32).tiny) for p in answer[:2])
        certificate = jb.certify(problem, tuple(p / p.sum() for p in strategies))
        return float(certificate.gap) / float(certificate.scale) / problem.default_tol

    return judge


def margins(problem: jb.Transport) -> Judge:
    """The largest relative error in the sum of a row or a column, for equal weights a and b.

    The plan of the potentials f and g is aᵢ·bⱼ·exp((fᵢ + gⱼ − |xᵢ − yⱼ|²)/ε).
    """
    data = problem.x, problem.y, problem.epsilon
    return lambda answer: float(_largest_miss(*data, *answer[:2])) / problem.default_tol


@jax.jit
def _largest_miss(x: Array, y: Array, epsilon: Array, f: Array, g: Array) -> Array:
    centre = jnp.mean(y, axis=0, keepdims=True)  # Small norms cancel with less rounding.
    x, y = x - centre, y - centre
    f, g = f - jnp.sum(x**2, axis=1), g - jnp.sum(y**2, axis=1)

    def means(block: tuple[Array, Array]) -> tuple[Array, Array]:
        products = jnp.matmul(block[0], y.T, precision="highest")
        ratios = jnp.exp((block[1][:, None] + g[None] + 2 * products) / epsilon)
        return jnp.mean(ratios, axis=1), jnp.mean(ratios, axis=0)

    height = math.gcd(len(x), _MOST_ROWS)
    rows, columns = jax.lax.map(means, (x.reshape(-1, height, x.shape[1]), f.reshape(-1, height)))
    return jnp.max(jnp.abs(jnp.append(rows, jnp.mean(columns, axis=0)) - 1))


def denoising(problem: jb.Denoise) -> Judge:
    """See `_objective_error`."""
    return _objective_error(problem, None)


def deblurring(problem: jb.Restore) -> Judge:
    """See `_objective_error`."""
    spectrum = blur.spectrum(problem.observed.shape).astype(np.complex64)
    return _objective_error(problem, jnp.asarray(spectrum))


def _objective_error(problem: jb.Denoise | jb.Restore, spectrum: Array | None) -> Judge:
    """The objective above the lower bound that our default solve proves, over that solve's scale.

    So a peer needs an objective about as low as ours, but need not prove anything.
    """

    def objective(u: Any) -> float:
        return float(_objective(problem.observed, problem.t, spectrum, u))

    ours = jb.solve(problem)
    bound = objective(ours.params.estimate) - float(ours.gap)
    return lambda answer: (objective(answer[0]) - bound) / (problem.default_tol * float(ours.scale))


@jax.jit
def _objective(observed: Array, t: Array, spectrum: Array | None, u: Array) -> Array:
    seen = u if spectrum is None else jnp.fft.irfft2(spectrum * jnp.fft.rfft2(u), u.shape)
    down, right = jnp.diff(u, axis=0, append=u[-1:]), jnp.diff(u, axis=1, append=u[:, -1:])
    return jnp.sum((seen - observed) ** 2 / (2 * t) + jnp.hypot(down, right))
