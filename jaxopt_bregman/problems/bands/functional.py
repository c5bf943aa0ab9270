"""Integrands f(ω, x), convex in the values x of N densities at the point ω."""

import abc
from collections.abc import Callable
from typing import NamedTuple, Protocol, runtime_checkable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ...core.certificate import Finding
from ...core.checks import Check
from .bands import Bands, Densities, PerDensity


class Integrand(eqx.Module):
    """A convex integrand on a whole grid at once: what the solvers and the certificate use."""

    @abc.abstractmethod
    def values(self, grid: Array, x: Densities) -> Array:
        """f at each point."""

    def values_given(self, grid: Array, x: Densities, slopes: Densities) -> Array:
        """f at each point, for a caller who has the slopes of its minorant."""
        return self.values(grid, x)

    def values_inside(self, grid: Array, x: Densities) -> Array:
        """f in a form that is safe to differentiate, also where a density is zero."""
        return self.values(grid, x)

    @abc.abstractmethod
    def slopes(self, grid: Array, x: Densities) -> Densities:
        """The partial derivatives at each point. At a kink, any one joint subgradient."""

    def minorant(
        self, grid: Array, x: Densities, bands: Bands, multipliers: PerDensity
    ) -> tuple[Densities, Array]:
        """Slopes g and a slack s at each point, with f(y) ≥ f(x) − s + g·(y − x) on the bands.

        Where there is a choice, the multipliers say which gives the best certificate.
        """
        return self.slopes(grid, x), jnp.zeros_like(x[0])

    def inverter(
        self, grid: Array, x: Densities, n: Array, band: Bands
    ) -> Callable[[Array], Array] | None:
        """A closed form of c ↦ the xₙ in `band` that minimises f − c·xₙ, or None."""
        return None

    def require_shape(self, densities: int, points: int) -> None:
        """Raise ValueError if f is not meant for this many densities and points."""

    def checks(self, grid: Array, bands: Bands) -> list[Check]:
        """Conditions on the parameters of f."""
        return []


class PerspectiveSum(Integrand):
    """Σₙ φₙ(xₙ, hub), where the hub is the last density and the others are its spokes.

    Each φₙ is the perspective hub·ψₙ(xₙ/hub) of a smooth convex ψₙ, the same at every grid point.
    """

    @abc.abstractmethod
    def stiffness(self, x: Densities) -> Array:
        """hub·∂²φₙ/∂hub² for each spoke and point."""


class MaxOfLinear(NamedTuple):
    """The function maxₙ heightsₙ·xₙ − ⟨linear_term, x⟩ at each point, for heights ≥ 0."""

    heights: Densities
    linear_term: Densities

    def values(self, x: Densities) -> Array:
        """The function itself."""
        return jnp.max(self.heights * x, axis=0) - jnp.sum(self.linear_term * x, axis=0)

    def mixture(self, bands: Bands, multipliers: PerDensity) -> Densities:
        """The weights δ on the pieces, summing to 1, that give the best dual bound at each point.

        Piece n earns heights·upper per unit of δₙ until its slope heights·δₙ − linear_term reaches
        the multiplier, and heights·lower from there on. So the best δ fills a knapsack greedily.
        """
        price = self.linear_term + multipliers[:, None]
        sizes = jnp.where(price < self.heights, jnp.maximum(price, 0) / self.heights, 1)
        sizes = jnp.where(self.heights > 0, sizes, 0)
        rates, floors = self.heights * bands.upper, self.heights * bands.lower
        sizes = jnp.where(rates > jnp.max(floors, axis=0, keepdims=True), sizes, 0)
        order = jnp.arange(len(sizes))[:, None]

        def ahead(m: Array, taken: Array) -> Array:
            first = (rates[m][None] > rates) | ((rates[m][None] == rates) & (m < order))
            return taken + jnp.where(first, sizes[m][None], 0)

        taken = jax.lax.fori_loop(0, len(sizes), ahead, jnp.zeros_like(sizes), unroll=4)
        shares = jnp.clip(1 - taken, 0, sizes)
        rest = jnp.maximum(1 - jnp.sum(shares, axis=0, keepdims=True), 0)
        return shares + jnp.where(order == jnp.argmax(floors, axis=0)[None], rest, 0)


class PiecewiseLinear(Integrand):
    """An integrand that is a `MaxOfLinear`. Its kinks couple the densities."""

    @abc.abstractmethod
    def max_of_linear(self, like: Densities) -> MaxOfLinear:
        """The coefficients, with the shape and precision of `like`."""

    def values(self, grid: Array, x: Densities) -> Array:
        return self.max_of_linear(x).values(x)

    def slopes(self, grid: Array, x: Densities) -> Densities:
        heights, linear_term = self.max_of_linear(x)
        top = jnp.arange(len(x))[:, None] == jnp.argmax(heights * x, axis=0)[None]
        return jnp.where(top, heights, 0) - linear_term

    def minorant(
        self, grid: Array, x: Densities, bands: Bands, multipliers: PerDensity
    ) -> tuple[Densities, Array]:
        form = self.max_of_linear(x)
        mixture, pieces = form.mixture(bands, multipliers), form.heights * x
        below = jnp.max(pieces, axis=0, keepdims=True) - pieces
        return mixture * form.heights - form.linear_term, jnp.sum(mixture * below, axis=0)


class Plane(NamedTuple):
    """A plane under the objective: at x it lies `slack` below the objective's `value`."""

    slopes: Densities
    slack: Array
    value: Array


class BandModel(NamedTuple):
    """Minimise Σₖ weightsₖ·f(gridₖ, x[:, k]) over the densities x in their bands."""

    f: Integrand
    grid: Array
    bands: Bands

    def slopes(self, x: Densities) -> Densities:
        """The partial derivatives of f at each point."""
        return self.f.slopes(self.grid, x)

    def plane(self, x: Densities, multipliers: PerDensity) -> Plane:
        """All that a certificate needs to know about f."""
        (f, grid, bands) = self
        slopes, slack = f.minorant(grid, x, bands, multipliers)
        return Plane(
            slopes, bands.integrate(slack), bands.integrate(f.values_given(grid, x, slopes))
        )

    def residuals(self, x: Densities, multipliers: PerDensity) -> PerDensity:
        """Each density's share of the gap."""
        slopes, _ = self.f.minorant(self.grid, x, self.bands, multipliers)
        return self.bands.residuals(x, slopes, multipliers)

    def start(self, params: PyTree) -> tuple[Densities, PerDensity]:
        """A feasible point and multipliers: near `params`, or a central one and its mean slopes."""
        if params is not None:
            return self.bands.repair(params[0]), params[1]
        x = self.bands.slender()
        slopes = self.slopes(x)
        return x, self.bands.integrate(jnp.where(jnp.isfinite(slopes), x * slopes, 0))


@runtime_checkable
class HasBands(Protocol):
    """A problem that is a `BandModel`, with the pair (densities, multipliers) as its params."""

    @property
    def f(self) -> Integrand: ...

    def band_model(self, bands: Bands | None = None) -> BandModel: ...

    def as_params(self, params: PyTree) -> PyTree: ...

    def least_scale(self) -> Array | float: ...

    def examine_in(self, bands: Bands, params: PyTree, plane: Plane | None = None) -> Finding: ...
