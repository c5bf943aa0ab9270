"""What the prox alone tells about a convex function: exact subgradients, and a smooth stand-in.

The Moreau envelope e(u), the minimum of f(x) + ‖x − u‖²/(2·step), has gradient (u − prox u)/step.
With it, f(x) is the maximum over s of e(x + step·s) − step·‖s‖²/2, attained at the subgradients of
f at x. That form is smooth wherever the active constraints do not change, without naming them.
"""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ..core.problem import Face
from ..numerics.algebra import Real, add_scaled, inner, scale, subtract, total
from ..numerics.least_squares import solve_hessian
from .function import ConvexFunction


def supporting(f: ConvexFunction, x: PyTree, slope: PyTree, step: Array) -> tuple[PyTree, PyTree]:
    """A point and a subgradient of f there, equal to `x` and `slope` if those are such a pair."""
    u = add_scaled(x, step, slope)
    point = f.prox(u, step)
    return point, scale(1 / step, subtract(u, point))


def augmented(f: ConvexFunction, x: PyTree, slope: PyTree, step: Array) -> Array:
    """e(x + step·slope) − step·‖slope‖²/2."""
    return _envelope(f, add_scaled(x, step, slope), step) - step * inner(slope, slope) / 2


@eqx.filter_custom_jvp
def _envelope(f: ConvexFunction, u: PyTree, step: Array) -> Array:
    x = f.prox(u, step)
    return f.value(x) + inner(subtract(u, x), subtract(u, x)) / (2 * step)


@_envelope.def_jvp
def _envelope_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    # The rule spares the prox its second derivative, and the value its first in x wherever the
    # parameters of f stand still. The step is a constant.
    (f, u, step), (df, du, _) = primals, tangents
    x, value = f.prox(u, step), _envelope(f, u, step)
    slope, change = scale(1 / step, subtract(u, x)), jnp.zeros_like(value)
    if jax.tree.leaves(du):
        du = jax.tree.map(lambda x, t: jnp.zeros_like(x) if t is None else t, u, du)
        change += inner(slope, du)
    if jax.tree.leaves(df):
        # Parameters act through the value, and through a constraint or a kink that they move. At a
        # kink that stays put, the value's gradient may be NaN and does not matter.
        gradient = jax.tree.map(lambda g: jnp.where(jnp.isfinite(g), g, 0), jax.grad(f.value)(x))
        normal = subtract(gradient, slope)
        _, own = eqx.filter_jvp(lambda f: f.value(x) + inner(normal, f.prox(u, step)), (f,), (df,))
        change += 0 if own is None else own
    return value, change


class Term(NamedTuple):
    """`sign`·function(argument) in an objective. The sign is −1 on the side of a maximiser."""

    function: ConvexFunction
    argument: PyTree
    sign: int = 1


class EnvelopeFace(Face):
    """The reduced KKT system of a smooth function plus some `Term`s, each in its `augmented` form.

    The derivative of each prox carries the active constraints, so nothing else needs to be known
    about the terms.

    Attributes:
        point: The variable x, and a subgradient of each term at its argument.
        steps: Those of the terms' envelopes. They also scale the linear system, and the first
            gives x its unit.
    """

    point: tuple[PyTree, tuple[PyTree, ...]]
    steps: tuple[Array, ...]

    @abc.abstractmethod
    def objective(self, problem: Any, x: PyTree) -> tuple[Real, list[Term]]:
        """The value of the smooth part at x, and the terms."""

    def lagrangian(self, problem: Any, point: PyTree) -> Array:
        smooth, terms = self.objective(problem, point[0])
        each = zip(terms, point[1], self.steps, strict=True)
        return smooth + total([sign * augmented(f, u, *rest) for (f, u, sign), *rest in each])

    def solve(self, problem: Any, rhs: PyTree) -> PyTree:
        units = jnp.sqrt(self.steps[0]), tuple(map(jax.lax.rsqrt, self.steps))
        return solve_hessian(lambda u: self.lagrangian(problem, u), self.point, rhs, units)
