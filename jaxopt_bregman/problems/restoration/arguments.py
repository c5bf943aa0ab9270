"""Taking in the arguments of `Restore`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...convex.function import ConvexFunction
from ...convex.priors.composite import Composite, Prior, as_prior
from ...convex.validation import as_operator, in_precision, spaces
from ...core.arrays import as_float, as_limits
from ...core.compilation import shapes_of
from ...numerics.operators import LinearOperator
from .convolution import Convolution
from .mask import Mask


def as_fitting(operator: Any, observed: Array, prior: Any) -> tuple[LinearOperator, Array]:
    """The operator for these data, and zeros that it takes."""
    channel = getattr(prior, "channel_axis", None)

    def with_channel(array: Any) -> Any:
        fits = channel is not None and -observed.ndim <= channel < observed.ndim == array.ndim + 1
        return jnp.expand_dims(array, channel) if fits and channel is not None else array

    if type(operator) is Convolution:
        kernel = as_float("kernel", with_channel(operator.kernel), observed.dtype)
        operator = Convolution(kernel, operator.boundary, shape=observed.shape)
    elif type(operator) is Mask:
        known = with_channel(operator.known)
        if known is not operator.known:
            known = jnp.repeat(known, observed.shape[channel], channel)  # type: ignore[index]
        if known.shape != observed.shape:
            raise ValueError(
                f"known must have the shape of observed, {observed.shape}, but has shape "
                f"{operator.known.shape}."
            )
        operator = in_precision("operator", Mask(known), observed.dtype)
    else:
        operator = in_precision("operator", as_operator("operator", operator), observed.dtype)
    source, image = shapes_of(spaces, operator)
    if image != jax.ShapeDtypeStruct(observed.shape, observed.dtype) or not hasattr(
        source, "shape"
    ):
        raise ValueError(
            f"operator must map one array to one like observed, of shape {observed.shape} in "
            f"{observed.dtype}, but maps {_spelt(source)} to {_spelt(image)}. "
            "A plain array stands for a matrix: wrap a kernel in Convolution, and a mask in Mask."
        )
    return operator, as_float("operator", np.zeros(source.shape), observed.dtype)


def _spelt(space: Any) -> Any:
    return jax.tree.map(lambda x: f"{x.dtype}{list(x.shape)}", space)


def as_convex_prior(prior: Any, like: Array) -> ConvexFunction | Composite:
    """The argument `prior`."""
    if isinstance(prior, Prior) and not isinstance(prior, Composite):
        raise TypeError(
            f"prior must be convex, such as TotalVariation(), but is a {type(prior).__name__}."
        )
    return as_prior("prior", prior, like)


def as_bounds(bounds: Any, like: Array) -> tuple[Array, Array] | None:
    """The argument `bounds`."""
    if bounds is None:
        return None
    low, high = (as_float("bounds", x, like.dtype) for x in as_limits("bounds", bounds))
    if {low.shape, high.shape} - {(), like.shape}:
        raise ValueError(
            f"bounds must be numbers or have the shape of the estimate, {like.shape}, but have the "
            f"shapes {low.shape} and {high.shape}."
        )
    return low, high
