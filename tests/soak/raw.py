"""Numbers as they come from a spreadsheet or an instrument, in nobody's preferred units."""

import numpy as np

COLUMNS = (
    "ordinary",
    "ordinary",
    "units",
    "units",
    "years",
    "stamps",
    "pressures",
    "polynomial",
    "year powers",
    "parallel",
    "dummies",
    "rare",
    "incomes",
)
LEVELS = ("ordinary", "ordinary", "units", "units", "years", "stamps", "pressures")
SPANS = (600.0, 3600.0, 86_400.0, 3.15e7, 3.15e8)  # Ten minutes to ten years, in seconds.


def pick(rng, options):
    return options[rng.integers(len(options))]


def decades(rng, low, high, shape=None):
    return 10 ** rng.uniform(low, high, shape)


def unit(rng, shape=None):
    return decades(rng, -6, 6, shape)


def level(rng):
    """A kind of measurement, with its origin and its spread."""
    kind = pick(rng, LEVELS)
    origin, spread = {
        "ordinary": (0.0, 1.0),
        "units": (0.0, unit(rng)),
        "years": (2010.0, 6.0),
        "stamps": (1.7e9, pick(rng, SPANS) / 3),
        "pressures": (101_325.0, decades(rng, 1, 3)),
    }[kind]
    return kind, origin, spread


def columns(rng, rows, width):
    """A kind, and a table of that kind with at least three columns."""
    kind, X = pick(rng, COLUMNS), rng.normal(size=(rows, width))
    years = rng.integers(2000, 2021, rows).astype(float)
    match kind:
        case "units":
            X = (X + rng.uniform(0, 3, width)) * unit(rng, pick(rng, (1, width)))
        case "years":
            X[:, 0] = years
        case "stamps":
            X[:, 0] = 1.7e9 + pick(rng, SPANS) * rng.random(rows)
        case "pressures":
            X[:, 0] = 101_325 + decades(rng, 1, 3) * X[:, 0]
            X[:, 1] = 288.15 + 5 * X[:, 1]
        case "polynomial":
            t = rng.uniform(*pick(rng, ((0, 1), (-1, 1), (18, 90))), rows)
            X = t[:, None] ** np.arange(1, width + 1)
        case "year powers":
            degree = pick(rng, (2, 2, 3))
            X[:, :degree] = years[:, None] ** np.arange(1, degree + 1)
        case "parallel":
            X[:, 1] = rng.uniform(0.5, 2) * X[:, 0] + decades(rng, -7, -1) * X[:, 1]
        case "dummies":
            X[:, :3] = np.eye(3)[rng.permutation(rows) % 3]
            X[:, 3:5] = np.c_[rng.uniform(5e3, 1.5e5, rows), years][:, : width - 3]
        case "rare":
            X[:, 0] = rng.permutation(rows) < rng.integers(1, 4)
        case "incomes":
            X[:, :2] = 3e4 * np.exp(rng.uniform(0.5, 2) * X[:, :2])
    return kind, X


def signal(rng, X, *shape):
    """Combinations of the columns with a spread of one. Half lean on their weakest contrasts."""
    basis = (X - X.mean(0)) / np.where(X.std(0) > 0, X.std(0), 1)
    if rng.random() < 0.5:
        left, sizes, _ = np.linalg.svd(basis, full_matrices=False)
        basis = left[:, sizes > 1e-10 * sizes[0]]
    z = basis @ rng.normal(size=(basis.shape[1], *shape))
    return z / z.std(0)


def bell(rng, size, dtype):
    """A Gaussian histogram, whose far tail lies between 1e-5 and underflow in `dtype`."""
    square = (np.arange(size) - rng.uniform(0, size - 1)) ** 2
    depth = rng.uniform(12, -1.05 * np.log(float(np.finfo(dtype).smallest_subnormal)))
    heights = np.exp(-depth * (square - square.min()) / square.max())
    return heights / heights.sum()


def masses(rng, size, dtype):
    """A kind, and a distribution of that kind."""
    kind = pick(rng, ("even", "even", "rare events", "tails"))
    p = bell(rng, size, dtype) if kind == "tails" else rng.dirichlet(np.full(size, 3.0))
    if kind == "rare events":
        p[rng.permutation(size)[: size // 3]] *= decades(rng, -9, -2, size // 3)
    return kind, p / p.sum()
