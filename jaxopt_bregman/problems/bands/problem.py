"""Minimising a convex functional of N densities, each within a band (Fauß and Zoubir, 2018)."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ...core.arrays import as_float, as_shaped
from ...core.certificate import Finding
from ...core.checks import Check
from ...core.problem import Face, Problem
from ...core.solution import field_of, unwrapped
from ...core.solver import Solver
from ...core.status import Status
from .bands import Bands, Densities
from .certificate import examine, examine_inside, least_scale
from .detection import DetectionCost
from .divergences import FDivergence
from .face import PiecewiseLinearFace, SmoothFace
from .functional import BandModel, Integrand, PerspectiveSum, PiecewiseLinear, Plane
from .grid import interpolate, spacing
from .params import BandParams
from .pointwise import Traced
from .solvers.block_descent import BlockDescent
from .solvers.interior_point import InteriorPoint
from .solvers.reduced_newton import ReducedNewton
from .validity import band_checks, grid_checks


class BandProblem(Problem):
    """Minimise Σₖ weightsₖ·f(gridₖ, p[:, k]) over densities p with lower <= p <= upper.

    Args:
        f: A JAX function f(omega, x), convex in the N densities x at the point omega; a built-in
            such as `WeightedKL` or `DetectionCost`; or a `BandFunctional`.
        lower: The lower ends of the bands, one row per density. Its precision is that of the solve.
        upper: The upper ends, which may be infinite. A single number stands for all.
        grid: The K points: a vector, or one row per point.
        weights: The measure of each point. The default is the spacing of an increasing 1-D grid.
    """

    f: Integrand
    lower: Densities
    upper: Densities
    grid: Float[Array, "points ..."]
    weights: Float[Array, " points"] | None

    # The work is all elementwise, which suffers more from unoptimised code than products do.
    small_size: ClassVar[int] = 2**13

    def __init__(
        self,
        f: Callable[[Array, Array], Any] | Integrand,
        lower: Any,
        upper: Any,
        *,
        grid: Any,
        weights: Any = None,
    ) -> None:
        self.lower = as_float("lower", lower)
        shape, dtype = self.lower.shape, self.lower.dtype
        if len(shape) != 2 or 0 in shape:
            raise ValueError(
                f"lower must be a non-empty matrix (densities, points), but has shape {shape}."
            )
        upper = _filled(as_float("upper", upper, dtype), shape)
        self.upper = as_shaped("upper", upper, shape, dtype, "like lower")
        self.grid = as_float("grid", grid, dtype)
        if self.grid.shape[:1] != shape[1:]:
            raise ValueError(
                f"grid must have {shape[1]} points, one per column of lower, but has shape "
                f"{self.grid.shape}."
            )
        self.weights = None
        if weights is not None:
            weights = _filled(as_float("weights", weights, dtype), shape[1:])
            self.weights = as_shaped("weights", weights, shape[1:], dtype, "one per grid point")
        elif self.grid.ndim != 1 or shape[1] < 2:
            raise ValueError(
                f"weights are needed, since a grid of shape {self.grid.shape} has no spacing."
            )
        if isinstance(f, type):
            raise ValueError(f"f must be an instance such as {f.__name__}(), not the class.")
        self.f = f if isinstance(f, Integrand) else Traced.of(f, self.grid, shape[0])
        self.f.require_shape(*shape)

    @property
    def measure(self) -> Float[Array, " points"]:
        """The weights in use: those given, or the spacing of the grid."""
        return spacing(self.grid) if self.weights is None else self.weights

    def interpolate(self, params: Any, points: Any) -> Float[Array, "..."]:
        """The densities at any points: linear between those of an increasing 1-D grid, 0 beyond.

        `params` may be a `Solution`, or the densities alone. Leading axes, as from `path`, stay.
        """
        densities = as_float("densities", field_of(params, 0), self.dtype)
        return interpolate(self.grid, densities, points, 0.0)

    def decision_rule(self, params: Any) -> Densities:
        """For `DetectionCost`, the minimax probability of deciding for each hypothesis, per point.

        Whatever the densities in the bands, its risk is at most −value + gap. It randomises where
        the least favourable densities tie, which no threshold on their ratio could reproduce.
        """
        if not isinstance(self.f, DetectionCost):
            raise ValueError("decision_rule needs a problem whose f is a DetectionCost.")
        x, multipliers = self.as_params(unwrapped(params))
        return self.f.max_of_linear(x).mixture(self.band_model().bands, multipliers)

    @property
    def dtype(self) -> jnp.dtype:
        return self.lower.dtype

    def default_solver(self) -> Solver:
        if isinstance(self.f, PerspectiveSum):
            return ReducedNewton()
        return BlockDescent("cyclic") if isinstance(self.f, FDivergence) else InteriorPoint()

    def checks(self) -> list[Check]:
        return [
            *grid_checks(self.grid, self.weights),
            *band_checks(self.lower, self.upper, self.grid, self.measure),
            *self.f.checks(self.grid, self.band_model().bands),
        ]

    def advice(self, status: Status, params: BandParams) -> str:
        if status == Status.NON_FINITE:
            return "f or its derivative is NaN somewhere in the bands."
        if jnp.isposinf(self.examine(params).certificate.value):
            return (
                "f is infinite at every point that was tried. Does one band require mass where "
                "another allows none?"
            )
        return status.advice + (
            " Kinks that couple the densities (min, max, abs) can also stop a solver short of the "
            "optimum: smooth them, for example with logsumexp, or use DetectionCost or "
            "TotalVariationDistance with the default solver."
        )

    def as_params(self, params: Any) -> BandParams:
        if not isinstance(params, tuple) or len(params) != 2:
            raise ValueError(
                "params of a BandProblem must be a Solution or a pair (densities, multipliers)."
            )
        shape, dtype = self.lower.shape, self.dtype
        return BandParams(
            as_shaped("densities", params[0], shape, dtype, "like lower"),
            as_shaped("multipliers", params[1], shape[:1], dtype, "one per density"),
        )

    def band_model(self, bands: Bands | None = None) -> BandModel:
        """The problem as the solvers see it. They pass back the `bands` of an earlier call."""
        bands = Bands.of(self.lower, self.upper, self.measure) if bands is None else bands
        return BandModel(self.f, self.grid, bands)

    def examine(self, params: BandParams) -> Finding:
        return examine(self.band_model(), params)

    def examine_in(self, bands: Bands, params: BandParams, plane: Plane | None = None) -> Finding:
        """`examine` for feasible densities, whose plane a solver may already have."""
        return examine_inside(self.band_model(bands), params, plane)

    def least_scale(self) -> Array:
        return least_scale(self.band_model())

    def face(self, params: BandParams) -> Face:
        kind = PiecewiseLinearFace if isinstance(self.f, PiecewiseLinear) else SmoothFace
        return kind.at(self, self.band_model(), params)


def _filled(array: Array, shape: tuple[int, ...]) -> Array | np.ndarray:
    """A single number repeated, by NumPy where it can be, since JAX would compile a program."""
    if array.ndim:
        return array
    return (
        jnp.full(shape, array)
        if isinstance(array, jax.core.Tracer)
        else np.full(shape, np.asarray(array))
    )
