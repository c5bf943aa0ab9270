"""Newton steps in the multipliers.

Near a point, A·x(y + δ) ≈ A x + H δ with H = A·diag(inverse_hessian)·Aᵀ. A step makes that linear
model meet the constraints. For intervals this is a quadratic programme in δ, in which a multiplier
may change sign only by passing through zero.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...core.control_flow import when
from ...numerics.algebra import dot, inner, ratio
from ...numerics.cholesky import cholesky_solver
from ...numerics.conjugate_gradients import conjugate_gradients
from ...numerics.whitening import (
    Whitening,
    hides_a_direction,
    whiten,
    whiten_if_strong,
    whiten_surely,
)
from .model import Point, Projection
from .rows import Rows

_MAX_CG_STEPS = 500
_MAX_PIVOTS = 60  # Each one raises the model, so a step that is cut short is still an ascent.
_HALVINGS = 12
_COSTLY = 10**7  # Operations.


class DualHessian(NamedTuple):
    """H at a point."""

    inverse_hessian: Array  # That of the objective, a diagonal. Zero for the entries at a bound.
    gram: Array | None
    diagonal: Array
    units: Array  # The diagonal if no entry were at a bound. Damping is relative to it.
    whitening: Whitening | None = None  # Of the rows that may bind, if H is formed.
    stiffening: Array | None = None  # Added to H in a solve, to keep steps out of its null space.

    @classmethod
    def at(cls, model: Projection, x: Array, free: Array | None = None) -> "DualHessian":
        """One pass over A, and a second if some entry is not `free`, by default at a bound."""
        if free is None and model.objective.may_kink:
            free = model.objective.is_free(x)
        return cls.of(model.rows, model.objective.inverse_hessian(x), free)

    @classmethod
    def blank(cls, point: Point, whitened: bool) -> "DualHessian":
        """Zeros in the shapes of one that is formed."""
        rows, square = jnp.zeros_like(point.y), jnp.zeros(2 * point.y.shape, point.y.dtype)
        if not whitened:
            return cls(jnp.zeros_like(point.x), square, rows, rows)
        whitening = Whitening.blank(len(rows), rows.dtype)
        return cls(jnp.zeros_like(point.x), square, rows, rows, whitening, square)

    @classmethod
    def of(cls, rows: Rows, soft: Array, free: Array | None) -> "DualHessian":
        """From the objective's inverse Hessian `soft`, on the entries that are `free`, or all."""
        inverse_hessian = soft if free is None else jnp.where(free, soft, 0)
        gram = rows.gram(inverse_hessian)
        diagonal = rows.diagonal(inverse_hessian) if gram is None else jnp.diagonal(gram)
        if free is None:
            return cls(inverse_hessian, gram, diagonal, diagonal)
        units = when(jnp.any(soft != inverse_hessian), lambda: rows.diagonal(soft), diagonal)
        return cls(inverse_hessian, gram, diagonal, units)

    def whitened(self, model: Projection, point: Point) -> "DualHessian":
        """With the directions in which the rows that may bind at `point` are nearly dependent."""
        if self.gram is None:
            return self
        return self._with(self._whitening_of(model.may_bind(point), model, point), model, point)

    def surely_whitened(self, model: Projection, point: Point) -> "DualHessian":
        """`whitened`, with all the doubts that `length` would have about these rows."""
        soft, binding = model.objective.inverse_hessian(point.x), model.may_bind(point)
        kinked = model.objective.may_kink and jnp.any(self.units != self.diagonal)

        def under(weights: Array, changed: Array) -> Whitening:
            gram = when(changed | kinked, lambda: model.rows.gram(weights), self.gram)
            return _whitening(model, binding, weights, gram)

        whitening = whiten_surely(soft, under, len(binding))
        doubtful = whitening.doubtful | whitening.drops_any(
            model.rows.blurred(), jnp.sqrt(self.units)
        )
        return self._with(whitening._replace(doubtful=doubtful), model, point)

    def _with(self, whitening: Whitening, model: Projection, point: Point) -> "DualHessian":
        stiffening = _stiffening(model, point, whitening.null, self.units)
        return self._replace(whitening=whitening, stiffening=stiffening)

    def _whitening_of(self, binding: Array, model: Projection, point: Point) -> Whitening:
        soft = model.objective.inverse_hessian(point.x)
        return _whitening(model, binding, soft, self._soft_gram(model, soft))

    def _soft_gram(self, model: Projection, soft: Array) -> Array | None:
        """H as it would be if no entry were at a bound."""
        if not model.objective.may_kink:
            return self.gram
        return when(jnp.any(self.units != self.diagonal), lambda: model.rows.gram(soft), self.gram)

    def lean_length(self, model: Projection, point: Point, miss: Array, reached: Array) -> Array:
        """`length`, or infinity where that would whiten the rows. H is formed.

        If it is not `surely_whitened`, all rows must be well apart. Then those that do not bind
        count too, which can only raise the length.
        """
        if (whitening := self.whitening) is None:
            gram = self._soft_gram(model, model.objective.inverse_hessian(point.x))
            assert gram is not None
            whitening = whiten_if_strong(gram, jnp.ones(miss.shape, bool))
        elif not model.equalities:
            more = jnp.any(reached & ~model.may_bind(point))
            whitening = whitening._replace(doubtful=whitening.doubtful | more)
        length = whitening.length(miss, float(jnp.finfo(miss.dtype).eps) * point.scale)
        return jnp.where(whitening.doubtful, jnp.inf, length)

    def length(self, model: Projection, point: Point, miss: Array, reached: Array) -> Array:
        """√(rᵀH⁺r), for a `miss` r and its rounding. It is infinite where H⁺ cannot be told.

        Half its square is what meeting the rows costs beyond the price of the current multipliers.
        H is that of the rows that may bind at `point`, and of those a correction has `reached`.
        """
        eps, binding = float(jnp.finfo(miss.dtype).eps), model.may_bind(point) | reached
        if (whitening := self.whitening) is not None:
            if not model.equalities:
                more = jnp.any(binding != model.may_bind(point))
                whitening = when(more, lambda: self._whitening_of(binding, model, point), whitening)

            def evenly(weights: Array) -> Whitening:
                return _whitening(model, binding, weights, model.rows.gram(weights))

            doubtful = whitening.is_unsure(model.objective.inverse_hessian(point.x), evenly)
            doubtful |= whitening.drops_any(model.rows.blurred(), jnp.sqrt(self.units))
            return jnp.where(doubtful, jnp.inf, whitening.length(miss, eps * point.scale))
        if not model.rows.may_be_nearly_dependent:
            return jnp.zeros((), miss.dtype)
        solve = self.solver(model.rows, binding, eps**0.75 * self.units, eps**0.6)
        unit = jnp.where(binding, jnp.sqrt(ratio(1, self.diagonal)), 0)
        hides = hides_a_direction(lambda v: self.times(model.rows, v), solve, unit)
        hides |= jnp.any(binding & model.rows.blurred())
        return jnp.where(hides, jnp.inf, jnp.zeros((), miss.dtype))

    def times(self, rows: Rows, v: Array) -> Array:
        """H v."""
        if self.gram is None:
            return rows.apply(self.inverse_hessian * rows.adjoint(v))
        return dot(self.gram, v)

    def solver(
        self, rows: Rows, active: Array, ridge: Array, accuracy: Array | float
    ) -> Callable[[Array], Array]:
        """Solve with the `active` block of H + diag(ridge); if iteratively, to `accuracy`."""
        if self.gram is not None:
            eps = float(jnp.finfo(ridge.dtype).eps)
            stiff = self.gram if self.stiffening is None else self.gram + self.stiffening
            return cholesky_solver(stiff + jnp.diag(ridge), active, eps)
        unit = jnp.where(active, jnp.sqrt(ratio(1, self.diagonal + ridge)), 0)

        def scaled(u: Array) -> Array:
            return unit * (self.times(rows, unit * u) + ridge * unit * u)

        def solve(rhs: Array) -> Array:
            found = conjugate_gradients(scaled, unit * rhs, tol=accuracy, max_steps=_MAX_CG_STEPS)
            return unit * found.x  # A line search or the certificate judges the step.

        return solve

    def lost(self, step: Array, ridge: Array) -> Array:
        """What damping has taken from a step. It leaves ridge·step, mostly in weak directions."""
        whitening = self.whitening
        return jnp.zeros_like(step) if whitening is None else whitening.along_weak(ridge * step)


def is_costly(point: Point) -> bool:
    """Whether forming H costs so much that it should serve for several steps."""
    return len(point.y) ** 2 * point.x.size >= _COSTLY


def _whitening(model: Projection, binding: Array, weights: Array, gram: Array | None) -> Whitening:
    assert gram is not None

    def times(v: Array) -> Array:
        return model.rows.apply(weights * model.rows.adjoint(v))

    return whiten(gram, times, binding)[0]


def _stiffening(model: Projection, point: Point, null: Array, units: Array) -> Array:
    """A unit curvature along each redundant direction among equalities that agree to rounding.

    Multipliers would drift along it by rounding over damping. H as formed places the direction only
    roughly, so the drift would leak into a small row, such as that of a rare category. Where rows
    contradict each other the drift is wanted: it becomes the separating direction.
    """
    pull = null * units[None]
    shares = null * pull
    lengths = jnp.sum(shares, axis=1)
    on_intervals = dot(shares, (model.lower < model.upper).astype(shares.dtype))
    disagreement = jnp.abs(dot(null, model.miss(point.activity)))
    held = disagreement <= model.rounding * dot(jnp.abs(null), point.scale)
    held &= on_intervals <= jnp.finfo(null.dtype).eps * lengths
    pull *= jnp.where(held, ratio(1, jnp.sqrt(lengths)), 0)[:, None]
    return dot(pull.T, pull)


def newton_step(
    model: Projection,
    curvature: DualHessian,
    y: Array,
    activity: Array,
    accuracy: Array | float | None = None,
) -> Array:
    """The δ that maximises the dual's quadratic model.

    `accuracy` is that of conjugate gradients. The default suits a step that will be refined.
    """
    eps = float(jnp.finfo(y.dtype).eps)
    accuracy = eps**0.4 if accuracy is None else accuracy
    # Redundant rows make H singular. Their multipliers drift by rounding over this damping.
    ridge = eps**0.75 * curvature.units
    if model.equalities:
        everything = jnp.ones(y.shape, bool)
        step = curvature.solver(model.rows, everything, ridge, accuracy)(model.lower - activity)
        return step + curvature.lost(step, ridge)
    step = _pivot(model, curvature, y, activity, ridge, accuracy)
    rest = curvature.lost(step, ridge)
    same_sides = (model.lower == model.upper) | (jnp.sign(y + step + rest) == jnp.sign(y + step))
    return step + jnp.where(jnp.all(same_sides), rest, 0)


def _pivot(
    model: Projection,
    curvature: DualHessian,
    y: Array,
    activity: Array,
    ridge: Array,
    accuracy: Array | float,
) -> Array:
    """An active-set method. `sides` holds the sign that each multiplier is allowed to have."""
    equal = model.lower == model.upper
    eps = jnp.finfo(y.dtype).eps

    def times(v: Array) -> Array:
        return curvature.times(model.rows, v) + ridge * v

    def admit(sides: Array, activity: Array) -> Array:
        miss = model.miss(activity)
        return jnp.where((sides == 0) & (abs(miss) > eps * abs(activity)), jnp.sign(miss), sides)

    def pivot(carry: tuple) -> tuple:
        delta, activity, sides, _, pivots = carry
        gradient = model.bound(sides, activity) - activity
        newton = curvature.solver(model.rows, sides != 0, ridge, accuracy)(gradient)
        # The length at which each multiplier would pass through zero.
        falling = ~equal & (sides * newton < 0)
        limit = jnp.where(falling, ratio(sides * (y + delta), -sides * newton), jnp.inf)
        first = jnp.minimum(jnp.min(limit), 1)

        def moved(length: Array) -> Array:
            return jnp.where(limit <= length, -(y + delta), length * newton)

        def gain(length: Array) -> Array:
            return inner(moved(length), gradient - times(moved(length)) / 2)

        def search() -> Array:
            # A longer step drops many rows at once, if that gains more than stopping at the first.
            lengths = first + (1 - first) * jnp.append(
                0, 0.5 ** jnp.arange(_HALVINGS, dtype=y.dtype)
            )
            return lengths[jnp.argmax(jax.lax.map(gain, lengths))]

        length = when(first < 1, search, first)
        dropped = limit <= length
        activity += times(moved(length))
        kept = jnp.where(dropped, 0, sides)
        new = jnp.where(first < 1, kept, admit(kept, activity))
        delta = jnp.where(dropped, -y, delta + length * newton)
        return delta, activity, new, (first < 1) | jnp.any(new != kept), pivots + 1

    sides = admit(jnp.where(equal, 1, jnp.sign(y)), activity)
    carry = jnp.zeros_like(y), activity, sides, jnp.bool_(True), jnp.int32(0)
    return jax.lax.while_loop(lambda c: c[3] & (c[4] < _MAX_PIVOTS), pivot, carry)[0]


def estimate_multipliers(model: Projection, x: Array, slope: Array | None = None) -> Array:
    """The multipliers that explain `slope`, or the gradient at x, best. At the optimum, exactly."""
    curvature = DualHessian.at(model, x)
    given = model.objective.slope(x) if slope is None else slope
    wanted = jnp.where(curvature.inverse_hessian > 0, given, 0)

    def refine(_: Array, y: Array) -> Array:
        drift = curvature.inverse_hessian * (model.rows.adjoint(y) - wanted)
        activity = model.rows.apply(x + drift)
        return y + newton_step(model, curvature, y, activity)

    return jax.lax.fori_loop(0, 3, refine, jnp.zeros_like(model.lower))
