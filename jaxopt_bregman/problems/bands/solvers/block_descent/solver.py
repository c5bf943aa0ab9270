"""Algorithm 1 of Fauß and Zoubir (2018): choose a density, and minimise over it exactly."""

from collections.abc import Callable
from typing import ClassVar, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from .....core.certificate import Finding
from .....core.solver import Solver
from ...bands import Bands, Densities, PerDensity
from ...functional import BandModel, HasBands
from .block import minimise_block

Selection = Literal["largest", "cyclic", "random"]


class BlockState(NamedTuple):
    """The iterate, and the density that moved last (-1 at the start)."""

    densities: Densities
    multipliers: PerDensity
    last: Array
    key: Array | None
    bands: Bands


def _largest(model: BandModel, state: BlockState) -> tuple[Array, Array | None]:
    residuals = model.residuals(state.densities, state.multipliers)
    # What is left of the last density's residual is noise, which another step would not remove.
    moved = jnp.arange(len(residuals), dtype=jnp.int32) == state.last
    return jnp.argmax(jnp.where(moved, -1, residuals)).astype(jnp.int32), state.key


def _cyclic(model: BandModel, state: BlockState) -> tuple[Array, Array | None]:
    return (state.last + 1) % len(state.densities), state.key


def _random(model: BandModel, state: BlockState) -> tuple[Array, Array | None]:
    assert state.key is not None
    count, (key, draw) = len(state.densities), jax.random.split(state.key)
    others = jnp.where(state.last < 0, count, count - 1)
    return (state.last + 1 + jax.random.randint(draw, (), 0, others, jnp.int32)) % count, key


_RULES: dict[str, Callable[[BandModel, BlockState], tuple[Array, Array | None]]] = {
    "largest": _largest,
    "cyclic": _cyclic,
    "random": _random,
}


class BlockDescent(Solver):
    """Block coordinate descent. A step is the exact minimum over one density.

    Use it for a `BandProblem` with a differentiable f of two densities, or of so many that
    `InteriorPoint` does not fit in memory. It can stall on a kink that couples densities.

    Cite Fauß and Zoubir (2018, Algorithm 1).

    Args:
        selection: Which density moves next: that with the "largest" residual, the next in
            "cyclic" order, or a "random" one other than the last.
        key: A `jax.random` key for the random rule. The default is a fixed one.
    """

    selection: Selection = eqx.field(static=True, default="largest")
    key: Array | None = eqx.field(default=None, kw_only=True)

    requires: ClassVar[type] = HasBands
    check_every: ClassVar[int] = 4
    default_max_steps: ClassVar[int] = 10_000

    def __check_init__(self) -> None:
        if self.selection not in _RULES:
            raise ValueError(f"selection must be one of {list(_RULES)}, but is {self.selection!r}.")

    def init(
        self, problem: HasBands, params: PyTree = None, *, tol: Array | float | None = None
    ) -> BlockState:
        model, key = problem.band_model(), self.key
        if self.selection == "random" and key is None:
            key = jax.random.key(0)
        start = model.start(None if params is None else problem.as_params(params))
        return BlockState(*start, jnp.int32(-1), key, model.bands)

    def step(self, problem: HasBands, state: BlockState) -> BlockState:
        return self.descend(problem.band_model(state.bands), state)

    def descend(self, model: BandModel, state: BlockState) -> BlockState:
        """One step on any model with the state's bands."""
        n, key = _RULES[self.selection](model, state)
        density, multiplier = minimise_block(model, state.densities, n, state.multipliers[n])
        return state._replace(
            densities=state.densities.at[n].set(density),
            multipliers=state.multipliers.at[n].set(multiplier),
            last=n,
            key=key,
        )

    def params(self, problem: HasBands, state: BlockState) -> PyTree:
        return problem.as_params((state.densities, state.multipliers))

    def propose(self, problem: HasBands, state: BlockState) -> tuple[PyTree, Finding]:
        params = self.params(problem, state)
        return params, problem.examine_in(state.bands, params)
