"""The user's own f(omega, x), written for one point and mapped over the grid."""

import abc
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ...core.checks import Check
from ...core.closure import Closure
from ...core.control_flow import when
from ...numerics.algebra import across
from .bands import Bands, Densities, PerDensity
from .functional import Integrand


class BandFunctional(Integrand):
    """Subclass this to give a convex f its own derivatives or closed-form inverses.

    It is an Equinox module: declare parameters as fields, and those that are arrays get gradients.
    In every method `omega` is one point of the grid and `x` holds the N densities there.
    """

    @abc.abstractmethod
    def __call__(self, omega: Array, x: Array) -> Array:
        """The value of f."""

    def derivatives(self, omega: Array, x: Array) -> Array:
        """The N partial derivatives. At a kink they must form one joint subgradient."""
        # Autodiff may mix its branches exactly on a kink such as x[0] == x[1], where symmetric
        # problems start. A rounding away from it, the result is a true gradient.
        nudge = 1 + jnp.finfo(x.dtype).eps * jnp.arange(1, len(x) + 1, dtype=x.dtype)
        return jax.grad(lambda y: self(omega, y).reshape(()))(x * nudge)

    def inverse(self, omega: Array, x: Array, n: int, c: Array) -> Array | None:
        """The x[n] at which partial derivative n equals c, or None to search for it.

        It need only be right where that lies inside the band.
        """
        return None

    def values(self, grid: Array, x: Densities) -> Array:
        # 0·log 0 and 0/0 are NaN as written. Their limit is taken.
        plain = _on_grid(self, grid, x).reshape(-1)
        return jax.lax.cond(
            jnp.any(jnp.isnan(plain)),
            lambda: jnp.where(jnp.isnan(plain), self.values_inside(grid, x), plain),
            lambda: plain,
        )

    def values_inside(self, grid: Array, x: Densities) -> Array:
        return _on_grid(self, grid, _off_zero(x)).reshape(-1)

    def slopes(self, grid: Array, x: Densities) -> Densities:
        return _on_grid(self.derivatives, grid, _off_zero(x))

    def minorant(
        self, grid: Array, x: Densities, bands: Bands, multipliers: PerDensity
    ) -> tuple[Densities, Array]:
        # Where several densities are zero, the slopes depend on the direction of approach. The
        # one that matters is that of the densities which may grow, so the plane touches f there.
        info = jnp.finfo(x.dtype)
        hair = jnp.maximum(info.eps * across(x, jnp.maximum), info.tiny**0.25)
        near = jnp.where(x == 0, jnp.minimum(bands.upper, hair), x)
        slopes = self.slopes(grid, near)

        def slack() -> Array:
            tilt = across(jnp.where(near > x, slopes * near, 0))[0]
            return jnp.maximum(self.values(grid, x) - self.values(grid, near) + tilt, 0)

        return slopes, when(jnp.any(near > x), slack, jnp.zeros_like(x[0]))

    def inverter(
        self, grid: Array, x: Densities, n: Array, band: Bands
    ) -> Callable[[Array], Array] | None:
        def branch(m: int) -> Callable[[Array], Any]:
            return lambda c: _on_grid(lambda omega, y: self.inverse(omega, y, m, c), grid, x)

        branches = [branch(m) for m in range(len(x))]
        if any(jax.eval_shape(inverse, band.mass) is None for inverse in branches):
            return None
        low, high = (self.slopes(grid, x.at[n].set(end))[n] for end in (band.lower, band.upper))

        def invert(c: Array) -> Array:
            inside = band.clip(jax.lax.switch(n, branches, c))
            return jnp.where(low >= c, band.lower, jnp.where(high <= c, band.upper, inside))

        return invert

    def checks(self, grid: Array, bands: Bands) -> list[Check]:
        """f must be a number inside the bands, and its slope must not fall along a few chords."""
        centre = bands.centre()
        reach = jnp.minimum(centre - bands.lower, bands.upper - centre) / 2
        # Signs that vary from point to point try every direction somewhere.
        n, k = jnp.indices(centre.shape, jnp.int32, sparse=True)
        chord = jnp.where((k >> (n % 16)) & 1 == 1, reach, -reach)
        ends = centre[None] + jnp.stack([chord, -chord])
        ahead, behind = jax.vmap(lambda x: self.slopes(grid, x))(ends)
        rise = jnp.sum((ahead - behind) * chord, axis=0)
        size = jnp.sum((jnp.abs(ahead) + jnp.abs(behind)) * reach, axis=0)
        undefined = jnp.isnan(self.values_inside(grid, centre))
        concave = rise < -1e-3 * (size + jnp.mean(size))

        def at(mask: Array) -> str:
            k = int(jnp.argmax(mask))
            return f"at grid[{k}] = {grid[k]}, near x = {centre[:, k]}"

        return [
            Check(~undefined.any(), lambda: f"f is NaN {at(undefined)}."),
            Check(
                ~concave.any(),
                lambda: f"f must be convex in x, but is not {at(concave)}. To maximise, negate it.",
            ),
        ]


class Traced(BandFunctional):
    """A plain function."""

    function: Closure

    @classmethod
    def of(cls, f: Callable[[Array, Array], Any], grid: Array, densities: int) -> "Traced":
        """Trace f for this grid and number of densities."""
        if not callable(f):
            raise ValueError(f"f must be a function f(omega, x) or a built-in, but is {f!r}.")
        shapes = grid.shape[1:], (densities,)
        arguments = (jax.ShapeDtypeStruct(shape, grid.dtype) for shape in shapes)
        return cls(Closure(lambda omega, x: jnp.asarray(f(omega, x)), *arguments))

    def __call__(self, omega: Array, x: Array) -> Array:
        return self.function(omega, x).astype(x.dtype)

    def require_shape(self, densities: int, points: int) -> None:
        traced, result = self.function.arguments[1].shape, self.function.result.shape
        if traced != (densities,):
            raise ValueError(f"f was traced for {traced[0]} densities, not {densities}.")
        if math.prod(result) != 1:
            raise ValueError(f"f must return one number per point, but returns shape {result}.")


def _on_grid(method: Callable[[Array, Array], Any], grid: Array, x: Densities) -> Any:
    results = jax.vmap(method, in_axes=(0, 1), out_axes=-1)(grid, x)
    return None if results is None else results.astype(x.dtype)


def _off_zero(x: Densities) -> Densities:
    """Raise x to the least number whose square, which autodiff forms, does not underflow."""
    return jnp.maximum(x, 4 * jnp.finfo(x.dtype).tiny ** 0.5)
