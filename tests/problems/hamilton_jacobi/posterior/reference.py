"""Posterior moments by plain quadrature in NumPy and SciPy."""

import numpy as np
from scipy.integrate import quad


def on_a_line(f, x, t, epsilon, lower=-40.0, upper=40.0, kinks=(0.0,)):
    """The mean, the variance and S_ε of one entry."""

    def energy(u):
        return (u - x) ** 2 / (2 * t) + f(u)

    grid = np.linspace(lower, upper, 20001)[1:-1]
    peak = grid[np.argmin(energy(grid))]
    points = [point for point in (*kinks, peak - 0.9, peak + 0.9) if lower < point < upper]

    def moment(k):
        def density(u):
            return (u - peak) ** k * np.exp((energy(peak) - energy(u)) / epsilon)

        return quad(density, lower, upper, points=points, epsabs=1e-13, epsrel=1e-11, limit=200)[0]

    mass, first, second = map(moment, range(3))
    value = energy(peak) - epsilon * np.log(mass / np.sqrt(2 * np.pi * t * epsilon))
    return peak + first / mass, second / mass - (first / mass) ** 2, value


def on_a_grid(prior, x, t, epsilon, points=29):
    """The means and variances of up to four entries. `prior` takes an array with one more axis."""
    reach = 4.5 * np.sqrt(t * epsilon)
    line = np.linspace(x.min() - reach, x.max() + reach, points)
    # Offsets keep the nodes off the kinks where two entries are equal.
    lines = (line + (line[1] - line[0]) * k / x.size for k in range(x.size))
    u = np.stack(np.meshgrid(*lines, indexing="ij")).reshape(*x.shape, -1)
    energy = np.sum((u - x[..., None]) ** 2, axis=tuple(range(x.ndim))) / (2 * t) + prior(u)
    weights = np.exp((energy.min() - energy) / epsilon)
    mean = u @ weights / weights.sum()
    return mean, (u - mean[..., None]) ** 2 @ weights / weights.sum()
