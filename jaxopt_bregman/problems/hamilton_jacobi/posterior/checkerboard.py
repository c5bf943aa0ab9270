"""Samplers for total variation, which redraw all the pixels of one colour at once."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from ....convex.priors.grid import EachPixel, arriving, heads, leaving, tails
from ....numerics.tuning import tuning
from .chains import CHAINS, Draw, Sampler
from .conditional import Conditional
from .setting import Setting

_JITTER = 0.15  # Less helps the mean little more, and slows the variance.


class Checkerboard(Sampler):
    """For the anisotropic prior: exact conditionals, over-relaxed.

    A pixel at the quantile q of its conditional moves to about 1 − q. That keeps the conditional,
    and makes errors cancel (Neal, 1998). The estimate is the conditional mean.

    Black pixels have only white neighbours. So one array holds the black pixels of the first chain
    with the white ones of the second, the other array the rest, and no work is masked away.
    """

    setting: Setting

    default_steps: ClassVar[int] = 256

    def init(self, start: Array) -> tuple[Array, Array]:
        return start, start

    def step(self, state: tuple, key: Array, progress: Array) -> tuple[tuple, Draw]:
        # A jitter of one forgets the quantile, as a plain Gibbs step does. That heats a cold start.
        jitter = jnp.where(progress < 0.5, jnp.ones_like(progress), _JITTER)

        def redraw(key: Array, x: Array, own: Array, pairs: list) -> Draw:
            conditional = Conditional(x, self.setting.t, self.setting.epsilon, pairs)
            noise = jax.random.uniform(key, own.shape, jnp.float32, -1, 1).astype(own.dtype)
            mirrored = 1 - conditional.cdf(own) + jitter * noise
            return Draw(conditional.quantile(1 - jnp.abs(1 - jnp.abs(mirrored))), conditional.mean)

        def half(state: tuple, key: Array) -> tuple[tuple, Draw]:
            own, others = state
            draw = _in_blocks(redraw, key, self.setting.x, own, self._neighbours(others))
            return (others, draw.samples), draw

        return jax.lax.scan(half, state, jax.random.split(key, CHAINS))

    def _neighbours(self, u: Array) -> list[tuple[Array, Array]]:
        """For each direction, every pixel's neighbour and the weight of the edge to it."""
        x, prior = self.setting.x, self.setting.prior
        pairs = []
        for axis, weights in zip(prior.axes(x), prior.edge_weights(x, spread=True), strict=True):
            pairs.append((leaving(heads(u, axis), axis), leaving(weights, axis)))
            pairs.append((arriving(tails(u, axis), axis), arriving(weights, axis)))
        return pairs


def _in_blocks(redraw: Callable[..., Draw], key: Array, x: Array, *others: Any) -> Draw:
    """`redraw(key, x, *others)`, which acts pixel by pixel, in blocks that fit a CPU's cache."""
    size = tuning().pixel_block or x.size
    if x.size <= size:
        return redraw(key, x, *others)
    flat = jax.tree.map(jnp.ravel, (x, *others))

    def block(index: Array, draw: Draw) -> Draw:
        # The last block is moved back to fit, and overwrites a part of the one before.
        at = (jnp.minimum(index * size, x.size - size),)
        own = jax.tree.map(lambda whole: jax.lax.dynamic_slice(whole, at, (size,)), flat)
        new = redraw(jax.random.fold_in(key, index), *own)
        return jax.tree.map(
            lambda old, part: jax.lax.dynamic_update_slice(old, part, at), draw, new
        )

    draw = jax.lax.fori_loop(0, -(-x.size // size), block, Draw(flat[0], flat[0]))
    return jax.tree.map(lambda whole: whole.reshape(x.shape), draw)


class Chromatic(Sampler):
    """For the isotropic prior: random-walk Metropolis steps on d + 1 colours in d dimensions.

    A term joins a pixel and its d next neighbours, which all have different colours.
    """

    setting: Setting

    default_steps: ClassVar[int] = 4096

    def init(self, start: Array) -> Array:
        return jnp.stack([start] * CHAINS)

    def step(self, state: Array, key: Array, progress: Array) -> tuple[Array, Draw]:
        state = jax.vmap(self._sweep)(state, jax.random.split(key, CHAINS))
        return state, Draw(state, state)

    def _sweep(self, u: Array, key: Array) -> Array:
        x, t, epsilon = self.setting.x, self.setting.t, self.setting.epsilon
        norm, differences = self.setting.prior.parts(x)
        assert isinstance(norm, EachPixel)
        axes, channel = norm.axes, norm.channel_axis
        places = (jax.lax.broadcasted_iota(jnp.int32, x.shape, axis) for axis in axes)
        colours = sum(k * place for k, place in enumerate(places, 1)) % (len(axes) + 1)

        def touching(terms: Array) -> Array:
            """For each pixel, the sum of the terms that it is in."""
            return functools.reduce(jnp.add, (arriving(tails(terms, k), k) for k in axes), terms)

        # Coupled channels move together, so that a term has one decision to answer to.
        together = 1 if channel is None else x.shape[channel]
        pull = touching(jnp.broadcast_to(norm.weights, x.shape)) / epsilon
        reach = 5 / (2 * jax.lax.rsqrt(t * epsilon) + pull / 3) / together**0.5
        move, chance = jax.random.uniform(key, (2, *x.shape), jnp.float32).astype(x.dtype)
        move = reach * (2 * move - 1)

        def update(colour: Array, u: Array) -> Array:
            new = jnp.where(colours == colour, u + move, u)
            rise, threshold = (new - u) * (new + u - 2 * x) / (2 * t), chance
            if channel is not None:
                rise = jnp.sum(rise, channel, keepdims=True)
                threshold = jax.lax.slice_in_dim(chance, 0, 1, axis=channel)
            rise += touching(norm.terms(differences.apply(new)) - norm.terms(differences.apply(u)))
            return jnp.where(threshold < jnp.exp(-rise / epsilon), new, u)

        return jax.lax.fori_loop(jnp.int32(0), jnp.int32(len(axes) + 1), update, u)
