"""Bands from a nominal density or from samples."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import rel_entr
from jax.typing import ArrayLike

from ...core.arrays import as_float, as_scalar
from ...core.checks import entries, finite, non_negative, vetted
from ...core.compilation import compiled
from ...core.problem import constant
from ...numerics.roots import bracket_root


class Band(NamedTuple):
    """The two ends of one band or of several. Unpack it: `BandProblem(f, *band, grid=grid)`."""

    lower: Array
    upper: Array


def scaled_band(nominal: Any, lower: ArrayLike, upper: ArrayLike) -> Band:
    """The densities between `lower` and `upper` times `nominal`.

    `nominal` is one density or has one per row. Each factor is one number, or one per row.
    """
    nominal = as_float("nominal", nominal)
    low, high = _per_row("lower", lower, nominal), _per_row("upper", upper, nominal)
    checks = [
        non_negative("nominal", nominal),
        entries("lower", low, (low >= 0) & (low <= 1), "a factor from 0 to 1"),
        entries("upper", high, high >= 1, "a factor of at least 1"),
    ]
    unbounded = jnp.isinf(high)  # Kept out of the product, where it would meet zeros.
    top = jnp.where(
        _spread(unbounded, nominal), jnp.inf, _times(jnp.where(unbounded, 1, high), nominal)
    )
    return vetted(Band(_times(low, nominal), top), checks)


def contamination_band(nominal: Any, epsilon: ArrayLike) -> Band:
    """Huber's ε-contamination: (1 − epsilon)·nominal plus epsilon times any density.

    `nominal` is one density or has one per row. `epsilon` is one number, or one per row.
    """
    nominal = as_float("nominal", nominal)
    epsilon = _per_row("epsilon", epsilon, nominal)
    checks = [
        non_negative("nominal", nominal),
        entries("epsilon", epsilon, (epsilon >= 0) & (epsilon <= 1), "from 0 to 1"),
    ]
    return vetted(Band(_times(1 - epsilon, nominal), jnp.full_like(nominal, jnp.inf)), checks)


def confidence_band(
    samples: Any, grid: Any, *, level: ArrayLike = 0.95, bandwidth: ArrayLike | None = None
) -> Band:
    """A band around the Gaussian kernel estimate from independent scalar `samples`.

    With probability at least `level`, at any sample size, it holds the true density smoothed by
    that kernel at all points of `grid` at once. The guarantee assumes a `bandwidth` fixed in
    advance; the default is Silverman's rule, which looks at the samples.

    `samples` is a vector, or a list of vectors of any lengths for one band each. There is no
    gradient.
    """
    grid = as_float("grid", grid)
    if isinstance(samples, list | tuple) and samples and jnp.ndim(samples[0]) == 1:
        bands = [confidence_band(s, grid, level=level, bandwidth=bandwidth) for s in samples]
        return Band(*(jnp.stack(ends) for ends in zip(*bands, strict=True)))
    samples, level = as_float("samples", samples, grid.dtype), as_scalar("level", level, grid.dtype)
    for name, vector in {"samples": samples, "grid": grid}.items():
        if vector.ndim != 1 or len(vector) < 2:
            raise ValueError(f"{name} must be a vector of 2 or more, but has shape {vector.shape}.")
    width = (
        _silverman(samples) if bandwidth is None else as_scalar("bandwidth", bandwidth, grid.dtype)
    )
    covered = (samples >= grid.min()) & (samples <= grid.max())
    checks = [
        finite("grid", grid),
        finite("samples", samples),
        entries("samples", samples, covered, "within the range of the grid"),
        entries("level", level, (level > 0) & (level < 1), "between 0 and 1"),
        entries("bandwidth", width, jnp.isfinite(width) & (width > 0), "positive"),
    ]
    return vetted(_kernel_band(*constant((samples, grid, level, width))), checks)


@compiled
def _kernel_band(samples: Array, grid: Array, level: Array, width: Array) -> Band:
    """The estimate over the kernel's peak is a mean of variables in [0, 1], so Hoeffding's (1963)
    relative-entropy bound applies. A union bound joins both sides of all points."""

    def kernel_mean(point: Array) -> Array:
        return jnp.mean(jnp.exp(-(((samples - point) / width) ** 2) / 2))

    mean = jax.lax.map(kernel_mean, grid, batch_size=64)
    allowance = jnp.log(2 * len(grid) / (1 - level)) / len(samples)

    def end(sign: int, lower: Array, upper: Array) -> Array:
        def excess(p: Array) -> tuple[Array, Array]:
            entropy = rel_entr(mean, p) + rel_entr(1 - mean, 1 - p)
            return sign * (entropy - allowance), jnp.abs(p - mean) / (p * (1 - p))

        return bracket_root(excess, lower, upper, (lower + upper) / 2, 1e-6 * allowance).x

    peak = 1 / (width * (2 * jnp.pi) ** 0.5)
    return Band(
        peak * end(-1, jnp.zeros_like(mean), mean), peak * end(1, mean, jnp.ones_like(mean))
    )


@compiled
def _silverman(samples: Array) -> Array:
    low, high = jnp.quantile(samples, jnp.array([0.25, 0.75], samples.dtype))
    deviation = jnp.std(samples, ddof=1)
    spread = jnp.where(high > low, jnp.minimum(deviation, (high - low) / 1.34), deviation)
    return 0.9 * spread * len(samples) ** -0.2


def _per_row(name: str, value: ArrayLike, nominal: Array) -> Array:
    factor = as_float(name, value, nominal.dtype)
    if nominal.ndim not in (1, 2) or factor.shape not in ((), nominal.shape[:-1]):
        raise ValueError(
            f"nominal must hold one density or one per row, and {name} one number or one per row, "
            f"but they have shapes {nominal.shape} and {factor.shape}."
        )
    return factor


def _spread(per_row: Array, nominal: Array) -> Array:
    return jnp.broadcast_to(per_row[..., None], nominal.shape)


def _times(per_row: Array, nominal: Array) -> Array:
    return _spread(per_row, nominal) * nominal
