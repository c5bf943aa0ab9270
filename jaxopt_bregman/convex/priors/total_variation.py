"""Total variation on a grid of any dimension (Rudin, Osher and Fatemi, 1992)."""

import dataclasses
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...core.arrays import as_float
from ...core.checks import Check, each_array, non_negative
from .composite import Composite
from .grid import Differences, EachEdge, EachPixel, EdgeNorm, Edges, split_weights, tails


class TotalVariation(Composite):
    """The sum of the differences between neighbours in a signal, an image or a volume.

    Args:
        weights: A number; an array with a weight for the edges that leave each pixel; or a tuple
            with an entry for each axis, which is a number or is shaped like `np.diff` along it.
            Arrays may leave out the channel axis.
        isotropic: Sum the Euclidean norms of the pixels' weighted forward differences. The default
            sums their absolute values, each pair of neighbours once.
        channel_axis: An axis along which no differences are taken.
        couple_channels: Let the isotropic norm run over the channels too, so that they share edges.
    """

    weights: Any = 1.0
    _: dataclasses.KW_ONLY
    isotropic: bool = eqx.field(default=False, static=True)
    channel_axis: int | None = eqx.field(default=None, static=True)
    couple_channels: bool = eqx.field(default=False, static=True)

    is_finite: ClassVar[bool] = True

    def __check_init__(self) -> None:
        if self.couple_channels and (self.channel_axis is None or not self.isotropic):
            raise ValueError("couple_channels needs isotropic=True and a channel_axis.")

    def prepared(self, name: str, like: Array) -> Self:
        channel, name = self.channel_axis, f"{name}.weights"
        if channel is not None and not -like.ndim <= channel < like.ndim:
            raise ValueError(f"channel_axis is {channel}, but the data have shape {like.shape}.")
        channel = None if channel is None else channel % like.ndim
        axes = [axis for axis in range(like.ndim) if axis != channel]
        if all(like.shape[axis] == 1 for axis in axes):
            raise ValueError(f"Total variation needs two pixels, but the shape is {like.shape}.")

        def checked(name: str, value: Any, shorter: int | None) -> Array:
            array = as_float(name, value, like.dtype)
            full = tuple(size - (axis == shorter) for axis, size in enumerate(like.shape))
            if array.shape not in ((), full, tuple(full[axis] for axis in axes)):
                raise ValueError(
                    f"{name} must be a number or have shape {full}, but has shape {array.shape}."
                )
            return array

        given = self.weights
        if not isinstance(given, tuple) and len(axes) == 1:
            edges = like.shape[axes[0]] - 1
            given = (given,) if as_float(name, given).shape == (edges,) else given
        if not isinstance(given, tuple):
            weights: Any = checked(name, given, None)
        elif len(given) == len(axes):
            weights = tuple(checked(f"{name}[{k}]", given[k], a) for k, a in enumerate(axes))
        else:
            raise ValueError(f"{name} has {len(given)} entries, but there are {len(axes)} axes.")
        return dataclasses.replace(self, weights=weights, channel_axis=channel)

    def checks(self, name: str) -> list[Check]:
        return each_array(non_negative, f"{name}.weights", self.weights)

    def parts(self, like: Array) -> tuple[EdgeNorm, Differences]:
        axes = self.axes(like)
        differences = Differences(like.shape, like.dtype, axes)
        if not self.isotropic:
            return EachEdge(self.edge_weights(like)), differences
        coupled = self.channel_axis if self.couple_channels else None
        if not isinstance(self.weights, tuple) and (
            coupled is None or self.weights.ndim < like.ndim
        ):
            return EachPixel(self._with_channel(self.weights, like), axes, coupled), differences
        weights = self.edge_weights(like, spread=True)
        largest, shares = split_weights(weights, axes, coupled)
        return EachPixel(largest, axes, coupled), dataclasses.replace(differences, factors=shares)

    def axes(self, like: Array) -> tuple[int, ...]:
        """Those that have edges."""
        return tuple(k for k, size in enumerate(like.shape) if k != self.channel_axis and size > 1)

    def edge_weights(self, like: Array, *, spread: bool = False) -> Edges:
        """For each of the `axes`, weights that broadcast to its edges, or are `spread` out."""

        def along(axis: int) -> Array:
            if isinstance(self.weights, tuple):
                index = axis - (self.channel_axis is not None and self.channel_axis < axis)
                weights = self._with_channel(self.weights[index], like)
            else:
                weights = self._with_channel(self.weights, like)
                weights = tails(weights, axis) if weights.ndim else weights
            shape = np.subtract(like.shape, np.arange(like.ndim) == axis)
            return jnp.broadcast_to(weights, tuple(shape)) if spread else weights

        return tuple(map(along, self.axes(like)))

    def _with_channel(self, weights: Array, like: Array) -> Array:
        if self.channel_axis is None or weights.ndim in (0, like.ndim):
            return weights
        return jnp.expand_dims(weights, self.channel_axis)
