"""What a case is: a seeded source of problems of one shape, and a judge of their answers."""

import dataclasses
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

WIDE = np.longdouble
WIDE_EPS = float(np.finfo(WIDE).eps)


class Truth(NamedTuple):
    """What a judge knows of one problem. The functions take the library's `params`."""

    low: float = -np.inf
    high: float = np.inf
    solvable: bool = True  # False unless the optimum is known to be finite and attained.
    condition: float = 1.0  # Of the stored data: see `judges.conditioning`.
    objective: Callable | None = None  # Its value, and how far rounding the params can move that.
    violation: Callable | None = None  # The largest, relative to the size of a constraint's terms.
    distance: Callable | None = None  # From the minimiser, as the least excess value that it costs.
    unit: float | None = None  # The yardstick for `distance`, if it is not the solution's own.
    has_value: bool = True  # False for a layer that promises its output and no particular value.


class Draw(NamedTuple):
    """One problem. `hints` tell the judge where to look, and are never taken on trust."""

    kind: str
    arrays: dict
    hints: dict | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Case:
    """Problems that share one compiled program in each precision."""

    name: str
    generate: Callable  # (rng, dtype) -> Draw.
    solve: Callable  # (**arrays) -> Solution, at the default settings.
    judge: Callable  # (eps, **arrays in extended precision, **hints) -> Truth.
    tols: tuple[float, float] = (1e-4, 1e-6)  # The documented defaults in float32 and float64.

    def draw(self, seed, dtype):
        """The problem with this seed, rounded to `dtype`."""
        rng = np.random.default_rng([zlib.crc32(self.name.encode()), seed])
        with np.errstate(under="ignore"):
            kind, arrays, hints = self.generate(rng, np.dtype(dtype))
            return Draw(kind, {k: np.asarray(x, dtype) for k, x in arrays.items()}, hints)

    def truth(self, draw):
        """What the judge finds for the data as they are stored."""
        eps = float(np.finfo(next(iter(draw.arrays.values())).dtype).eps)
        arrays = {name: x.astype(WIDE) for name, x in draw.arrays.items()}
        with np.errstate(all="ignore"):
            return self.judge(eps, **arrays, **(draw.hints or {}))

    def tol(self, dtype):
        return self.tols[np.dtype(dtype) == np.float64]
