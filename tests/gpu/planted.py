"""Problems of any size whose answers are known, because the data are derived from them in NumPy.

A recipe takes a random generator and a size, and returns a function of one number, the shift. That
moves the answer smoothly, and gives the data for which it is optimal. So central differences in the
shift give the derivatives of the value and of the answer without the library.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.sparse
from scipy import fft
from scipy.optimize import brentq
from scipy.special import entr, expit, kl_div, logsumexp, rel_entr, softmax, xlogy

import jaxopt_bregman as jb


class Instance(NamedTuple):
    moving: dict  # The arrays that depend on the shift.
    value: float
    answer: np.ndarray | None = None  # None if it is not unique.


class Family(NamedTuple):
    build: Callable  # From all arrays, by keyword, to a problem.
    fixed: dict
    at: Callable  # From the shift to an `Instance`.
    field: str | None = None  # The one of `params` that holds the answer.


def _design(rng, rows, columns, density=None):
    if density is None:
        return rng.standard_normal((rows, columns), np.float32).astype(float)
    shape, draw = (rows, columns), rng.standard_normal
    return scipy.sparse.random_array(shape, density=density, rng=rng, data_sampler=draw).tocsc()


def _lasso(rng, X, slopes):
    """X with some columns scaled, an l1, and coefficients at which a loss has these slopes."""
    gradient = X.T @ slopes
    order = np.argsort(-np.abs(gradient), axis=None)
    places = np.unravel_index(order[:8], gradient.shape)
    l1, factors = 1.1 * np.abs(gradient.flat[order[8]]), np.ones(X.shape[1])
    factors[places[0]] = l1 / np.abs(gradient[places])
    coef = np.zeros_like(gradient)
    coef[places] = -np.sign(gradient[places]) * rng.uniform(0.2, 0.5, 8)
    rate = coef * rng.uniform(-0.3, 0.3, coef.shape)
    return X * factors, l1, lambda shift: coef + shift * rate


def glm(rng, size, family="logistic", is_ball=False):
    """The offset makes up the difference between X·coef and a predictor that was drawn."""
    X, eta = _design(rng, *size), rng.normal(size=size[0]) / 2
    if family == "logistic":
        y = 1.0 * (rng.random(len(eta)) < expit(eta))
        eta += brentq(lambda level: np.mean(expit(eta + level) - y), -2, 2, xtol=1e-15)
        loss, slopes = np.mean(np.logaddexp(0, eta) - y * eta), expit(eta) - y
    else:
        y = 1.0 * rng.poisson(np.exp(eta))
        eta += np.log(y.sum() / np.exp(eta).sum())
        loss, slopes = np.mean(np.exp(eta) - y * eta), np.exp(eta) - y
    X, l1, coef_at = _lasso(rng, X, slopes / len(y))

    def at(shift):
        coef = coef_at(shift)
        moving, norm = {"offset": eta - X @ coef}, np.abs(coef).sum()
        if is_ball:
            return Instance(moving | {"radius": norm}, loss, coef)
        return Instance(moving | {"l1": l1}, loss + l1 * norm, coef)

    return Family(lambda **data: jb.GLM(**data, family=family), {"X": X, "y": y}, at, "coef")


def least_squares(rng, size, as_function=False):
    """A lasso, as a `SaddlePoint` or as a `Minimize`."""
    residual = rng.normal(size=size[0]) / 10
    A, l1, x_at = _lasso(rng, _design(rng, *size) / size[0] ** 0.5, residual)

    def at(shift):
        x = x_at(shift)
        return Instance({"b": A @ x - residual}, residual @ residual / 2 + l1 * abs(x).sum(), x)

    def build(A, b, l1):
        if not as_function:
            return jb.SaddlePoint(jb.L1(l1), jb.Shifted(jb.SquaredNorm(), b), A)
        return jb.Minimize(
            lambda x: jnp.sum((A @ x - b) ** 2) / 2, jb.L1(l1), like=jnp.zeros(size[1], A.dtype)
        )

    return Family(build, {"A": A, "l1": l1}, at, "x")


def maxent(rng, size, in_groups=False):
    features, groups = _design(rng, *size), np.arange(size[1]) // (2 if in_groups else 1)
    weights, rate = rng.uniform(0.2, 0.4, (2, size[1])) * (np.arange(size[1]) < 6)
    idle = rng.uniform(-0.5, 0.5, size[1])

    def at(shift):
        own = weights + shift * rate / 4
        scores, lengths = features @ own, np.sqrt(np.bincount(groups, own**2))[groups]
        slopes = np.where(lengths > 0, own / np.where(lengths > 0, lengths, 1), idle)
        p = softmax(scores)
        targets = p @ features + 0.05 * slopes
        return Instance({"targets": targets}, rel_entr(p, 1 / len(p)).sum(), own)

    def build(features, targets):
        if in_groups:
            return jb.MaxEnt(features, targets, potential=jb.GroupL1(groups, 0.05))
        return jb.MaxEnt(features, targets, l1=0.05)

    return Family(build, {"features": features}, at, "weights")


def game(rng, size, temperature=0.0):
    """Payoffs are added to each row and column until a chosen pair is the equilibrium."""
    base, logits = rng.uniform(-1, 1, size), [rng.normal(size=(2, n)) / 3 for n in size]
    slack = [(np.arange(n) >= 5) * rng.uniform(0.1, 0.3, n) for n in size]

    def at(shift):
        row, column = (
            softmax(np.where((idle > 0) & (temperature == 0), -np.inf, x[0] + shift * x[1]))
            for x, idle in zip(logits, slack, strict=True)
        )
        gains, costs = (-slack[0], slack[1])
        if temperature:
            gains, costs = temperature * np.log(row), -temperature * np.log(column)
        payoff = base + (gains - base @ column)[:, None] + (costs - row @ base)
        value = row @ payoff @ column + temperature * (entr(row).sum() - entr(column).sum())
        return Instance({"payoff": payoff}, value, column)

    return Family(lambda payoff: jb.MatrixGame(payoff, temperature=temperature), {}, at, "column")


def _normals(points):
    grid = np.linspace(-4, 4, points)
    densities = np.exp(-((grid - np.array([[-0.5], [0.5]])) ** 2) / 2)
    step = grid[1] - grid[0]
    return grid, densities / (step * densities.sum(axis=1, keepdims=True)), step


def _of_mass_one(density_at, step):
    return density_at(brentq(lambda c: step * density_at(c).sum() - 1, -9, 9, xtol=1e-15))


def band_divergence(rng, points, kind):
    """Under every f-divergence, the closest pair are clipped multiples of each other."""
    grid, nominal, step = _normals(points)
    functional, integrand = {
        "kl": (lambda: jb.WeightedKL([1.0]), lambda p, q: rel_entr(q, p)),
        "shannon": (
            jb.JensenShannon,
            lambda p, q: (rel_entr(p, (p + q) / 2) + rel_entr(q, (p + q) / 2)) / 2,
        ),
    }[kind]

    def at(shift):
        lower, upper, pair = (0.8 + shift / 20) * nominal, 1.2 * nominal, list(nominal)
        for own in (0, 1) * 8:

            def multiple(level, own=own):
                return np.clip(np.exp(level) * pair[1 - own], lower[own], upper[own])

            pair[own] = _of_mass_one(multiple, step)
        return Instance({"lower": lower, "upper": upper}, step * integrand(*pair).sum())

    return Family(lambda **data: jb.BandProblem(functional(), **data), {"grid": grid}, at)


def band_function(rng, points):
    """The distance to a wave, written with a product. Each answer is a clipped wave."""
    grid, nominal, step = _normals(points)

    def f(omega, x):
        away = x - jnp.cos(omega) / 3
        return away @ jnp.eye(2, dtype=x.dtype) @ away / 2

    def at(shift):
        lower, upper, wave = (0.6 + shift / 20) * nominal, 1.5 * nominal, np.cos(grid) / 3
        pair = [
            _of_mass_one(lambda level, ends=ends: np.clip(wave + level, *ends), step)
            for ends in zip(lower, upper, strict=True)
        ]
        value = step * np.sum((pair - wave) ** 2) / 2
        return Instance({"lower": lower, "upper": upper}, value, np.array(pair))

    return Family(lambda **data: jb.BandProblem(f, **data), {"grid": grid}, at, "densities")


def projection(rng, size):
    """Any multipliers give the point that is optimal for the constraints that it meets."""
    A, reference = _design(rng, *size), rng.uniform(0.5, 2, size[1])
    slopes = rng.normal(size=(2, size[0])) / 20 @ A

    def at(shift):
        x = reference * np.exp(slopes[0] + shift * slopes[1])
        return Instance({"b": A @ x}, kl_div(x, reference).sum(), x)

    return Family(jb.BregmanProjection, {"reference": reference, "A": A}, at, "x")


def young(rng, size):
    """With phi(x) = 1/x, the inaccuracy is x·z − 1 − log(x·z)."""
    A, (first, move) = _design(rng, *size), rng.uniform(0.8, 1.3, (2, size[1]))
    slopes, move = rng.normal(size=size[0]) / (12 * size[0] ** 0.5) @ A, move - 1
    unseen = move - np.linalg.solve(A @ A.T, A @ move) @ A

    def at(shift):
        x = first + shift * move / 4
        z_hat = 1 / x + slopes
        value = np.sum(x * z_hat - 1 - np.log(x * z_hat))
        return Instance({"x_hat": x + unseen, "z_hat": z_hat}, value, x)

    def build(**data):
        return jb.YoungProgram(**data, phi=jnp.reciprocal, psi=jnp.reciprocal)

    return Family(build, {"A": A}, at, "x")


def scaling(rng, size):
    table = np.exp(-20 * np.subtract.outer(*rng.uniform(size=(2, size))) ** 2) / size**2
    logs = rng.normal(size=(2, 2, size))

    def at(shift):
        scaled = table * np.outer(*np.exp(logs[0] + shift * logs[1] / 4))
        margins = {"rows": scaled.sum(axis=1), "columns": scaled.sum(axis=0)}
        return Instance(margins, kl_div(scaled, table).sum(), scaled)

    def build(table, rows, columns):
        return jb.MatrixScaling(table, {0: rows, 1: columns})

    return Family(build, {"table": table}, at, "table")


def _transport(rng, shape, times, epsilon):
    """Any potentials give the plan that is optimal for its own margins. `times` is the kernel's."""
    logs = rng.normal(size=(2, 2, *shape)) / 2

    def at(shift):
        u, v = np.exp(logs[0] + shift * logs[1] / 4)
        u /= np.sum(u * times(v, False))
        a, b = u * times(v, False), v * times(u, True)
        value = epsilon * (np.sum(xlogy(a, u / a)) + np.sum(xlogy(b, v / b)))
        return Instance({"a": a.ravel(), "b": b.ravel()}, value)

    return at


def clouds(rng, side):
    """On two grids in the plane, where the kernel is a product of two small ones."""
    lines, epsilon = rng.uniform(size=(2, side)) + np.array([[0], [0.2]]), 0.02
    factor = np.exp(-(np.subtract.outer(*lines) ** 2) / epsilon)
    x, y = (np.stack(np.meshgrid(line, line, indexing="ij"), -1).reshape(-1, 2) for line in lines)

    def times(v, transposed):
        own = factor.T if transposed else factor
        return own @ v @ own.T

    at = _transport(rng, (side, side), times, epsilon)
    return Family(lambda **data: jb.Transport(**data, epsilon=epsilon), {"x": x, "y": y}, at)


def cosine_clouds(rng, points):
    """Unit vectors near one direction, whose costs TF32 would change in their first digits."""
    x, y = 1 + rng.normal(size=(2, points, 64)) / 10
    x, y = (z / np.linalg.norm(z, axis=1, keepdims=True) for z in (x, y))
    kernel = np.exp((x @ y.T - 1) / 0.002)
    at = _transport(rng, (points,), lambda v, back: v @ kernel if back else kernel @ v, 0.002)

    def build(**data):
        return jb.Transport(**data, epsilon=0.002, cost=lambda p, q: 1 - p @ q)

    return Family(build, {"x": x, "y": y}, at)


def capacity(rng, size, is_uncertain=False):
    """Muroga's (1953) formula, for a square channel all of whose inputs are used.

    Mixing in a fixed output degrades a channel, so the most of it is the worst case.
    """
    noise, (rates, change) = rng.dirichlet(np.ones(size), size), rng.uniform(0.1, 0.2, (2, size, 1))

    def at(shift):
        channel = np.eye(size) + (rates + shift * change / 4) * (noise - np.eye(size))
        moving = {"moves": (1 / size - channel)[None] / 8} if is_uncertain else {}
        worst = channel + sum(moving.values(), np.zeros((1, 1, 1)))[0]
        logs = np.linalg.solve(worst, -entr(worst).sum(axis=1))
        best = np.linalg.solve(worst.T, softmax(logs))
        assert best.min() > 0
        return Instance(moving | {"channel": channel}, logsumexp(logs), best)

    def build(channel, moves=None):
        uncertainty = None if moves is None else jb.AffineUncertainty(moves, jb.Box(0, 1))
        return jb.ChannelCapacity(channel, uncertainty=uncertainty)

    return Family(build, {}, at, "input")


def rate(rng, size):
    """Under Hamming distortion the rate is Fano's bound, while every symbol is still in use."""
    source = softmax(rng.uniform(0, 0.7, size))

    def at(shift):
        budget = 0.2 + shift / 20
        value = entr(source).sum() - entr([budget, 1 - budget]).sum() - budget * np.log(size - 1)
        each = budget / (size - 1)
        return Instance({"budget": budget}, value, (source - each) / (1 - budget - each))

    fixed = {"source": source, "distortion": 1 - np.eye(size)}
    return Family(jb.RateDistortion, fixed, at, "output")


def _piecewise_constant(rng, shape, isotropic):
    """For each shift an image, its total variation, and a subgradient of that."""
    levels, axes = rng.normal(size=(2, *[8] * len(shape))), range(len(shape))
    idle = rng.uniform(-0.3, 0.3, (len(shape), *shape))
    for axis in axes:
        np.moveaxis(idle[axis], axis, 0)[-1] = 0

    def at(shift):
        u = np.kron(np.round(2 * levels[0]) * (1 + shift / 4), np.ones([n // 8 for n in shape]))
        steps = np.stack([np.diff(u, axis=k, append=u.take([-1], k)) for k in axes])
        lengths = np.linalg.norm(steps, axis=0, keepdims=True) if isotropic else np.abs(steps)
        dual = np.where(lengths > 0, steps / np.where(lengths > 0, lengths, 1), idle)
        return u, lengths.sum(), -sum(np.diff(dual[k], axis=k, prepend=0) for k in axes)

    return at


def denoise(rng, shape, isotropic=False):
    image_at, t = _piecewise_constant(rng, shape, isotropic), 0.5

    def at(shift):
        u, variation, slope = image_at(shift)
        return Instance({"observed": u + t * slope}, t * np.sum(slope**2) / 2 + variation, u)

    def build(observed):
        return jb.Denoise(observed, jb.TotalVariation(isotropic=isotropic), t=t)

    return Family(build, {}, at, "estimate")


def restore(rng, shape):
    """The blur wraps around and is invertible. It has enough entries to go through the FFT."""
    image_at, t, kernel = _piecewise_constant(rng, shape, False), 0.1, np.full((7, 7), 0.3 / 48)
    kernel[3, 3] = 0.7
    gains = fft.rfft2(np.roll(np.pad(kernel, [(0, n - 7) for n in shape]), -3, (0, 1)))

    def at(shift):
        u, variation, slope = image_at(shift)
        noise = t * fft.irfft2(fft.rfft2(slope) / gains.conj(), shape)
        observed = fft.irfft2(fft.rfft2(u) * gains, shape) + noise
        return Instance({"observed": observed}, np.sum(noise**2) / (2 * t) + variation, u)

    def build(observed, kernel):
        return jb.Restore(observed, jb.Convolution(kernel, "wrap"), jb.TotalVariation(), t=t)

    return Family(build, {"kernel": kernel}, at, "estimate")


def front(rng, size):
    """A quadratic Hamiltonian keeps a quadratic datum quadratic."""
    A, (first, change) = _design(rng, *size) / size[0] ** 0.5, rng.normal(size=(2, size[1]))

    def at(shift):
        u = first + shift * change / 4
        slope = A @ u @ A
        return Instance({"x": u + 2 * slope}, u @ slope / 2 + slope @ slope, u)

    def build(A, x):
        return jb.HamiltonJacobi(jb.SquaredNorm(), jb.Composed(jb.SquaredNorm(), A), x=x, t=2)

    return Family(build, {"A": A}, at, "minimizer")


def min_max(rng, size):
    """A strongly convex-concave quadratic, whose saddle point lies inside two boxes."""
    A, points = _design(rng, size, size) / size**0.5, rng.uniform(-0.5, 0.5, (2, 2, size))

    def at(shift):
        x, y = points[0] + shift * points[1] / 4
        p, q = x + A @ y, x @ A - y
        return Instance({"p": p, "q": q}, x @ A @ y + (x @ x - y @ y) / 2 - p @ x - q @ y, x)

    def build(A, p, q):
        def f(x, y):
            return x @ A @ y + (x @ x - y @ y) / 2 - p @ x - q @ y

        like = (jnp.zeros(size, A.dtype),) * 2
        return jb.MinMax(f, jb.Box(-1, 1), jb.Box(-1, 1), like=like)

    return Family(build, {"A": A}, at, "x")
