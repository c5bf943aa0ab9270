"""Divergences from a user's function, with whatever is not given found numerically."""

import math
from collections.abc import Callable
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from ...core.arrays import as_float
from ...core.checks import Check, each_array, entries, no_nan
from ...core.closure import Closure
from ...numerics.algebra import Real
from ...numerics.quadrature import integral, short_integral
from ...numerics.roots import bracket_root
from .divergences import Divergence


class Entrywise(eqx.Module):
    """A function of numbers, applied to each entry of arrays of one shape."""

    function: Closure

    @classmethod
    def of(cls, name: str, function: Any, dtype: DTypeLike, arguments: int = 1) -> "Entrywise":
        """Trace the argument called `name`, unless it has been."""
        number = jax.ShapeDtypeStruct((), dtype)
        if isinstance(function, cls) and function.function.arguments[0] == number:
            return function
        if not callable(function):
            raise TypeError(f"{name} must be a JAX function of numbers, but is {function!r}.")
        try:
            traced = Closure(lambda *x: jnp.asarray(function(*x), dtype), *[number] * arguments)
        except jax.errors.JAXTypeError as error:
            raise TypeError(f"{name} must be written with jax.numpy: {error}") from error
        if traced.result.shape != ():
            raise ValueError(f"{name} must return one number, not the shape {traced.result.shape}.")
        return cls(traced)

    def __call__(self, *arrays: Array) -> Array:
        flat = jax.vmap(self.function)(*(x.ravel() for x in arrays))
        return flat.reshape(arrays[0].shape)


def derivative(f: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """That of a function which acts entry by entry."""
    return lambda x: jax.jvp(f, (x,), (jnp.ones_like(x),))[1]


class _OnInterval(Divergence):
    """A divergence whose generator has the increasing derivative `_mirror` on an open interval."""

    interval: tuple[float, float] = eqx.field(static=True)

    def _mirror(self, x: Array) -> Array:
        raise NotImplementedError

    def domain(self, r: Array) -> tuple[Real, Real]:
        return self.interval

    def inverse_hessian(self, x: Array, r: Array) -> Array:
        # On the edge it only gives a unit, and the generator may be flat or steep there.
        x = jnp.where(x == self._inside(x), x, self._middle(x))
        return 1 / derivative(self._mirror)(x)

    def _ends(self, dtype: jnp.dtype) -> tuple[Array, Array]:
        """The floats just inside the interval, short of those whose squares leave the range."""
        info = jnp.finfo(dtype)
        near, far = math.sqrt(info.tiny), math.sqrt(info.max) / 2

        def inward(end: float, sign: int) -> Array:
            moved = end + sign * max(near, float(info.eps) * abs(end))
            return jnp.asarray(moved if math.isfinite(end) else -sign * far, dtype)

        return inward(self.interval[0], 1), inward(self.interval[1], -1)

    def _middle(self, like: Array) -> Array:
        low, high = self.interval
        finite = math.isfinite(low) and math.isfinite(high)
        return jnp.full_like(like, (low + high) / 2 if finite else min(max(1, low + 1), high - 1))

    def _inside(self, x: Array) -> Array:
        low, high = self._ends(x.dtype)
        return jnp.where(x < low, low, jnp.where(x > high, high, x))

    def _invert(self, target: Array, start: Array) -> Array:
        """The x whose `_mirror` is `target`, or ±infinity if there is none."""
        low, high = (jnp.full_like(target, end) for end in self._ends(target.dtype))
        start = jax.lax.stop_gradient(start)

        def search(excess: Callable[[Array], Array], start: Array) -> Array:
            def probe(x: Array) -> tuple[Array, Array]:
                value, slope = jax.jvp(excess, (x,), (jnp.ones_like(x),))
                # Far out a formula may give inf − inf. Then the root is nearer to the start.
                return jnp.where(jnp.isnan(value), (x - start) * jnp.inf, value), slope

            beyond = (excess(low) >= 0) | (excess(high) <= 0)
            root = bracket_root(probe, low, high, start, 0.0, skip=beyond)
            # An unfinished search must not pass for an inverse, on which the certificate rests.
            return jnp.where(root.finished, root.x, jnp.nan)

        def excess(x: Array) -> Array:
            return self._mirror(x) - target

        x = jax.lax.custom_root(excess, start, search, lambda f, y: y / f(jnp.ones_like(y)))
        x = jnp.where(excess(low) >= 0, -jnp.inf, jnp.where(excess(high) <= 0, jnp.inf, x))
        return jnp.where(jnp.isnan(target), jnp.nan, x)

    def interior(self, name: str, x: Array) -> Check:
        """Require x to lie inside the interval."""
        low, high = self.interval
        return entries(name, x, (x > low) & (x < high), f"inside the domain ({low:g}, {high:g})")


def as_interval(domain: Any) -> tuple[float, float]:
    try:
        low, high = domain
        low, high = (
            -math.inf if low is None else float(low),
            math.inf if high is None else float(high),
        )
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise ValueError(f"domain must be two plain numbers, low < high, but is {domain!r}.")
    return low, high


class BregmanDivergence(_OnInterval):
    """f(x) − f(r) − f′(r)(x − r) for a generator f of your own.

    Args:
        generator: A strictly convex JAX function of one number, with two derivatives.
        domain: The open interval on which it is defined, such as `(0, math.inf)`.
        weights: A positive factor for each entry's term.
    """

    generator: Callable[[Array], Array]

    def __init__(self, generator: Any, *, domain: Any, weights: Any = None) -> None:
        self.generator, self.interval, self.weights = generator, as_interval(domain), weights

    def prepared(self, dtype: DTypeLike) -> Self:
        weights = None if self.weights is None else as_float("weights", self.weights, dtype)
        generator = Entrywise.of("generator", self.generator, dtype)
        return type(self)(generator, domain=self.interval, weights=weights)

    def _mirror(self, x: Array) -> Array:
        return derivative(self.generator)(x)

    def terms(self, x: Array, r: Array) -> Array:
        x = self._inside(x)
        here, there, slope = self.generator(x), self.generator(r), self._mirror(r)
        direct = here - there - slope * (x - r)
        # Near r that cancels. There a short rule for ∫ (f′ − f′(r)) agrees, and has more digits.
        fine = short_integral(lambda t: self._mirror(t) - slope, r, x)
        noise = 4 * jnp.finfo(x.dtype).eps * (jnp.abs(here) + jnp.abs(there))
        return direct + jax.lax.stop_gradient(
            jnp.where(jnp.abs(fine - direct) <= noise, fine - direct, 0)
        )

    def slope(self, x: Array, r: Array) -> Array:
        return self._mirror(self._inside(x)) - self._mirror(r)

    def point(self, s: Array, r: Array) -> Array:
        return self._invert(self._mirror(r) + s, r)

    def checks(self, name: str, r: Array) -> list[Check]:
        value, bend = self.generator(r), derivative(self._mirror)(r)
        return [
            self.interior(name, r),
            *each_array(no_nan, "generator", self.generator),
            entries(f"generator({name})", value, jnp.isfinite(value), "finite"),
            entries(f"generator''({name})", bend, bend >= 0, "non-negative, for convexity"),
        ]


class Inaccuracy(_OnInterval):
    """S(x, z) = ∫ from ψ(z) to x of (z − φ), for a strictly decreasing φ with the inverse ψ.

    It is the divergence of x from ψ(z) under the generator −∫φ, with z in the place of the
    reference (Mályusz and Varga, 2019, Definition 2.1).
    """

    phi: Entrywise
    psi: Entrywise | None
    closed_form: Entrywise | None

    def _mirror(self, x: Array) -> Array:
        return -self.phi(x)

    def terms(self, x: Array, r: Array) -> Array:
        x = self._inside(x)
        if self.closed_form is not None:
            return self.closed_form(x, r)
        centre = self._inside(self.point(jnp.zeros_like(r), r))
        return r * (x - centre) - integral(self.phi, centre, x)

    def rounding(self, x: Array, r: Array) -> Array:
        # The integral is only as good as the quadrature, and cancels near ψ(z).
        centre = self._inside(self.point(jnp.zeros_like(r), r))
        return 16 * jnp.finfo(x.dtype).eps * jnp.abs(r * (x - centre))

    def slope(self, x: Array, r: Array) -> Array:
        return r - self.phi(self._inside(x))

    def point(self, s: Array, r: Array) -> Array:
        z, middle = r - s, self._middle(s)
        if self.psi is None:
            return self._invert(-z, middle)
        # Beyond the range of φ a formula for ψ gives NaN, or another branch.
        x, (low, high) = self.psi(z), self._ends(z.dtype)
        beyond = (z >= self.phi(low)) | (z <= self.phi(high)) | ~((x > low) & (x < high))
        outside = (self.phi(middle) - z) * jnp.inf
        safe = self.psi(jnp.where(beyond, self.phi(middle), z))
        return jnp.where(beyond, jax.lax.stop_gradient(outside), safe)

    def checks(self, name: str, r: Array) -> list[Check]:
        above = r > self.phi(jnp.full_like(r, self._ends(r.dtype)[1]))
        remedy = "for a linear programme, use the slack of a strictly feasible dual point"
        return [entries(name, r, above, f"above the least value of phi ({remedy})")]

    def function_checks(self, name: str, x: Array) -> list[Check]:
        """Try the user's functions out at the points called `name`."""
        z, (low, high) = self.phi(x), self.interval
        step = jnp.minimum(jnp.minimum(x - low, high - x), jnp.where(x == 0, 1, abs(x))) / 2
        after, before = self.phi(x + step), self.phi(x - step)
        loose = float(jnp.finfo(x.dtype).eps) ** 0.25
        checks = [
            *each_array(no_nan, "phi", self.phi),
            entries(f"phi({name})", z, jnp.isfinite(z), "finite"),
            entries(name, x, before > after, "where phi is strictly decreasing"),
        ]
        if self.psi is not None:
            back = self.psi(z)
            same = jnp.abs(back - x) <= loose * (jnp.abs(x) + step)
            checks.append(entries(f"psi(phi({name}))", back, same, f"{name}, as psi inverts phi"))
        if self.closed_form is not None:
            given, exact = self.closed_form(x + step, z), z * step - integral(self.phi, x, x + step)
            same = jnp.abs(given - exact) <= loose * step * (jnp.abs(z) + jnp.abs(after))
            checks.append(entries("inaccuracy", given, same, "the integral of z - phi from psi(z)"))
        return checks
