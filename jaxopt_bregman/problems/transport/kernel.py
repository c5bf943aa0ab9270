"""The plan as scalings of a kernel, so that a sweep takes two products and no exponential.

For anchors α and β near the potentials, the kernel is Kᵢⱼ = exp((αᵢ + βⱼ − Cᵢⱼ)/ε). The anchors
make the largest entry of each row and each column one (Schmitzer, 2019). With g = β + ε·x, and the
best f for that g, the plan is proportional to diag(u)·K·diag(v), where

    v = b·exp(x)    and    u = (the row's share of the mass)/(K·v).

The unknown x has digits that g has not, which is what lets float32 reach a small ε.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from ...numerics.algebra import dot, inner, ratio
from ...numerics.tuning import stored_kernel_bytes, tuning
from .blocks import over_blocks
from .costs import Differences
from .model import Model, limit
from .params import TransportParams


class Plan(NamedTuple):
    """A plan of mass one, by its scalings and its margins."""

    x: Array
    u: Array
    v: Array
    log_sums: Array  # log(K·v).
    rows: Array
    columns: Array
    wanted: Array  # The columns of an optimal plan with this g.
    shortfall: Array  # log(wanted/columns).
    sizes: Array  # What the miss of a column is measured against.
    violation: Array
    is_exact: Array  # Whether the entries that have underflowed in the kernel are still negligible.


class Kernel(eqx.Module):
    """That of the regularisation `level`. Its `matrix` is None if that would be too large."""

    model: Model
    level: Array
    alpha: Array
    beta: Array
    matrix: Array | None

    @classmethod
    def near(cls, model: Model, g: Array, level: Array, stored: bool = True) -> "Kernel":
        """α is the c-transform of g, and β that of α. Neither is differentiated."""
        fixed, g = jax.lax.stop_gradient((model, g))

        def anchors(costs: Array, shares: Array) -> tuple[Array, Array]:
            alpha = jnp.min(costs - jnp.where(fixed.b.live, g, -jnp.inf)[None], axis=1)
            return alpha, jnp.min(costs - jnp.where(shares > 0, alpha, -jnp.inf)[:, None], axis=0)

        alpha, beta = fixed.costs.visit(anchors, fixed.a.live_shares, smallest=True)
        kernel = cls(model, level, alpha, beta, None)
        return cls(model, level, alpha, beta, kernel.formed()) if stored and fits(model) else kernel

    def formed(self) -> Array:
        """The whole matrix."""
        if self.matrix is not None:
            return self.matrix
        return self.visit(lambda block, _: (block, None), self.model.a.shares)[0]

    def visit(self, function: Callable[..., Any], weights: Array, *rows: PyTree) -> Any:
        """`over_blocks` for a `function(kernel, weights, *rows)` that only takes products."""
        if self.matrix is not None:
            return function(self.matrix, weights, *rows)

        def one(costs: Array, weights: Array, alpha: Array, *rows: PyTree) -> Any:
            logs = (self.beta[None] - (costs - alpha[:, None])) * (1 / self.level)
            logs = jnp.where(logs > limit(logs), limit(logs), logs)  # In a row without weight.
            return function(jnp.exp(logs), weights, *rows)

        return self.model.costs.visit(one, weights, self.alpha, *rows)

    def there_and_back(
        self, z: Array, weigh: Callable[[Array, Array], tuple[PyTree, Array]], weights: Array
    ) -> tuple[PyTree, Array]:
        """What `weigh(K·z, weights)` finds for each row, and Kᵀ·u for the u that it gives."""

        def there(block: Array, weights: Array) -> tuple[tuple[PyTree, Array], None]:
            return weigh(dot(block, z), weights), None

        def both(block: Array, weights: Array) -> tuple[PyTree, Array]:
            found, u = there(block, weights)[0]
            return found, dot(u, block)

        if not (tuning().forms_twice and type(self.model.costs) is Differences):
            return self.visit(both, weights)
        found, u = self.visit(there, weights)[0]
        return found, self.back(u)

    def back(self, u: Array) -> Array:
        """Kᵀ·u."""
        return self.visit(lambda block, u: (None, dot(u, block)), u)[1]

    def offset(self, g: Array) -> Array:
        """The x of a potential."""
        return jnp.where(self.model.b.live, (g - self.beta) / self.level, 0)

    def plan(self, x: Array) -> Plan:
        """One sweep."""
        model, info = self.model, jnp.finfo(x.dtype)
        a, b, softness = model.a.live_shares, model.b.live_shares, model.softness(self.level)
        v = b * jnp.exp(x)

        def weigh(sums: Array, shares: Array) -> tuple[tuple[Array, Array], Array]:
            sums = jnp.maximum(sums, info.tiny / info.eps)
            u = shares / sums if model.relax is None else shares * sums ** (-1 / (1 + softness))
            return (sums, u), u

        shares = a * jnp.exp(_tilt(a, model.kept(self.alpha) / (1 + softness), model))
        (sums, u), received = self.there_and_back(v, weigh, shares)
        if model.relax is not None:
            mass = inner(u, sums)
            u, received = u / mass, received / mass
        tilt = _tilt(b, model.kept(self.beta) - softness * x, model)
        columns, wanted = v * received, b * jnp.exp(tilt)
        shortfall = jnp.where(b > 0, tilt - x - jnp.log(jnp.maximum(received, info.tiny)), 0)
        # A very light point is held to a share of the mean, which sums can resolve.
        sizes = jnp.maximum(jnp.maximum(columns, wanted), info.eps**0.5 * model.b.even_share)
        violation = jnp.max(jnp.abs(columns - wanted) / sizes)
        growth = jnp.maximum(jnp.log(jnp.max(ratio(u, a))), 0) + jnp.maximum(jnp.max(x), 0)
        exact = growth < -0.75 * math.log(info.tiny)
        margins = u * sums, columns, wanted
        return Plan(x, u, v, jnp.log(sums), *margins, shortfall, sizes, violation, exact)

    def potentials(self, plan: Plan) -> tuple[Array, Array]:
        """The soft c-transform of g under the shares of b, and g."""
        return self.alpha - self.level * plan.log_sums, self.beta + self.level * plan.x

    def params(self, plan: Plan) -> TransportParams:
        """For a kernel whose level is ε."""
        model, (soft, g) = self.model, self.potentials(plan)
        f = (soft - self.level * jnp.log(model.b.mass)) / (1 + model.softness(self.level))
        return model.translated(f, g)

    def diagonal(self, plan: Plan) -> Array:
        """That of the dual's Hessian in x, negated, if no mass came back to its own column."""
        return plan.columns + self.model.softness(self.level) * plan.wanted

    def coupling(self, plan: Plan, z: Array) -> Array:
        """κ·Pᵀ·diag(1/rows)·P·z, which the negated Hessian subtracts from that diagonal."""
        back = self.there_and_back(
            plan.v * z, lambda sums, w: (None, w * sums), self._returns(plan)
        )
        return plan.v * back[1]

    def self_coupling(self, plan: Plan) -> Array:
        """The diagonal of the `coupling`."""
        roots = jnp.sqrt(self._returns(plan))

        def squares(block: Array, roots: Array) -> tuple[None, Array]:
            entries = roots[:, None] * block * plan.v[None]
            return None, dot(jnp.ones_like(roots), entries**2)

        if self.matrix is None:
            return self.visit(squares, roots)[1]
        return over_blocks(lambda w, block: squares(block, w), roots, self.matrix, len(plan.v))[1]

    def sampled(self, plan: Plan, count: int) -> tuple["Kernel", Plan]:
        """Some rows, scaled up to the whole mass, and their columns. It serves for the Hessian."""
        # Multiples of the golden ratio spread evenly, and do not fall in step with a grid.
        places = np.sort(np.arange(count) * (math.sqrt(5) - 1) / 2 % 1) * len(self.alpha)
        parts = self.model.costs.sources, self.alpha, self.matrix, plan.u, plan.log_sums, plan.rows
        sources, alpha, matrix, u, log_sums, rows = jax.tree.map(
            lambda x: x[places.astype(np.int32)], parts
        )
        model = eqx.tree_at(lambda model: model.costs.sources, self.model, sources)
        kernel, u = Kernel(model, self.level, alpha, self.beta, matrix), u / jnp.sum(rows)
        return kernel, plan._replace(u=u, log_sums=log_sums, columns=plan.v * kernel.back(u))

    def _returns(self, plan: Plan) -> Array:
        return plan.u * jnp.exp(-plan.log_sums) / (1 + self.model.softness(self.level))


def fits(model: Model) -> bool:
    """Whether its kernel is small enough to store."""
    a, b = model.a.shares, model.b.shares
    return a.size * b.size * a.dtype.itemsize <= stored_kernel_bytes()


def _tilt(shares: Array, logs: Array, model: Model) -> Array:
    """`logs`, less the constant that makes shares·exp(logs) sum to one."""
    if model.relax is None:
        return jnp.zeros_like(logs)
    logs = jnp.where(shares > 0, logs, -jnp.inf)
    logs -= jax.lax.stop_gradient(jnp.max(logs))
    return jnp.where(shares > 0, logs - jnp.log(inner(shares, jnp.exp(logs))), 0)
