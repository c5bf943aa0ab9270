"""What a user can say about a channel that is not known exactly."""

import abc
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ....convex.box_ball import BoxBall
from ....convex.function import ConvexFunction
from ....convex.sets import Ball, Box, Simplex
from ....convex.validation import as_function
from ....core.arrays import as_float, as_spread
from ....core.checks import Check, no_nan, non_negative
from ..distributions import normalised, row_sums, safe_log, stochastic
from . import validity
from .adversary import Adversary
from .mixtures import Affine, Compound
from .regions import Region, region_of
from .rows import Intervals, KLBalls


class Uncertainty(eqx.Module):
    """A set of channels, stated in relation to the problem's own `channel`."""

    @abc.abstractmethod
    def prepared(self, channel: Array) -> Self:
        """With arrays of the right shapes, in the precision of the channel."""

    @abc.abstractmethod
    def checks(self, channel: Array) -> list[Check]:
        """Conditions on the values."""

    @abc.abstractmethod
    def adversary(self, channel: Array) -> Adversary:
        """The player who picks from the set, for a channel whose rows sum to one."""


class AffineUncertainty(Uncertainty):
    """The channels `channel + Σ ξₛ·perturbations[s]`, for ξ `within` a set.

    Args:
        perturbations: Of shape (S, inputs, outputs), or one matrix. Each row sums to zero.
        within: A `Box`, a `Ball`, a `BoxBall` or the `Simplex`.
    """

    perturbations: Any
    within: ConvexFunction = eqx.field(default_factory=Box)

    def prepared(self, channel: Array) -> Self:
        if type(self.within) not in (Box, Ball, BoxBall, Simplex):
            raise TypeError(f"within must be a Box, Ball, BoxBall or Simplex, not {self.within!r}.")
        perturbations = _as_stack("perturbations", self.perturbations, channel)
        like = jax.ShapeDtypeStruct(perturbations.shape[:1], channel.dtype)
        return type(self)(perturbations, as_function("within", self.within, like, channel.dtype))

    def checks(self, channel: Array) -> list[Check]:
        return validity.affine(channel, self.perturbations, self.within)

    def adversary(self, channel: Array) -> Adversary:
        region = region_of(self.within, jnp.zeros(len(self.perturbations), channel.dtype))
        if isinstance(self.within, Simplex):
            # As a hull, an entry that is zero at every vertex does not depend on Σξ being one.
            vertices = channel[None] + self.perturbations
            return _hull(region, normalised(jnp.where(vertices < 0, 0, vertices)))
        return Affine(region, channel, self.perturbations, row_sums(self.perturbations))


class _Listed(Uncertainty):
    channels: Any

    def prepared(self, channel: Array) -> Self:
        return type(self)(_as_stack("channels", self.channels, channel))

    def checks(self, channel: Array) -> list[Check]:
        return stochastic("channels", self.channels)

    def _members(self, channel: Array) -> tuple[Region, Array]:
        members = jnp.concatenate([channel[None], normalised(self.channels)])
        return _simplex(members[:, 0, 0]), members


class HullUncertainty(_Listed):
    """All mixtures of the problem's channel and the `channels`, of shape (K, inputs, outputs)."""

    def adversary(self, channel: Array) -> Adversary:
        return _hull(*self._members(channel))


class FiniteUncertainty(_Listed):
    """The problem's channel or one of these `channels`, and no mixture: the compound channel."""

    def adversary(self, channel: Array) -> Adversary:
        region, members = self._members(channel)
        return Compound(region, members, -row_sums(members * safe_log(members)))


class IntervalUncertainty(Uncertainty):
    """Every channel between `lower` and `upper`, entry by entry. The problem's own must be one.

    Each is a number or a matrix. They may reach outside [0, 1], so `channel - 0.01` will do.
    """

    lower: Any
    upper: Any

    def prepared(self, channel: Array) -> Self:
        def bound(name: str, value: Any) -> Array:
            array = as_float(name, value, channel.dtype)
            if array.shape not in ((), channel.shape):
                raise ValueError(
                    f"{name} must be a number or have the channel's shape, {channel.shape}, "
                    f"but has shape {array.shape}."
                )
            return array

        return type(self)(bound("lower", self.lower), bound("upper", self.upper))

    def checks(self, channel: Array) -> list[Check]:
        numbers = [no_nan("lower", self.lower), no_nan("upper", self.upper)]
        return numbers + validity.between(channel, self.lower, self.upper)

    def adversary(self, channel: Array) -> Adversary:
        # The checks let the channel be outside by rounding. The intervals grow to hold it.
        lower = jnp.where(self.lower > 0, self.lower, jnp.zeros_like(channel))
        upper = jnp.where(self.upper < 2, self.upper, jnp.full_like(channel, 2))
        lower -= jax.lax.stop_gradient(jnp.maximum(lower - channel, 0))
        upper += jax.lax.stop_gradient(jnp.maximum(channel - upper, 0))
        return Intervals(_simplex(channel[0]), channel, lower, upper)


class KLUncertainty(Uncertainty):
    """Every channel whose row r has D(r ‖ the problem's row) <= `radius`, in nats.

    The radius is one number, or one per row. Zeros of the channel stay zero.
    """

    radius: Any

    def prepared(self, channel: Array) -> Self:
        rows = len(channel)
        return type(self)(as_spread("radius", self.radius, rows, channel.dtype, "row of channel"))

    def checks(self, channel: Array) -> list[Check]:
        return [non_negative("radius", self.radius)]

    def adversary(self, channel: Array) -> KLBalls:
        return KLBalls(_simplex(channel[0]), channel, jnp.broadcast_to(self.radius, len(channel)))


def _hull(region: Region, members: Array) -> Affine:
    return Affine(region, jnp.zeros_like(members[0]), members, jnp.zeros_like(members[..., 0]))


def _simplex(like: Array) -> Region:
    return region_of(Simplex(), jnp.zeros_like(like))


def _as_stack(name: str, value: Any, channel: Array) -> Array:
    if isinstance(value, np.ndarray) and value.shape == channel.shape:
        value = value[None]  # JAX would compile this.
    stack = as_float(name, value, channel.dtype)
    if stack.shape[-2:] != channel.shape or stack.ndim > 3 or stack.size == 0:
        raise ValueError(
            f"{name} must be one or more matrices of the channel's shape, {channel.shape}, "
            f"but has shape {stack.shape}."
        )
    return stack.reshape(-1, *channel.shape)
