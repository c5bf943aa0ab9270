"""Proximal Langevin steps with a Metropolis correction (Pereyra, 2016), for a prior h(A·u).

The proposal is Gaussian with variance 2·τ·ε, around a step of length τ down the energy. In that
step h gives way to its Moreau envelope at τ·‖A‖², which for A = I is a step of its prox.
"""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ....convex.priors.composite import parts_of
from ....numerics.algebra import inner, subtract
from .chains import CHAINS, Draw, Sampler
from .setting import Setting

_ACCEPTANCE = 0.5
_MAX_GAIN = 0.5  # On log τ, at the start of the warm-up.


class _State(NamedTuple):
    u: Array
    length: Array


class Langevin(Sampler):
    """τ is tuned during the warm-up, and then fixed. `norm` is that of A, and positive."""

    setting: Setting
    norm: Array

    default_steps: ClassVar[int] = 32768

    def init(self, start: Array) -> _State:
        length = self.setting.t / (2 * start.size ** (1 / 3))
        return _State(jnp.stack([start] * CHAINS), length)

    def step(self, state: _State, key: Array, progress: Array) -> tuple[_State, Draw]:
        keys = jax.random.split(key, CHAINS)
        u, chance = jax.vmap(self._move, (0, 0, None))(state.u, keys, state.length)
        gain = _MAX_GAIN * jnp.maximum(1 - progress, 0) ** 3
        length = state.length * jnp.exp(gain * (jnp.mean(chance) - _ACCEPTANCE))
        limits = jnp.finfo(u.dtype).eps ** 2 * self.setting.t, self.setting.t
        return _State(u, jnp.clip(length, *limits)), Draw(u, u)

    def _move(self, u: Array, key: Array, length: Array) -> tuple[Array, Array]:
        x, t, epsilon = self.setting.x, self.setting.t, self.setting.epsilon
        function, operator = parts_of(self.setting.prior, x)

        def seen_from(u: Array) -> tuple[Array, Array]:
            """The prior's value, and the centre of the proposal."""
            image = operator.apply(u)
            pull = operator.adjoint(subtract(image, function.prox(image, length * self.norm**2)))
            return function.value(image), u - length * (u - x) / t - pull / self.norm**2

        first, second = jax.random.split(key)
        noise, (old_value, centre) = jax.random.normal(first, u.shape, u.dtype), seen_from(u)
        new = centre + jnp.sqrt(2 * length * epsilon) * noise
        new_value, back = seen_from(new)
        rise = inner(new - u, new + u - 2 * x) / (2 * t) + new_value - old_value
        log_odds = (
            inner(noise, noise) / 2 - (rise + inner(u - back, u - back) / (4 * length)) / epsilon
        )
        chance = jnp.nan_to_num(jnp.exp(jnp.minimum(log_odds, 0)))
        return jnp.where(jax.random.uniform(second, (), u.dtype) < chance, new, u), chance
