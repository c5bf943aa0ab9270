"""Telling nearly dependent rows from redundant ones, in H = B·Bᵀ.

Forming H squares the condition number: rows such as 1, year and year² look redundant in it, and a
damped solve ignores what sets them apart. Products with B and Bᵀ still see that. So the Cholesky
factor of H gives the directions that it can, and the weak ones are orthogonalised again through
products, as in CholeskyQR2 (Fukaya et al., 2014), until each is resolved or is lost in the rounding
of B's own entries. Only those count as redundant.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.typing import DTypeLike

from ..core.control_flow import select, when
from .algebra import count, dot, inner, ratio
from .cholesky import damped_cholesky
from .matrices.queries import from_products

_DAMPING = 16  # In roundings: enough to factor the Gram matrix of duplicated rows.
_REDUNDANT = 3  # Rows that cancel to within so many roundings of their entries are dependent.
_INVOLVED = 1e-3  # The share of its squared length from which a row is part of a direction.
_UNEVEN = 2  # Weights are uneven if there are this many times their effective number.
_MAX_PASSES = 6
_REFINEMENTS = 2

Product = Callable[[Array], Array]


class Whitening(NamedTuple):
    """Directions t with tᵀH·t = 1 that are orthogonal under H, so that H⁺ = Σ t·tᵀ.

    Attributes:
        basis: One in each row. Those of redundant and of inactive rows are zero.
        weak: Marks those that H as formed shows badly or not at all.
        doubtful: Whether a direction that counts as redundant may only be lost in rounding.
        null: The redundant directions, one in each row that `basis` leaves zero for them.
    """

    basis: Array
    weak: Array
    doubtful: Array
    null: Array

    @classmethod
    def blank(cls, size: int, dtype: DTypeLike) -> "Whitening":
        """Zeros in the shapes of one."""
        square = jnp.zeros((size, size), dtype)
        return cls(square, jnp.zeros(size, bool), jnp.bool_(False), square)

    @property
    def nullity(self) -> Array:
        """The number of redundant directions."""
        return count(jnp.any(self.null != 0, axis=1))

    def drops_any(self, marked: Array, sizes: Array) -> Array:
        """Whether a redundant direction involves one of the `marked` rows, of these norms."""
        squares = (self.null * sizes[None]) ** 2
        return jnp.any(marked & jnp.any(squares > _INVOLVED * jnp.sum(squares, 1)[:, None], axis=0))

    def may_blame(self, weights: Array) -> Array:
        """Whether it has redundant directions, and few of B's columns carry the `weights` in H."""
        return _is_uneven(weights) & (self.nullity > 0)

    def is_unsure(self, weights: Array, under: Callable[[Array], "Whitening"]) -> Array:
        """`doubtful`, or redundant only because few of B's columns carry the `weights` in H.

        `under` gives the whitening for other weights.
        """

        def fewer() -> Array:
            return under((weights > 0).astype(weights.dtype)).nullity < self.nullity

        return self.doubtful | when(self.may_blame(weights), fewer, jnp.bool_(False))

    def along_weak(self, rhs: Array) -> Array:
        """The part of H⁺·rhs that lies along the weak directions."""
        return dot(jnp.where(self.weak, dot(self.basis, rhs), 0), self.basis)

    def length(self, residual: Array, noise: Array) -> Array:
        """√(rᵀH⁺r), for an r that is `residual` plus independent errors of the sizes `noise`."""
        known = dot(self.basis, residual)
        return jnp.linalg.norm(known) + jnp.linalg.norm(self.basis * noise[None])


def whiten(
    gram: Array, times: Product, active: Array, sizes: Array | None = None
) -> tuple[Whitening, Product]:
    """The whitening of the `active` block of H, and a solver for it that has no damping.

    Args:
        gram: H as formed.
        times: Its product with a vector, taken through B.
        active: The rows that count.
        sizes: The norms of B's rows before any centring, to which their rounding is relative.
    """
    eps = float(jnp.finfo(gram.dtype).eps)
    damped, weak, own = _as_formed(gram, active)
    sizes = own if sizes is None else jnp.maximum(sizes, own)

    def again(state: _Pass) -> _Pass:
        rows = from_products(
            lambda e: dot(state.basis, times(dot(e, state.basis))),
            state.open,
            gram.dtype,
            at_once=1,
        )
        floor = _floor(_squares(state.basis, sizes))
        redundant = state.redundant | (state.open & (jnp.diagonal(rows) <= floor))
        return _orthogonalised(
            state._replace(open=state.open & ~redundant, redundant=redundant), rows, sizes
        )

    start = _Pass(damped, weak, jnp.zeros_like(weak), jnp.int32(0))
    end = jax.lax.while_loop(lambda s: jnp.any(s.open) & (s.number < _MAX_PASSES), again, start)
    basis = jnp.where((end.open | end.redundant)[:, None], 0, end.basis)

    # Powers of an uncentred variable fade by a constant factor. If one is within the square root of
    # rounding, the next is lost in it, and a dependence that involves the first proves nothing.
    faint = _squares(basis, sizes) > 1 / (4 * _REDUNDANT * eps)
    shares = ratio((end.basis * sizes[None]) ** 2, _squares(end.basis, sizes)[:, None])
    doubtful = jnp.any(end.open) | jnp.any(
        end.redundant[:, None] & faint[None] & (shares > _INVOLVED)
    )

    def solve(rhs: Array) -> Array:
        # The damped solve spreads what redundant rows cannot meet over all of them.
        def refine(k: Array, x: Array) -> Array:
            rows = jnp.where(k % 2 == 0, damped, jnp.where(weak[:, None], basis, 0))
            return x + dot(dot(rows, rhs - times(x)), rows)

        return jax.lax.fori_loop(0, 2 * _REFINEMENTS, refine, jnp.zeros_like(rhs))

    return Whitening(basis, weak, doubtful, end.basis - basis), solve


def whiten_surely(
    weights: Array, under: Callable[[Array, Array], Whitening], size: int
) -> Whitening:
    """The whitening of `size` rows, which is `doubtful` wherever it `is_unsure`.

    `under` takes weights, and whether they differ from the given ones. It is traced only once.
    """
    uneven, even = _is_uneven(weights), (weights > 0).astype(weights.dtype)

    def again(carry: tuple[Whitening, Array]) -> tuple[Whitening, Array]:
        first, passes = carry
        new = under(jnp.where(passes > 0, even, weights), passes > 0)
        checked = first._replace(doubtful=first.doubtful | (new.nullity < first.nullity))
        return select(passes > 0, checked, new), passes + 1

    def is_due(carry: tuple[Whitening, Array]) -> Array:
        return (carry[1] == 0) | ((carry[1] == 1) & uneven & (carry[0].nullity > 0))

    start = Whitening.blank(size, weights.dtype), jnp.int32(0)
    return jax.lax.while_loop(is_due, again, start)[0]


def whiten_if_strong(gram: Array, active: Array) -> Whitening:
    """What `whiten` gives if no direction is weak. Otherwise it is `doubtful`."""
    basis, weak, _ = _as_formed(gram, active)
    return Whitening(basis, weak, jnp.any(weak), jnp.zeros_like(basis))


def weakness_limit(dtype: DTypeLike) -> float:
    """The squared length from which a direction is weak, if H has a unit diagonal."""
    return 1 / (_DAMPING * float(jnp.finfo(dtype).eps) ** 0.5)


def reconciled(gram: Array, times: Product, b: Array, precision: DTypeLike) -> Array:
    """b, moved into the range of a singular H if only its rounding in `precision` is outside."""
    fixed, active = jax.lax.stop_gradient(b), jnp.diagonal(gram) > 0
    whitening, solve = whiten(gram, times, active)
    singular, own = jnp.any(active & ~jnp.any(whitening.basis != 0, axis=1)), jnp.diagonal(gram)
    move = jnp.where(active, times(solve(fixed)) - fixed, 0)
    small = jnp.sum(ratio(move**2, own)) <= (4 * float(jnp.finfo(precision).eps)) ** 2 * jnp.sum(
        ratio(fixed**2, own)
    )
    return b + jnp.where(singular & small & (fixed != 0), move, 0)


def hides_a_direction(times: Product, solve: Product, unit: Array) -> Array:
    """For an H too large to form: whether a damped `solve` misses a direction that is not null.

    A random vector loses what `solve` can see of it. Only redundant directions should be left.
    `unit` scales H to a unit diagonal, and is zero for the rows that do not count.
    """

    def strip(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        v, image, energy, _ = state
        v -= solve(image)
        image = times(v)
        return v, image, inner(v, image), energy

    def shows(v: Array, energy: Array) -> Array:
        return ~(energy <= _floor(jnp.maximum(1, jnp.sum(ratio(v, unit) ** 2))))

    v = unit * jax.random.normal(jax.random.key(0), unit.shape, unit.dtype)
    most = jnp.asarray(jnp.finfo(unit.dtype).max, unit.dtype)
    start = v, jnp.zeros_like(v), most / 8, most
    v, _, energy, _ = jax.lax.while_loop(
        lambda s: shows(s[0], s[2]) & (s[2] < s[3] / 4), strip, start
    )
    return shows(v, energy)


class _Pass(NamedTuple):
    basis: Array
    open: Array  # Neither resolved nor redundant yet.
    redundant: Array
    number: Array


def _as_formed(gram: Array, active: Array) -> tuple[Array, Array, Array]:
    """The directions of the damped Cholesky factor, which of them are weak, and the rows' norms."""
    factor, unit = damped_cholesky(gram, active, _DAMPING * float(jnp.finfo(gram.dtype).eps))
    damped, own = solve_triangular(factor, jnp.diag(unit), lower=True), ratio(1, unit)
    return damped, _squares(damped, own) > weakness_limit(gram.dtype), own


def _is_uneven(weights: Array) -> Array:
    shares = ratio(weights, jnp.sum(weights))
    return inner(shares, shares) * count(weights > 0).astype(shares.dtype) > _UNEVEN


def _squares(basis: Array, sizes: Array) -> Array:
    return jnp.sum((basis * sizes[None]) ** 2, axis=1)


def _floor(squares: Array) -> Array:
    """The tᵀH·t that rounding gives a redundant direction of this squared length."""
    return (_REDUNDANT * jnp.finfo(squares.dtype).eps) ** 2 * squares


def _orthogonalised(state: _Pass, rows: Array, sizes: Array) -> _Pass:
    """One pass of Gram–Schmidt over the open directions, whose products under H are `rows`."""
    rows = jnp.where(state.open[:, None], rows, 0)
    overlap = jnp.where((state.open | state.redundant)[None], 0, rows)
    basis = state.basis - dot(overlap, state.basis)
    gram = jnp.where(state.open[None], rows, 0) - dot(overlap, overlap.T)
    # A direction that has lost most of its length has lost its digits too, and waits for a pass.
    # Near the floor any loss is too much, since tᵀH·t is only good to eps·|t|·|H·t|.
    before, lengths = jnp.abs(jnp.diagonal(rows)), _squares(basis, sizes)
    error = 16 * jnp.sqrt(before) * jnp.sqrt(_floor(lengths))
    trusted = jnp.maximum(jnp.clip(error, before / 16, 0.9 * before), _floor(lengths))

    def ready(gram: Array, still: Array) -> Array:
        return still & (jnp.diagonal(gram) > trusted)

    def settle(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        basis, gram, still = carry
        best = jnp.argmax(jnp.where(ready(gram, still), ratio(jnp.diagonal(gram), lengths), -1))
        norm, still = jnp.sqrt(gram[best, best]), still.at[best].set(False)
        direction, share = basis[best] / norm, jnp.where(still, gram[:, best] / norm, 0)
        basis = (basis - jnp.outer(share, direction)).at[best].set(direction)
        return basis, gram - jnp.outer(share, share), still

    carry = basis, gram, state.open
    basis, _, still = jax.lax.while_loop(lambda c: jnp.any(ready(*c[1:])), settle, carry)
    return _Pass(basis, still, state.redundant, state.number + 1)
