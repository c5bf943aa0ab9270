"""What is known of where a function and its conjugate are finite, before anything is compiled.

A certificate has stages for points that leave a domain, and each is compiled whether it runs or
not. What is known here spares them. Under jit it follows from types alone, and outside from the
parameters' values too.
"""

import enum
from typing import Any, NamedTuple

import jax
import numpy as np

from ..core.devices import numpy_if_at_hand


class Extent(enum.IntEnum):
    """Where a function is finite. Each level implies those before it."""

    UNKNOWN = 0
    AT_ZERO = 1
    AROUND_ZERO = 2
    EVERYWHERE = 3
    SMOOTH = 4  # The conjugate also reports a positive `modulus`.

    @property
    def is_whole(self) -> bool:
        """Whether the domain is the whole space."""
        return self >= Extent.EVERYWHERE

    def moved(self) -> "Extent":
        """What still holds once the domain has been shifted."""
        return self if self.is_whole else Extent.UNKNOWN


class Extents(NamedTuple):
    """Those of a function and of its conjugate."""

    own: Extent = Extent.UNKNOWN
    conjugate: Extent = Extent.UNKNOWN

    def swapped(self) -> "Extents":
        """As seen from the conjugate, through which a `modulus` may be lost."""
        return Extents(min(self.conjugate, Extent.EVERYWHERE), min(self.own, Extent.EVERYWHERE))


def extents(f: Any) -> Extents:
    """What the method `_extents` of f says. One that is inherited may not hold for a subclass."""
    return f._extents() if "_extents" in vars(type(f)) else Extents()


def range_of(parameter: Any) -> tuple[float, float]:
    """Its least and greatest entry. If it is traced both are NaN, so no comparison is true."""
    if isinstance(parameter, jax.core.Tracer):
        return np.nan, np.nan
    with jax.ensure_compile_time_eval():
        values = numpy_if_at_hand(parameter)
        return (float(values.min()), float(values.max())) if values.size else (np.inf, -np.inf)


def is_positive(parameter: Any) -> bool:
    """Whether all entries are known to be positive, and too large for a product to underflow."""
    return range_of(parameter)[0] > float(np.finfo(np.float32).tiny) ** 0.5


def ball_extent(radius: Any) -> Extent:
    """That of a ball about zero, in any norm."""
    return Extent.AROUND_ZERO if is_positive(radius) else Extent.AT_ZERO
