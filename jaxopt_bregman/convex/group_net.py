"""The group lasso (Yuan and Lin, 2006), with a ridge.

    l1·Σ over groups ‖weights·x‖₂  +  Σ weights·l2·x²/2

With one entry in each group it is the elastic net. What belongs to a group is spread over its
entries, so that the methods which take an elastic net term by term take this too.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ..numerics.algebra import Real, ratio, root
from .function import at_most
from .penalties import ElasticNet

_MOST_STEPS = 40  # Of Newton's method in the prox. It takes about three.


class GroupNet(ElasticNet):
    """`groups` are numbers below `count`. An entry of weight zero is free, whatever its group.

    There is no radius. The conjugate is exact where l2/weights is the same throughout each group,
    and an upper bound otherwise.
    """

    groups: Array = eqx.field(kw_only=True)
    count: int = eqx.field(static=True, kw_only=True)

    def totals(self, terms: Array) -> Array:
        """For each entry, the sum of `terms` over its group."""
        return jax.ops.segment_sum(terms, self.groups, self.count)[self.groups]

    def lengths(self, x: Array) -> Array:
        return ratio(self._norms(self.weights * x), jnp.asarray(self.weights), jnp.abs(x))

    def dual_lengths(self, gradient: Array) -> Array:
        return self.weights * self._norms(ratio(gradient, jnp.asarray(self.weights)))

    def signs(self, x: Array, gradient: Array) -> Array:
        against = ratio(-gradient, jnp.asarray(self.weights))
        towards = jnp.where(self.lengths(x) == 0, against, self.weights * x)
        return ratio(towards, self._norms(towards))

    def turns(self, x: Array, new: Array) -> Array:
        return self.totals((self.weights * x) * (self.weights * new)) <= 0

    def norm(self, x: Array) -> Array:
        return jnp.sum(self._shares(x))

    def terms(self, x: Array) -> Array:
        return self.l1 * self._shares(x) + self.weights * self.l2 * x * x / 2

    def changes(self, x: Array, new: Array) -> Array:
        both = self._norms(self.weights * x) + self._norms(self.weights * new)
        slope = self.l1 * ratio(self.weights * (new + x), both) + self.l2 * (new + x) / 2
        return self.weights * (new - x) * slope

    def conjugate(self, y: Array) -> Array:
        return jnp.sum(self.conjugate_terms(y))

    def conjugate_terms(self, y: Array) -> Array:
        pull, ridge = self._pull(y), jnp.asarray(self.l2 * self.weights, y.dtype)
        excess = y * jnp.maximum(1 - ratio(self.l1, pull, 1), 0)
        inside = (at_most(pull, self.l1) & (self.weights > 0)) | (y == 0)
        return ratio(excess**2, 2 * ridge, jnp.where(inside, 0, jnp.full_like(y, jnp.inf)))

    def prox(self, x: Array, step: Real = 1.0) -> Array:
        """With a step for each entry, a group's new norm N solves Σ (v/(damping·N + cut))² = 1.

        Newton's method on the inverse root of that sum rises to N from any lower bound, and is
        exact in one step if the entries are alike (Moré and Sorensen, 1983).
        """
        reach = jnp.broadcast_to(jnp.asarray(step * self.weights, x.dtype), x.shape)
        v, cut, damping = self.weights * x, self.l1 * reach * self.weights, 1 + reach * self.l2
        close = float(jnp.finfo(x.dtype).eps) ** 0.5

        def rise(now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            divisor = damping * now[0] + cut
            squares = ratio(v, divisor) ** 2
            total, slope = self.totals(jnp.stack([squares, ratio(squares * damping, divisor)], 1)).T
            excess = jnp.maximum(jnp.sqrt(total) - 1, 0)
            return now[0] + ratio(excess * total, slope), jnp.max(excess) > close, now[2] + 1

        alone = jnp.maximum(jnp.abs(v) - cut, 0) / damping
        least = jax.ops.segment_max(alone, self.groups, self.count)[self.groups]
        start = least, jnp.bool_(True), jnp.int32(0)
        norm = jax.lax.while_loop(lambda now: now[1] & (now[2] < _MOST_STEPS), rise, start)[0]
        return x * jnp.where(cut > 0, ratio(norm, damping * norm + cut), 1 / damping)

    def bend(self, x: Array, v: Array) -> Array:
        """The Hessian of l1·`norm` at x, times v, on the groups that are not zero."""
        norms, move = self._norms(self.weights * x), self.weights * v
        along = ratio(self.weights * x, norms)
        return self.weights * ratio(self.l1, norms) * (move - along * self.totals(along * move))

    def rearranged(self, rearrange: Callable[[Array], Array]) -> "GroupNet":
        plain = super().rearranged(rearrange)
        # Each group takes the number of its first entry, so that few entries have short sums.
        old = rearrange(self.groups)
        groups = jax.ops.segment_min(jnp.arange(len(old), dtype=old.dtype), old, self.count)[old]
        return GroupNet(self.l1, plain.l2, plain.weights, groups=groups, count=len(old))

    def _norms(self, v: Array) -> Array:
        return root(self.totals(v * v))

    def _shares(self, x: Array) -> Array:
        """They sum to the norm of each group."""
        v = self.weights * x
        return v * ratio(v, self._norms(v))
