"""The operator of inpainting."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ...core.arrays import as_float
from ...core.devices import numpy_if_at_hand
from ...core.dlpack import imported
from ...numerics.operators import LinearOperator


class Mask(LinearOperator):
    """Keeps the pixels that are known, and sets the others to zero.

    Args:
        known: An array of booleans, or of zeros and ones. In `Restore` it may leave out the prior's
            channel axis, and `observed` may hold anything where it is false, NaN included.
    """

    known: Array
    _zero: Array  # It carries the precision.

    def __init__(self, known: Any) -> None:
        if not isinstance(known, jax.core.Tracer):
            known = numpy_if_at_hand(imported(known))
            with jax.ensure_compile_time_eval():
                if known.dtype != bool and not ((known == 0) | (known == 1)).all():
                    raise ValueError("known must hold only True and False, or only 1 and 0.")
        self.known = jnp.asarray(known.astype(bool))
        self._zero = as_float("known", 0.0)

    def apply(self, x: Array) -> Array:
        return jnp.where(self.known, x, 0)

    def adjoint(self, y: Array) -> Array:
        return self.apply(y)

    def input_zeros(self) -> Array:
        return jnp.zeros(self.known.shape, self._zero.dtype)

    def norm(self, source: float = 2, target: float = 2) -> Array:
        return jnp.ones_like(self._zero) if source <= target else super().norm(source, target)
