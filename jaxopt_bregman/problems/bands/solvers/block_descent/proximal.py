"""Algorithm 2 of Fauß and Zoubir (2018): Algorithm 1 inside a proximal iteration.

Each outer step minimises f(ω, x) + (weight/2)·‖x − h(ω)‖², where h is the last outer iterate.
"""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PyTree

from .....core.arrays import as_scalar, concrete
from .....core.certificate import Finding
from .....core.solver import Solver
from ...bands import Densities
from ...functional import HasBands, Integrand
from .solver import BlockDescent, BlockState, Selection

# The inner problem is strongly convex, so this many steps per density mean that it has stalled.
_INNER_STEPS = 100


class _Anchored(Integrand):
    """f with the proximal term."""

    f: Integrand
    anchor: Densities
    weight: Array

    def values(self, grid: Array, x: Densities) -> Array:
        return self.f.values(grid, x) + self.weight / 2 * jnp.sum((x - self.anchor) ** 2, axis=0)

    def slopes(self, grid: Array, x: Densities) -> Densities:
        return self.f.slopes(grid, x) + self.weight * (x - self.anchor)


class ProximalState(NamedTuple):
    """The state of Algorithm 1, its tolerance, and the number of its steps so far."""

    inner: BlockState
    tol: Array
    block_steps: Array


class ProximalBlockDescent(Solver):
    """`BlockDescent` inside a proximal point iteration. A step is one outer iteration.

    Use it to study the published remedy for a `BandProblem` whose f is not strictly convex. Like
    `BlockDescent` it can stall on a kink that couples densities.

    Cite Fauß and Zoubir (2018, Algorithm 2).

    Args:
        selection: As for `BlockDescent`.
        weight: Of the proximal term; 1 in the paper. A smaller one takes fewer outer steps.
        key: As for `BlockDescent`.
    """

    inner: BlockDescent
    weight: Array

    requires: ClassVar[type] = HasBands

    def __init__(
        self, selection: Selection = "largest", *, weight: ArrayLike = 1.0, key: Array | None = None
    ) -> None:
        self.inner, self.weight = (
            BlockDescent(selection, key=key),
            as_scalar("weight", weight),
        )
        value = concrete(self.weight)
        if value is not None and not 0 < value < float("inf"):
            raise ValueError(f"weight must be positive and finite, but is {value}.")

    def init(
        self, problem: HasBands, params: PyTree = None, *, tol: Array | float | None = None
    ) -> ProximalState:
        inner = self.inner.init(problem, params)
        dtype = inner.densities.dtype
        rounding = 16 * jnp.finfo(dtype).eps
        scale = self.inner.propose(problem, inner)[1].certificate.scale
        scale = jnp.where(jnp.isfinite(scale), jnp.maximum(scale, problem.least_scale()), 1)
        tol = scale * jnp.maximum(jnp.asarray(0 if tol is None else tol, dtype), rounding)
        return ProximalState(inner, tol, jnp.int32(0))

    def step(self, problem: HasBands, state: ProximalState) -> ProximalState:
        model, anchor = problem.band_model(state.inner.bands), state.inner.densities
        model = model._replace(f=_Anchored(model.f, anchor, self.weight.astype(anchor.dtype)))

        def unfinished(carry: tuple[BlockState, Array]) -> Array:
            inner, steps = carry
            gap = jnp.sum(model.residuals(inner.densities, inner.multipliers))
            return (steps == 0) | ((gap > state.tol) & (steps < _INNER_STEPS * len(anchor)))

        inner, steps = jax.lax.while_loop(
            unfinished,
            lambda carry: (self.inner.descend(model, carry[0]), carry[1] + 1),
            (state.inner, jnp.int32(0)),
        )
        return ProximalState(inner, state.tol, state.block_steps + steps)

    def params(self, problem: HasBands, state: ProximalState) -> PyTree:
        return self.inner.params(problem, state.inner)

    def propose(self, problem: HasBands, state: ProximalState) -> tuple[PyTree, Finding]:
        return self.inner.propose(problem, state.inner)
