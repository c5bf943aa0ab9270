"""The MAP estimate under Gaussian noise (Langlois, 2022, section 4.1)."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ...convex.function import ConvexFunction
from ...convex.penalties import SquaredNorm
from ...convex.priors.composite import prior_checks
from ...convex.priors.total_variation import TotalVariation
from ...convex.transforms import Shifted
from ...core.arrays import as_scalar
from ...core.certificate import Finding
from ...core.checks import Check, finite, positive
from ...core.problem import Face
from ...core.solver import Solver
from ...core.status import Status
from .certificate import examine_denoised
from .denoise_face import DenoiseFace
from .lax_oleinik import LaxOleinik, as_minimisable, as_point
from .solvers.accelerated_dual import AcceleratedDual


class DenoiseParams(NamedTuple):
    """The answer to a `Denoise` problem.

    Attributes:
        estimate: The denoised data, shaped like `observed`.
        dual: What the certificate needs. For total variation, a flow along the edges of each axis.
        piece: The index of the active piece of a minimum, and otherwise None.
    """

    estimate: Array
    dual: PyTree
    piece: Array | None = None


class Denoise(LaxOleinik):
    """Minimise ‖observed − u‖²/(2t) + prior(u). The default `tol` is 1e-4 in both precisions.

    Args:
        observed: An array of any shape. Integers become floats, and are not rescaled.
        prior: `TotalVariation`, a `ConvexFunction`, a `Composed` one, a `Minimum` of those,
            `TruncatedTotalVariation` or `HalfQuadratic`.
        t: The strength of the prior.
    """

    observed: Array
    prior: Any
    t: Array

    names: ClassVar[tuple[str, str]] = "observed", "prior"
    small_size: ClassVar[int] = 4096  # Unoptimised stencils are slow, and there are many steps.

    def __init__(self, observed: Any, prior: Any, *, t: Any) -> None:
        self.observed = observed = as_point("observed", observed)
        self.t = as_scalar("t", t, observed.dtype)
        self.prior = as_minimisable("prior", prior, observed)

    @property
    def default_tol(self) -> float:
        return 1e-4

    @property
    def couples_only_neighbours(self) -> bool:
        """Whether a strip of the data, with its strip of the prior, is a problem of its own."""
        return isinstance(self.prior, TotalVariation) and self.prior.channel_axis != 0

    def checks(self) -> list[Check]:
        own = [finite("observed", self.observed), positive("t", self.t)]
        return own + prior_checks("prior", self.prior)

    def default_solver(self) -> Solver:
        return AcceleratedDual()

    def advice(self, status: Status, params: DenoiseParams) -> str:
        return "The prior is infinite everywhere." if status == Status.INFEASIBLE else status.advice

    def cost(self) -> ConvexFunction:
        return Shifted(SquaredNorm(1 / self.t), self.observed)

    def params_at(self, u: Array, y: PyTree) -> DenoiseParams:
        return DenoiseParams(u, y)

    def start(self, params: DenoiseParams | None) -> tuple[Array, PyTree]:
        if isinstance(self.prior, ConvexFunction):
            u = self.prior.prox(self.observed, self.t)
            return u, (self.observed - u) / self.t
        if params is not None:
            return params.estimate, params.dual
        return self.observed, jax.tree.map(jnp.zeros_like, self.parts()[1].apply(self.observed))

    def examine_convex(self, params: DenoiseParams) -> Finding:
        if not getattr(self.prior, "is_finite", False):
            return super().examine_convex(params)
        return examine_denoised(self.observed, self.t, *self.parts(), params.estimate, params.dual)

    def convex_face(self, params: DenoiseParams) -> Face:
        return DenoiseFace.at(self, params)
