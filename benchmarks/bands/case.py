"""The problem at any grid size, and a NumPy certificate that shares no code with the library."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

import jaxopt_bregman as jb

ALPHA = np.array([0.7, 0.3])
GAP = 1e-7


def plain_function(omega: Any, x: Any) -> Any:
    return 0.7 * x[2] * jnp.log(x[2] / x[0]) + 0.3 * x[2] * jnp.log(x[2] / x[1])


FUNCTIONALS = {"built-in": lambda: jb.WeightedKL(ALPHA), "plain function": lambda: plain_function}


class Case(NamedTuple):
    grid: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, points: int) -> "Case":
        grid = np.linspace(-5, 5, points)
        normals = np.exp(-((grid - np.array([[-0.5], [0.5], [0]])) ** 2) / 2) / np.sqrt(2 * np.pi)
        return cls(grid, 0.8 * normals, 1.2 * normals)

    @property
    def spacing(self) -> float:
        return 10 / (len(self.grid) - 1)

    def problem(self, functional: str) -> jb.BandProblem:
        return jb.BandProblem(FUNCTIONALS[functional](), self.lower, self.upper, grid=self.grid)

    def upper_bound(self, x: Any) -> float:
        """The objective at x, once that is moved into the bands and given mass 1."""
        x = np.clip(x, self.lower, self.upper)
        excess = x.sum(axis=1, keepdims=True) - 1 / self.spacing
        room = (x - self.lower) * (self.upper - x)
        x = np.clip(x - excess * room / room.sum(axis=1, keepdims=True), self.lower, self.upper)
        if not np.allclose(self.spacing * x.sum(axis=1), 1, rtol=1e-12, atol=0):
            return np.inf
        return self.spacing * ALPHA @ np.log(x[2] / x[:2]) @ x[2]

    def lower_bound(self, x: Any) -> float:
        """The minimum over the bands of the tangent plane at x, which passes through the origin."""
        ratios, bound = np.asarray(x[2] / x[:2]), 0.0
        slopes = [*(-ALPHA[:, None] * ratios), 1 + ALPHA @ np.log(ratios)]
        for slope, low, high in zip(slopes, self.lower, self.upper, strict=True):
            order, spare = np.argsort(slope), 1 / self.spacing - low.sum()
            added = np.diff(np.minimum(np.cumsum((high - low)[order]), spare), prepend=0)
            bound += slope @ low + slope[order] @ added
        return self.spacing * bound
