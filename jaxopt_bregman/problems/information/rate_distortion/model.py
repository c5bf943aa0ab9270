"""The rate as a saddle function of the output q and the multiplier s of the budget (Blahut, 1972).

    L = −Σ source·log Z − s·budget + t·(Σ q − 1),    Z = K q,    K = exp(−s·distortion).

The test channel is K·q/Z.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlogy
from jaxtyping import Float

from ....core.certificate import Finding
from ....numerics.algebra import dot, ratio
from ....numerics.matrices.queries import origin_of
from ....numerics.roots import bracket_root
from ..distributions import floor, normalised, row_sums
from ..kkt.blocks import bordered, gram_solver
from ..kkt.system import KKTSystem, Solve, Variables
from .certificate import blahut_bound, certify_channel


class RateDistortionParams(NamedTuple):
    """The test channel, with a row for each source symbol, and its output distribution.

    Attributes:
        multiplier: Minus the derivative of the rate in the budget.
    """

    channel: Float[Array, "n m"]
    output: Float[Array, " m"]
    multiplier: Float[Array, ""]


class _Tilt(NamedTuple):
    ratios: Array  # K/Z.
    normalisers: Array
    channel: Array
    means: Array  # The excess of each source symbol.


def least_distortion(source: Array, distortion: Array) -> tuple[Array, Array]:
    """Each symbol's least distortion, and the rounding of their average."""
    least = jnp.min(distortion, axis=1)
    least = jnp.where(jnp.isinf(least) & (source == 0), 0, least)
    return least, 16 * jnp.finfo(least.dtype).eps * dot(source, jnp.abs(least))


class RateModel(KKTSystem):
    """z holds q, s and t. Distortions are counted from each row's least, in units of `scale`.

    The scale is what the budget leaves above the least distortion, so `room` is one. If it leaves
    nothing, s would be infinite. Then only the least entries are `allowed`, and `room` is zero.
    `doubt` is the rounding of the room, or where there is none, what that can do to the rate.
    """

    source: Array
    excess: Array
    allowed: Array
    room: Array
    scale: Array
    doubt: Array
    outputs: Array

    @classmethod
    def of(cls, source: Array, distortion: Array, budget: Array, outputs: Array) -> "RateModel":
        """For a source that sums to one, a budget that can be met, and a mask of real `outputs`."""
        least = least_distortion(source, distortion)[0]
        origin, excess = origin_of(least), distortion - least[:, None]
        room = (budget - origin) - dot(source, least - origin)
        rounding = 2 * jnp.finfo(least.dtype).eps * dot(source, jnp.abs(least - origin))
        roomy = room > rounding
        # A room within rounding lets at most this share of the symbols take another output.
        cheapest = jnp.min(jnp.where((excess > 0) & (source > 0)[:, None], excess, jnp.inf))
        share = jnp.minimum(jnp.maximum(room + rounding / 2, 0) / cheapest, 1)
        doubt = share * (1 + jnp.log(jnp.sum(outputs, dtype=share.dtype))) - xlogy(share, share)
        doubt = jax.lax.stop_gradient(jnp.where(roomy, ratio(rounding, room), doubt))
        allowed = jnp.where(roomy, jnp.isfinite(excess), excess <= 0) | (source == 0)[:, None]
        scale = jax.lax.stop_gradient(jnp.where(roomy, room, 1))
        excess = jnp.where(roomy & jnp.isfinite(excess), excess, 0) / scale
        room = jnp.where(roomy, room / scale, 0)
        return cls(source, excess, allowed & outputs[None], room, scale, doubt, outputs)

    def _tilt(self, q: Array, s: Array) -> _Tilt:
        kernel, q = jnp.where(self.allowed, jnp.exp(-s * self.excess), 0), q + floor(q)
        normalisers = dot(kernel, q)
        ratios = kernel / normalisers[:, None]
        channel = ratios * q[None]
        return _Tilt(ratios, normalisers, channel, row_sums(channel * self.excess))

    def _multiplier(self, q: Array, start: Array) -> Array:
        """The least s >= 0 at which the channel of q is within the budget."""

        def saving(s: Array) -> tuple[Array, Array]:
            # The mean falls about exponentially in s, so its logarithm suits Newton's method.
            *_, channel, means = self._tilt(q, s)
            mean = dot(self.source, means)
            variance = dot(self.source, row_sums(channel * (self.excess - means[:, None]) ** 2))
            return jnp.where((s == 0) & (mean <= 1), 0, -jnp.log(mean)), variance / mean

        zero, eps = jnp.zeros_like(start), jnp.finfo(start.dtype).eps
        free = saving(zero)[0] >= 0
        return jnp.where(
            free, 0, bracket_root(saving, zero, zero + 1 / eps, start, 4 * eps, free).x
        )

    def variables(self) -> Variables:
        never = jnp.full_like(self.room, jnp.inf)
        s = Variables.of(never, 0, jnp.where(self.room > 0, never, 0), 1, -1)
        t = Variables.of(never, -never, never, 1, -1)
        q = Variables.of(self.excess[0], 0, jnp.where(self.outputs, never, 0), 1, 1)
        return Variables.joined(q, s, t)

    def centre(self) -> Array:
        q = normalised(self.outputs.astype(self.room.dtype))
        inside = self.room / (10 + 10 * jnp.max(dot(self.source, self.excess)))
        s = jnp.maximum(self._multiplier(q, inside), inside)
        return jnp.append(q, jnp.stack([s, jnp.max(dot(self.source, self._tilt(q, s).ratios))]))

    def locate(self, params: RateDistortionParams) -> Array:
        s = jnp.where(self.room > 0, jnp.maximum(params.multiplier, 0) * self.scale, 0)
        q = jnp.maximum(params.output, 0)
        q = normalised(jnp.where(jnp.any(q > 0), q, self.outputs.astype(q.dtype)))
        return jnp.append(q, jnp.stack([s, jnp.ones_like(s)]))

    def lagrangian(self, z: Array) -> Array:
        q, s, t = z[:-2], z[-2], z[-1]
        logs = jnp.log(self._tilt(q, s).normalisers)
        return -dot(self.source, logs) - s * self.room + t * (jnp.sum(q) - 1)

    def operator(self, z: Array) -> Array:
        q, s, t = z[:-2], z[-2], z[-1]
        tilt = self._tilt(q, s)
        constraints = self.room - dot(self.source, tilt.means), 1 - jnp.sum(q)
        return jnp.append(t - dot(self.source, tilt.ratios), jnp.stack(constraints))

    def solver(self, z: Array, shift: Array) -> Solve:
        ratios, _, channel, means = self._tilt(z[:-2], z[-2])
        centred = self.excess - means[:, None]
        variance = dot(self.source, row_sums(channel * centred**2))
        border = jnp.stack([dot(self.source, ratios * centred), jnp.ones_like(z[:-2])])
        outputs = gram_solver(shift[:-2], (ratios * jnp.sqrt(self.source)[:, None]).T)
        return bordered(outputs, border, -border, jnp.diag(shift[-2:].at[0].add(variance)))

    def alternate(self, z: Array) -> Array:
        """A step of Blahut: the output of the channel of q."""
        q = normalised(dot(self.source, self._tilt(z[:-2], z[-2]).channel))
        return z.at[:-2].set(q).at[-2].set(self._multiplier(q, z[-2]))

    def params(self, z: Array) -> RateDistortionParams:
        return RateDistortionParams(self._tilt(z[:-2], z[-2]).channel, z[:-2], z[-2] / self.scale)

    def answer(self, z: Array) -> tuple[RateDistortionParams, Finding]:
        params = self.params(z.at[:-2].set(normalised(z[:-2])))
        params = params._replace(channel=self._feasible(params.channel))
        return params, self._bounds(params, 0.0)

    def examine(self, params: RateDistortionParams) -> Finding:
        """The certificate of a feasible channel nearby. The distance to it is the infeasibility."""
        channel = self._feasible(params.channel)
        moved = dot(self.source, row_sums(jnp.abs(channel - params.channel)))
        return self._bounds(params._replace(channel=channel), moved)

    def completed(self, channel: Array) -> RateDistortionParams:
        """The `params` of a bare channel."""
        q = dot(self.source, self._feasible(channel))
        return RateDistortionParams(channel, q, self._multiplier(q, self.room) / self.scale)

    def _feasible(self, channel: Array) -> Array:
        """Mix in the least distorting channel until the budget holds."""
        channel = jnp.where(self.allowed, jnp.maximum(channel, 0) + floor(channel), 0)
        channel, best = normalised(channel), normalised(jnp.where(self.excess == 0, channel, 0))
        mean = dot(self.source, row_sums(channel * self.excess))
        return channel + ratio(jnp.maximum(mean - self.room, 0), mean) * (best - channel)

    def _bounds(self, params: RateDistortionParams, infeasibility: Array | float) -> Finding:
        z = self.locate(params)
        ratios, normalisers, *_ = self._tilt(z[:-2], z[-2])
        lower = blahut_bound(self.source, ratios, normalisers, z[-2] * self.room)
        lower -= jnp.where(self.room > 0, 0, self.doubt)
        noise = self.doubt * z[-2]
        return certify_channel(self.source, params.channel, lower, infeasibility, noise)
