"""The gap of a projection, from bounds on both sides of its optimum.

For any multipliers y, with b the limits that their signs pick, and any feasible point x̂,

    min over u in the box of D(u ‖ r) − ⟨y, A·u − b⟩  <=  optimum  <=  D(x̂ ‖ r).

The gap is the larger distance from the value D(x ‖ r) to these two. Dual methods reach a feasible
point only in the limit, so x̂ is x + H⁻¹·Aᵀδ, with H the Hessian of D and δ a Newton step. The
constraints respond to that exactly linearly, and then hold to rounding, unless the move leaves the
box. If they cannot hold, the repeated steps δ turn into a separating direction.

A miss r within rounding is not free. It is priced at |y|·|r| + rᵀ(A·H⁻¹·Aᵀ)⁺r, whose second term
stands for the multipliers that it could call for. That is large if the rows are nearly dependent.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...core.certificate import Finding
from ...core.control_flow import when
from ...numerics import probing
from ...numerics.algebra import Real, inner
from .farkas import first_separating, is_flat
from .model import Point, Projection
from .newton import DualHessian, is_costly, newton_step

_MAX_CORRECTIONS = 12
_NEAR = 1e-2  # If the box has undone more than this of a correction, more of them will not help.
_SMALL = 2**14  # With so few unknowns, a correction is cheap even by conjugate gradients.
_EXACT = 8  # A violation of so few eps has nothing left to correct.
_NOISY = 64  # Within so many roundings a solver may be unable to lower the violation.


class CertifiedPoint(NamedTuple):
    """A finding, and the multipliers to return: a separating direction if one was found."""

    finding: Finding
    y: Array


def certify_point(
    model: Projection,
    point: Point,
    *,
    curvature: DualHessian | None = None,
    drift: Array | None = None,
    tol: Array | float = jnp.inf,
) -> CertifiedPoint:
    """Certify a point.

    Args:
        model: The problem.
        point: The answer.
        curvature: That at the point, if the solver has it anyway.
        drift: The solver's last move, which is tried as a separating direction.
        tol: A costly correction is made only if it could bring the run within this tolerance.
    """
    standing = _Standing.of(model, point)
    formed = curvature is not None and curvature.gram is not None
    # A start is mostly far away, where corrections would cost more passes over A than the steps do.
    under_way = True if drift is None else jnp.any(drift != 0)
    correcting = standing.calls_for_correction(model, tol, _is_small(point) | (formed & under_way))
    idle, zero = _Correction.none(model, point), jnp.zeros_like(point.value)

    def priced() -> tuple[_Correction, Array]:
        local = curvature or DualHessian.at(model, point.x).whitened(model, point)
        found = when(correcting, lambda: _correction(model, point, local), idle)
        reached = jnp.isfinite(found.rise)
        miss = jnp.where(reached, found.miss, idle.miss)

        def length() -> Array:
            return local.length(model, point, miss, reached & found.binding)

        return found, when(standing.met | reached, length, zero)

    needed = correcting | (standing.met & model.rows.may_be_nearly_dependent)
    (rise, steps, scale, *_, likely_rise), length = when(needed, priced, (idle, zero))

    moves = [] if drift is None else [drift]
    tried = jnp.stack([model.suspect(point), *steps[1:], point.y, *moves])
    wanted = jnp.broadcast_to((standing.violation > model.rounding) & jnp.isinf(rise), len(tried))
    if curvature is not None and formed and not _is_small(point):  # Each test is two passes over A.
        wanted &= is_flat(curvature, tried).at[0].set(True)
    direction, infeasible = first_separating(model, tried, wanted, scale)
    finding = standing.finding(model, point, standing.or_owed(rise), length, infeasible)
    # Or a far point whose correction met the rows by luck would outrank all nearer ones.
    likely = jnp.maximum(model.duality_gap(point), jnp.maximum(likely_rise, 0)) + finding.noise
    unproven = jnp.isinf(finding.estimate) & ~infeasible
    finding = finding._replace(estimate=jnp.where(unproven, likely, finding.estimate))
    return CertifiedPoint(finding, jnp.where(infeasible, direction, point.y))


def certify_feasible(
    model: Projection, point: Point, curvature: DualHessian, under_way: Array, tol: Array
) -> tuple[Finding, Array]:
    """`certify_point` without the search for a separating direction, and Newton's step.

    The curvature is formed. If it `is_costly`, the step may be left at zero. Where `lean_length`
    gives no proof, the finding of a point within `tol` of the constraints is deferred.
    """
    standing, idle = _Standing.of(model, point), _Correction.none(model, point)
    if is_costly(point):
        correcting = standing.calls_for_correction(model, tol, _is_small(point) | under_way)
        found = when(correcting, lambda: _correction(model, point, curvature), idle)
    else:
        found = _correction(model, point, curvature)
    reached = jnp.isfinite(found.rise)
    miss = jnp.where(reached, found.miss, idle.miss)
    length = curvature.lean_length(model, point, miss, reached & found.binding)
    length = jnp.where(standing.met | reached, length, 0)
    finding = standing.finding(model, point, standing.or_owed(found.rise), length)
    unproven = jnp.isinf(length) & (standing.violation <= tol)
    return finding._replace(deferred=unproven), found.steps[0]


def certify_as_it_is(model: Projection, point: Point, tol: Array) -> Finding:
    """What `certify_point` proves without a linear solve, for rows that are never nearly dependent.

    Where it would correct the point, only the model's `excess` bounds the optimum above.
    """
    assert not model.rows.may_be_nearly_dependent
    standing = _Standing.of(model, point)
    settled = standing.met & ~standing.calls_for_correction(model, tol, _is_small(point))
    rise = jnp.where(settled, standing.owed, jnp.inf)
    return standing.finding(model, point, rise, jnp.zeros_like(rise))


class _Standing(NamedTuple):
    """What a point shows without a linear solve."""

    violation: Array
    met: Array  # Whether the violation is within rounding.
    owed: Array  # The price of the miss at the point's multipliers.
    excess: Array
    yardstick: Array

    @classmethod
    def of(cls, model: Projection, point: Point) -> "_Standing":
        violation = model.violation(point.activity, point.scale)
        owed = inner(jnp.abs(point.y), jnp.abs(model.miss(point.activity)))
        met = violation <= model.rounding
        return cls(violation, met, owed, model.excess(point), model.yardstick(point))

    def calls_for_correction(self, model: Projection, tol: Real, cheap: Array | bool) -> Array:
        decisive = self.violation <= jnp.maximum(tol, _NOISY * model.rounding)
        decisive &= jnp.where(self.met, self.owed, self.excess) > tol * self.yardstick
        # A miss within rounding still counts: the multipliers that it calls for may be far from y.
        inexact = self.violation > _EXACT * jnp.finfo(self.violation.dtype).eps
        return inexact & (cheap | decisive | jnp.isinf(tol))

    def or_owed(self, rise: Array) -> Array:
        return jnp.where(self.met & jnp.isinf(rise), self.owed, rise)

    def finding(
        self,
        model: Projection,
        point: Point,
        rise: Array,
        length: Array,
        infeasible: Array | bool = False,
    ) -> Finding:
        below = jnp.minimum(model.duality_gap(point), point.value)  # No divergence is negative.
        # The rounding of the value itself is accounted for elsewhere.
        noise = _noise(point.y, point.scale) - 2 * jnp.finfo(rise.dtype).eps * jnp.abs(point.value)
        noise += model.objective.rounding(point.x)
        least = jnp.maximum(below, 0)
        gap = jnp.maximum(least, jnp.fmin(self.excess, rise + length**2))
        estimate = jnp.where(jnp.isinf(length), jnp.maximum(least, rise), gap)
        # A NaN or an infinity anywhere in the matrix reaches the activity, and must not be lost.
        gap = jnp.where(jnp.all(jnp.isfinite(point.activity)), gap, jnp.nan)
        return Finding.of(
            point.value,
            jnp.where(infeasible, jnp.inf, gap),
            self.violation,
            scale=self.yardstick,
            infeasible=infeasible,
            estimate=estimate,
            noise=noise,
        )


class FeasiblePoint(NamedTuple):
    """The point that bounds the optimum above, once its `violation` is down to rounding."""

    x: Array
    y: Array
    activity: Array
    steps: Array  # The first step, the second and the last.
    violation: Array
    promising: Array
    corrections: Array


def _is_small(point: Point) -> bool:
    return point.x.size <= _SMALL and len(point.y) ** 2 <= 64 * _SMALL


def corrected(model: Projection, point: Point, curvature: DualHessian) -> FeasiblePoint:
    """Move a point towards the constraints, until they hold or it stops helping."""
    objective, dtype, small = model.objective, point.x.dtype, _is_small(point)

    def correct(old: FeasiblePoint) -> FeasiblePoint:
        # The first move may leave the box. What it fails to remove is then a contradiction
        # between the rows themselves, and the second step points along it.
        local = curvature
        if small:  # It is cheap to leave out the entries that have run into a bound.
            free = objective.is_free(old.x) | (old.corrections < 2)
            local = DualHessian.of(model.rows, curvature.inverse_hessian, free)
            local = curvature._replace(
                inverse_hessian=local.inverse_hessian, gram=local.gram, diagonal=local.diagonal
            )
        step = newton_step(model, local, old.y, old.activity)
        moved = old.x + local.inverse_hessian * model.rows.adjoint(step)
        x = jnp.where(old.corrections == 0, moved, objective.clip(moved))
        activity, clipped = model.rows.apply(x), jnp.any(moved != objective.clip(moved))
        violation = model.violation(activity, point.scale)
        violation = jnp.where(clipped & (old.corrections == 0), jnp.inf, violation)
        falling = violation < jnp.minimum(old.violation, _NEAR) / 2
        promising = falling | (old.corrections == 0) | (clipped & small)
        place = jnp.arange(3, dtype=old.corrections.dtype)[:, None]
        steps = jnp.where((place == old.corrections) | (place == 2), step[None], old.steps)
        return FeasiblePoint(
            x, old.y + step, activity, steps, violation, promising, old.corrections + 1
        )

    def helps(w: FeasiblePoint) -> Array:
        return (w.violation > model.rounding / 2) & w.promising & (w.corrections < _MAX_CORRECTIONS)

    never, steps = jnp.full_like(point.value, jnp.inf), jnp.zeros((3, len(point.y)), dtype)
    start = FeasiblePoint(
        point.x, point.y, point.activity, steps, never, jnp.bool_(True), jnp.int32(0)
    )
    return jax.lax.while_loop(helps, correct, start)


class _Correction(NamedTuple):
    rise: Array  # How far a feasible point's value is above the point's. Infinite without one.
    steps: Array
    scale: Array  # That of each row, at the larger of the two points.
    miss: Array
    binding: Array  # The rows that may bind at the feasible point.
    likely_rise: Array  # That of a point that is nearly feasible. It proves nothing.

    @classmethod
    def none(cls, model: Projection, point: Point) -> "_Correction":
        never = jnp.full_like(point.value, jnp.inf)
        steps = jnp.zeros((3, len(point.y)), never.dtype)
        miss = model.miss(point.activity)
        return cls(never, steps, point.scale, miss, model.may_bind(point), never)


def _correction(model: Projection, point: Point, curvature: DualHessian) -> _Correction:
    end = corrected(model, point, curvature)
    # The corrected point can be far larger or smaller than the point, and must pass on both scales.
    activity, scale = model.measure(model.objective.clip(end.x))
    violation = jnp.maximum(end.violation, model.violation(activity, scale))
    near = violation <= jnp.maximum(float(jnp.finfo(violation.dtype).eps) ** 0.5, model.rounding)
    owed = inner(jnp.abs(end.y), jnp.abs(model.miss(activity))) + _noise(end.y, scale)
    likely = when(near, lambda: model.objective.rise(point.x, end.x), jnp.full_like(owed, jnp.inf))
    rise = jnp.where(violation <= model.rounding, likely + owed, jnp.inf)
    scale = jnp.fmax(scale, point.scale)
    binding = model.may_bind(point._replace(y=end.y, activity=activity, scale=scale))
    return _Correction(rise, end.steps, scale, model.miss(activity), binding, likely)


def _noise(y: Array, scale: Array) -> Array:
    """Each row is known to a rounding, which its multiplier turns into value."""
    return 2 * jnp.finfo(y.dtype).eps * probing.length(y * scale)
