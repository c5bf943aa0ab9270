"""Running two Markov chains, and keeping only their moments.

The run is cut into batches. The spread of the batches' means gives the standard error, and compared
with the spread within them it gives R̂ (Gelman and Rubin, 1992).
"""

import abc
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ....core.control_flow import select
from ....numerics.algebra import across, ratio
from .result import Posterior

CHAINS = 2
MIN_STEPS = 8
_MIN_BATCHES, _MAX_BATCHES = 4, 16  # In each chain.


class Draw(NamedTuple):
    """A row for each chain. `estimates` have the same expectation as `samples`."""

    samples: Array
    estimates: Array


class Sampler(eqx.Module):
    """A transition that leaves the posterior as it is."""

    default_steps: ClassVar[int]

    @abc.abstractmethod
    def init(self, start: Array) -> Any:
        """The state of all chains at one point."""

    @abc.abstractmethod
    def step(self, state: Any, key: Array, progress: Array) -> tuple[Any, Draw]:
        """While `progress` is below one the draws are dropped, and the transition may change."""


class _Moments(NamedTuple):
    """Welford's running mean and sum of squared deviations."""

    mean: Array
    squares: Array

    def including(self, rows: Array, seen: Array) -> "_Moments":
        own = across(rows)[0] / CHAINS
        move, spread = own - self.mean, across((rows - own[None]) ** 2)[0]
        squares = self.squares + spread + CHAINS * move**2 * seen / (seen + 1)
        return _Moments(self.mean + move / (seen + 1), squares)


def run_chains(sampler: Sampler, start: Array, key: Array, num_steps: Array) -> Posterior:
    """At least `num_steps` steps of each chain, after a warm-up of about a quarter as many."""
    batches = jnp.clip(
        num_steps * _MAX_BATCHES // sampler.default_steps, _MIN_BATCHES, _MAX_BATCHES
    )
    length, warm_up = -(-num_steps // batches), batches // 4
    zeros, dtype = jnp.zeros((CHAINS, *start.shape), start.dtype), start.dtype

    def step(index: Array, carry: tuple) -> tuple:
        progress = index.astype(dtype) / (warm_up * length).astype(dtype)
        state, draw = sampler.step(carry[0], jax.random.fold_in(key, index), progress)
        # Offsets from the start keep the squares from cancelling.
        sample, estimate = (x - start[None] for x in draw)
        return state, tuple(map(jnp.add, carry[1], (sample, sample * sample, estimate)))

    def batch(index: Array, carry: tuple) -> tuple:
        state, (samples, estimates, within) = carry
        state, sums = jax.lax.fori_loop(
            index * length, (index + 1) * length, step, (state, (zeros, zeros, zeros))
        )
        mean, square, estimate = (x / length.astype(dtype) for x in sums)
        seen = jnp.maximum(index - warm_up, 0).astype(dtype)
        spread = across(jnp.maximum(square - mean * mean, 0))[0]
        new = samples.including(mean, seen), estimates.including(estimate, seen), within + spread
        return state, select(index >= warm_up, new, carry[1])

    empty = _Moments(zeros[0], zeros[0])
    carry = sampler.init(start), (empty, empty, zeros[0])
    _, (samples, estimates, within) = jax.lax.fori_loop(
        jnp.int32(0), warm_up + batches, batch, carry
    )
    count = (CHAINS * batches).astype(dtype)
    variance = within / count + samples.squares / (count - 1)
    r_hat = jnp.sqrt(ratio(variance, within / count, jnp.inf))
    error = jnp.sqrt(estimates.squares / (count * (count - 1)))
    return Posterior(start + estimates.mean, variance, error, None, r_hat)
