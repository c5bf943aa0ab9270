"""Between a user's dict of margins and the one vector that solvers see."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .extent import Extent
from .margins import Margins

Key = int | tuple[int, ...]


class Layout(NamedTuple):
    """The axes of each key in the user's order, and the margins with theirs in the table's."""

    axes: dict[Key, tuple[int, ...]]
    rows: Margins

    @classmethod
    def of(cls, table: Array, keys: Iterable[Any], extent: Extent | None = None) -> "Layout":
        """The margins are in the order of their keys, as JAX leaves a dict."""
        axes = {key: key if isinstance(key, tuple) else (key,) for key in sorted(keys)}
        kept = tuple(tuple(sorted(own)) for own in axes.values())
        return cls(axes, Margins(table.shape, kept, table.dtype, extent))

    def join(self, margins: Mapping[Key, Array]) -> Array:
        """The vector of a dict."""
        return self.rows.join(
            [margins[k].transpose(np.argsort(own)) for k, own in self.axes.items()]
        )

    def split(self, vector: Array) -> dict[Key, Array]:
        """The dict of a vector."""
        blocks = self.rows.split(vector)
        return {
            key: jnp.squeeze(blocks[k], self.rows.summed(k)).transpose(np.argsort(np.argsort(own)))
            for k, (key, own) in enumerate(self.axes.items())
        }
