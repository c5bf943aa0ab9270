"""Random data that both precisions hold exactly, and powers of two to scale them by.

A family's `draw(rng, flaw, shape)` makes a problem of unit scale, and finds its optimum without the
library. It returns a function from a `Scale` to an `Instance`: the same problem in other units.
"""

from typing import NamedTuple

import numpy as np

FLAWS = (
    "none",
    "duplicate rows",
    "duplicate columns",
    "zero row",
    "zero column",
    "constant column",
    "rank one",
    "constant",
    "zero",
)
WIDEST = 27  # 2²⁷ is 1.3e8.


class Instance(NamedTuple):
    arrays: dict
    optimum: float
    unit: float  # What max(1, |optimum|) of the unit-scale problem has become.
    terms: float = 0.0  # The size of the objective's terms, where they are larger and cancel.

    @classmethod
    def scaled(cls, arrays, optimum, factor=1.0, terms=0.0):
        """For a law that multiplies the objective by `factor`."""
        return cls(arrays, factor * optimum, factor * max(1, abs(optimum)), factor * abs(terms))


class Scale(NamedTuple):
    """Draws powers of two with exponents up to ±reach, and half of the time at an end."""

    rng: np.random.Generator
    reach: int

    def __call__(self):
        ends = self.rng.random() < 0.5
        return 2.0 ** self.rng.choice([-self.reach, self.reach] if ends else self._exponents)

    def each(self, size):
        """One for each row or column: all the same, or all different."""
        mixed = self.rng.random() < 0.5
        return 2.0 ** self.rng.choice(self._exponents, size) if mixed else np.full(size, self())

    def shift(self):
        """A constant to add to data of unit scale, which leaves them exact in float32."""
        return self.rng.choice([0, 0, 2.0 ** (self.reach // 2)]) if self.reach else 0.0

    @property
    def _exponents(self):
        return np.arange(-self.reach, self.reach + 1)


def uniform(rng, low, high, shape=()):
    """Multiples of 1/32, whose sums and products are exact too."""
    return rng.integers(round(32 * low), round(32 * high), shape, endpoint=True) / 32


def distribution(rng, size):
    """Positive multiples of 1/64 that sum to one."""
    return (1 + rng.multinomial(64 - size, rng.dirichlet(np.ones(size)))) / 64


def matrix(rng, flaw, shape, low=-2.0, high=2.0):
    x = uniform(rng, low, high, shape)
    match flaw:
        case "duplicate rows":
            x[len(x) // 2 :] = x[0]
        case "duplicate columns":
            x[:, -1] = x[:, 0]
        case "zero row":
            x[-1] = 0
        case "zero column":
            x[:, 0] = 0
        case "constant column":
            x[:, -1] = 0.75
        case "rank one":
            x = np.multiply.outer(rng.choice([0.5, 1, 2], len(x)), x[0])
        case "constant":
            x[:] = 0.75
        case "zero":
            x[:] = 0
    return x
