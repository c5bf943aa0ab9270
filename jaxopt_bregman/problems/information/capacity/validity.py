"""Checking that a set of channels holds nothing but channels."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ....convex.box_ball import BoxBall
from ....convex.function import ConvexFunction
from ....convex.sets import Box, Simplex
from ....convex.validation import function_checks
from ....core.checks import Check, each_array, entries, finite
from ....core.control_flow import when
from ..distributions import row_name, row_sums, sum_tolerance, worst


def affine(channel: Array, perturbations: Array, within: Any) -> list[Check]:
    """The set is bounded and not empty, and every point of it gives a channel."""
    checks = [finite("perturbations", perturbations), *function_checks("within", within)]
    if isinstance(within, BoxBall):
        checks += [finite("within.radius", jnp.asarray(within.radius))]
        checks += [within.meeting("within", perturbations[:, 0, 0])]
    else:
        checks += each_array(finite, "within", within)
    if isinstance(within, Simplex):
        cost = jnp.asarray(within.cost)
        checks += [entries("within.cost", cost, cost == 0, "zero")]
    return [*checks, _sums_to_zero(perturbations), _stays_positive(channel, perturbations, within)]


def _sums_to_zero(perturbations: Array) -> Check:
    sums = row_sums(perturbations)
    size = jnp.maximum(row_sums(jnp.abs(perturbations)), 1)
    errors = jnp.abs(sums) / size

    def explain() -> str:
        index = worst(errors)
        return (
            "Each row of a perturbation must sum to 0, so that the channel's still sum to 1, but "
            f"{row_name('perturbations', index)} sums to {sums[index]:.3g}."
        )

    return Check(jnp.all(errors <= sum_tolerance(perturbations)), explain)


def _stays_positive(channel: Array, perturbations: Array, within: Any) -> Check:
    def least(region: ConvexFunction) -> Array:
        falls = jax.vmap(lambda column: region.conjugate(-column), in_axes=1)
        return channel - falls(perturbations.reshape(len(perturbations), -1)).reshape(channel.shape)

    limit = -sum_tolerance(channel) * channel - 8 * jnp.finfo(channel.dtype).eps
    if isinstance(within, BoxBall):  # Its box is far quicker to try, and often enough.
        rough = least(Box(within.lower, within.upper))
        lowest = when(jnp.any(rough < limit), lambda: least(within), rough)
    else:
        lowest = least(within)

    def explain() -> str:
        row, column = worst(limit - lowest)
        return (
            f"The perturbations leave the simplex: in row {row}, entry {column} of the channel is "
            f"{channel[row, column]:.7g} and can fall to {lowest[row, column]:.3g}. "
            "Shrink the perturbations or `within`."
        )

    return Check(jnp.all(lowest >= limit), explain)


def between(channel: Array, lower: Array, upper: Array) -> list[Check]:
    """The intervals hold the channel, and so are not empty."""

    def side(name: str, bound: Array, sign: int) -> Check:
        excess = sign * (bound - channel) - sum_tolerance(channel) * channel

        def explain() -> str:
            row, column = worst(excess)
            given = np.broadcast_to(bound, channel.shape)[row, column]
            return (
                f"The intervals must hold the channel, but in row {row}, entry {column} is "
                f"{channel[row, column]:.7g} and {name} is {given:.7g}."
            )

        return Check(jnp.all(excess <= 0), explain)

    return [side("lower", lower, 1), side("upper", upper, -1)]
