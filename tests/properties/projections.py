"""Projections, tables, Young programmes and density bands, with their scaling laws."""

import numpy as np

import jaxopt_bregman as jb
from tests.problems.bands import reference as bands
from tests.problems.projection import reference as projections
from tests.properties.draws import Instance, distribution, matrix, uniform


def projection(rng, flaw, shape, *, terms=projections.kl, degree=1, intervals=False):
    """The divergence with these `terms` is homogeneous of that `degree`."""
    A, (reference, x) = matrix(rng, flaw, shape), uniform(rng, 0.25, 2, (2, shape[1]))
    sides, limits = {"b": A @ x}, {}
    if intervals:
        below, above = rng.choice([0, 0.25, np.inf], (2, len(A)))
        sides = {"lower": A @ x - below, "upper": A @ x + above}
        limits = {"bounds": np.stack([x / 2, x + 0.25])}
    optimum = projections.minimum(terms, reference, A, **sides, **limits)

    def rescaled(scale):
        s, rows = scale(), scale.each(len(A))
        new = {"reference": s * reference, "A": rows[:, None] * A}
        new |= {name: s * rows * side for name, side in sides.items()}
        new |= {name: s * limit for name, limit in limits.items()}
        return Instance.scaled(new, optimum, s**degree)

    return rescaled


def build_scaling(table, rows, columns):
    return jb.MatrixScaling(table, {0: rows, 1: columns})


def scaling(rng, flaw, shape):
    table = matrix(rng, flaw, shape, 0.25, 2)
    table *= rng.random(shape) >= rng.choice([0, 0.3])
    margins = projections.margins_of(uniform(rng, 0.25, 2, shape) * (table > 0), [0, 1])
    optimum = projections.table_minimum(table, margins) if table.any() else 0.0
    # Σ x log(x/table), at an x that no factor on a row of the table changes.
    entropy = optimum + margins[0].sum() - table.sum()

    def rescaled(scale):
        s, rows = scale(), scale.each(len(table))
        new = {"table": rows[:, None] * table, "rows": s * margins[0], "columns": s * margins[1]}
        parts = np.append(new["rows"] * (np.log(s / rows) - 1), [s * entropy, new["table"].sum()])
        return Instance(new, parts.sum(), s * max(1, optimum), np.abs(parts).sum())

    return rescaled


def build_young(A, x_hat, z_hat, c, *, closed_forms):
    forms = {"psi": lambda z: c / z} if closed_forms else {}
    return jb.YoungProgram(A, x_hat, z_hat, phi=lambda x: c / x, **forms)


def young(rng, flaw, shape):
    """With φ = c/x, the inaccuracy is c times the Itakura-Saito divergence from c/z."""
    A, (x_hat, z_hat) = matrix(rng, flaw, shape), uniform(rng, 0.5, 2, (2, shape[1]))
    optimum = projections.minimum(projections.itakura_saito, 1 / z_hat, A, A @ x_hat)

    def rescaled(scale):
        s, z, rows = scale(), scale(), scale.each(len(A))
        new = {"A": rows[:, None] * A, "x_hat": s * x_hat, "z_hat": z * z_hat, "c": s * z}
        return Instance.scaled(new, optimum, s * z)

    return rescaled


def _bands(rng, flaw, shape):
    """For weights of one. A flaw of a matrix stands for a like one of the bands."""
    nominal = np.stack([distribution(rng, shape[1]) for _ in range(shape[0])])
    if flaw in ("duplicate rows", "rank one"):
        nominal[:] = nominal[0]
    if flaw == "zero column" and shape[1] > 1:
        nominal[:, 1] += nominal[:, 0]
        nominal[:, 0] = 0
    lower, upper = (nominal * uniform(rng, *ends, shape) for ends in ((0.5, 0.9), (1.1, 1.5)))
    match flaw:
        case "zero row":
            lower[-1] = 0
        case "duplicate columns":
            lower[0] = upper[0] = nominal[0]
        case "constant column":
            upper[0] = nominal[0]
        case "constant":
            upper[:] = np.inf
        case "zero":
            lower[:], upper[:] = 0, np.inf
    return lower, upper


def build_bands(lower, upper, weights, *, f, **parameters):
    grid = np.arange(len(weights))
    return jb.BandProblem(f(**parameters), lower, upper, grid=grid, weights=weights)


def band(rng, flaw, shape, *, integrand, parameter=None, size=0):
    """f is homogeneous in the densities, and linear in its `parameter`, which has this size."""
    lower, upper = _bands(rng, flaw, shape)
    given = {parameter: uniform(rng, 0.25, 1, size)} if parameter else {}
    used = upper.any(axis=0)
    terms = integrand(*given.values()) if given else integrand
    optimum = bands.minimum(terms, lower[:, used], upper[:, used], np.ones(used.sum()))

    def rescaled(scale):
        weights, s = scale.each(shape[1]), scale() if given else 1.0
        new = {"lower": lower / weights, "upper": upper / weights, "weights": weights}
        return Instance.scaled(new | {name: s * x for name, x in given.items()}, optimum, s)

    return rescaled


def own_chi_squared(factor):
    """A user's f, which the library differentiates."""
    return lambda omega, x: factor[0] * (x[0] - x[1]) ** 2 / (x[0] + x[1])
