"""min over u of φ(A·u) + prior(u), within bounds, for the misfit φ of a kind of noise."""

from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from ...convex.extent import range_of
from ...convex.fenchel.certificate import examine
from ...convex.fenchel.face import FenchelFace
from ...convex.fenchel.problem import FenchelProblem, Outline
from ...convex.function import ConvexFunction, Zero
from ...convex.priors.composite import parts_of, prior_checks
from ...convex.priors.total_variation import TotalVariation
from ...convex.sets import Box
from ...convex.transforms import SeparableSum
from ...convex.validation import operator_checks
from ...core.arrays import as_float, as_scalar, as_shaped
from ...core.certificate import Finding
from ...core.checks import Check, entries, no_nan, positive
from ...core.compilation import shapes_of
from ...core.frames import is_frame
from ...core.problem import Face, Problem, constant
from ...core.request import make_request
from ...core.running import run
from ...core.solver import Solver
from ...core.status import Status
from ...numerics.algebra import Real, inner, ratio
from ...numerics.operators import LinearOperator
from ...solvers.pdhg.fenchel_saddle import FenchelSaddle
from ...solvers.pdhg.finish import default_method
from ...solvers.pdhg.saddle import Saddle
from .admm import ADMM
from .arguments import as_bounds, as_convex_prior, as_fitting
from .certificate import examine_restored
from .convolution import Convolution
from .mask import Mask
from .noise import NOISES, Noise
from .params import RestoreParams
from .scene import Scene


class Restore(Problem):
    """Minimise ‖observed − A·u‖²/(2t) + prior(u). The default `tol` is 1e-4 in both precisions.

    Args:
        observed: The data, an array of any shape. Integers become floats, and are not rescaled.
        operator: A: a `Convolution`, a `Mask`, a matrix or any `LinearOperator`.
        prior: `TotalVariation`, a `ConvexFunction`, or a `Composed` one.
        t: The strength of the prior.
        noise: "gaussian", or "poisson" for counts, whose misfit is KL(observed ‖ A·u)/t.
        bounds: A pair (lo, hi) for u. Each is a number, an array or None.
    """

    observed: Array
    operator: LinearOperator
    prior: Any
    t: Array
    noise: str = eqx.field(static=True)
    bounds: tuple[Array, Array] | None

    small_size: ClassVar[int] = 4096  # Unoptimised stencils are slow, and there are many steps.
    _takes_outline: ClassVar[bool] = True
    wants_equilibrating: ClassVar[bool] = True

    def __init__(
        self,
        observed: Any,
        operator: Any,
        prior: Any,
        *,
        t: Any,
        noise: str = "gaussian",
        bounds: Any = None,
    ) -> None:
        if not isinstance(noise, str) or noise not in NOISES:
            raise ValueError(f'noise must be "gaussian" or "poisson", but is {noise!r}.')
        if isinstance(operator, Mask) and is_frame(observed):  # Its holes are no error.
            observed = np.asarray(observed)
        self.observed = observed = as_float("observed", observed)
        if observed.size == 0:
            raise ValueError(f"observed must not be empty, but has shape {observed.shape}.")
        self.operator, like = as_fitting(operator, observed, prior)
        self.prior, self.bounds = as_convex_prior(prior, like), as_bounds(bounds, like)
        self.t, self.noise = as_scalar("t", t, observed.dtype), noise

    @property
    def dtype(self) -> jnp.dtype:
        return self.observed.dtype

    @property
    def default_tol(self) -> float:
        return 1e-4

    @property
    def has_scene(self) -> bool:
        """Whether the prior is a total variation whose Laplacian the DCT inverts."""
        prior, operator = self.prior, self.operator
        if type(prior) is not TotalVariation:
            return False
        by_channel = prior.couple_channels and np.ndim(prior.weights) == self.observed.ndim
        if prior.isotropic and (isinstance(prior.weights, tuple) or by_channel):
            return False
        if prior.channel_axis is None or type(operator) is Mask:
            return True
        return type(operator) is Convolution and operator.kernel.shape[prior.channel_axis] == 1

    def scene(self) -> Scene:
        """The form that `ADMM` takes."""
        parts = self.prior.parts(self.operator.input_zeros())
        channels = self.prior.channel_axis is not None
        return Scene(self._noise(), self.operator, *parts, self.bounds, channels)  # type: ignore[call-arg,arg-type]

    def default_solver(self) -> Solver:
        # The certificate of ADMM sends a flow along every edge, so none may lack a weight.
        if self.has_scene and all(range_of(w)[0] != 0 for w in jax.tree.leaves(self.prior)):
            return ADMM()
        return default_method(shapes_of(Restore.fenchel, self).operator)

    def checks(self) -> list[Check]:
        checks = [self._noise().check(), positive("t", self.t)]
        checks += operator_checks("operator", self.operator) + prior_checks("prior", self.prior)
        if isinstance(self.operator, Mask):
            empty = "The mask is empty: known is false at every pixel, so nothing was observed."
            checks.append(Check(jnp.any(self.operator.known), lambda: empty))
        if self.bounds is not None:
            low, high = jnp.broadcast_arrays(*self.bounds)
            ordered = (low <= high) & (low < jnp.inf) & (high > -jnp.inf)
            checks += [
                no_nan("bounds[1]", high),
                entries("bounds[0]", low, ordered, "at most bounds[1]"),
            ]
        return checks

    def advice(self, status: Status, params: RestoreParams) -> str:
        if status == Status.INFEASIBLE:
            return "No estimate within the bounds has a finite prior and a finite misfit."
        if self.noise == "poisson" and status in (Status.OUT_OF_STEPS, Status.STALLED):
            cause = "If the value is infinite, no u within the bounds may explain the counts."
            return f"{cause} {status.advice}"
        return status.advice

    def as_params(self, params: Any) -> RestoreParams:
        wanted = RestoreParams(*shapes_of(Restore.start, self, None))
        structure: Any = jax.tree.structure(wanted)
        if not isinstance(params, RestoreParams) or structure != jax.tree.structure(params):
            # A bare u says little about the dual, so that comes from a solve of our own.
            problem, given = constant(self), params[0] if hasattr(params, "_fields") else params
            params = RestoreParams(given, run(problem, make_request(problem)).params.dual)

        def convert(path: Any, like: Any, given: Any) -> Array:
            name = "params" + jax.tree_util.keystr(path)
            return as_shaped(name, given, like.shape, self.dtype, "as in a solution")

        return jax.tree.map_with_path(convert, wanted, params)

    def examine(self, params: RestoreParams) -> Finding:
        if self.has_scene:
            return examine_restored(self.scene(), params.estimate, *params.dual)
        return examine(self.fenchel(), *params)

    def examine_within(
        self, params: RestoreParams, within: Real, outline: Outline | None
    ) -> Finding:
        """The general certificate, which seeks feasible points if the error is `within` this."""
        return examine(self.fenchel(), *params, within=within, outline=outline)

    def least_scale(self) -> float:
        return 0.0  # Each finding has a floor of its own, from the rounding at its point.

    def face(self, params: RestoreParams) -> Face:
        return FenchelFace.at(self.fenchel(), *params)

    def fenchel(self) -> FenchelProblem:
        """The problem as min g(u) + h(K·u)."""
        misfit = self._noise().misfit()
        if self.bounds is None and isinstance(self.prior, ConvexFunction):
            return FenchelProblem(self.prior, misfit, self.operator)
        function, operator = parts_of(self.prior, self.operator.input_zeros())
        box = Zero() if self.bounds is None else Box(*self.bounds)
        stack = _Stacked((self.operator, operator))
        return FenchelProblem(box, SeparableSum((misfit, function)), stack)

    def params_at(self, u: Array, y: PyTree) -> RestoreParams:
        """The `params` of a pair."""
        return RestoreParams(u, y)

    def start(self, params: RestoreParams | None) -> tuple[Array, PyTree]:
        """The pair from which a solver starts. Without params, u is the constant that fits best."""
        if params is not None:
            return params
        ones = jnp.ones_like(self.operator.input_zeros())
        level = self.operator.apply(ones)
        u = ones * ratio(inner(level, self._noise().observed), inner(level, level))
        return u, jax.tree.map(jnp.zeros_like, self.fenchel().operator.apply(u))

    def guess(self, squared_norm: Array) -> Array:
        """The best constant, after one gradient step on the squared misfit."""
        u = self.start(None)[0]
        pull = self.operator.adjoint(self._noise().observed - self.operator.apply(u))
        return u + ratio(pull, squared_norm)

    def saddle(self, euclidean: bool | None) -> Saddle:
        """The form that PDHG takes."""
        return FenchelSaddle.of(self, euclidean)

    def _noise(self) -> Noise:
        masked = isinstance(self.operator, Mask)
        observed = self.operator.apply(self.observed) if masked else self.observed
        return NOISES[self.noise](observed, self.t)


class _Stacked(LinearOperator):
    """Several operators on one array."""

    operators: tuple[LinearOperator, LinearOperator]

    def apply(self, x: Array) -> tuple:
        return tuple(operator.apply(x) for operator in self.operators)

    def adjoint(self, y: tuple) -> Array:
        first, second = self.operators
        return first.adjoint(y[0]) + second.adjoint(y[1])

    def input_zeros(self) -> Array:
        return self.operators[0].input_zeros()
