"""∂S/∂t + H(∇S) = 0 with S(x, 0) = J(x), by the Lax–Oleinik formula (Langlois, 2022, section 2.5):

    S(x, t) = min over u of  t·H*((x − u)/t) + J(u).

Its dual is Hopf's formula, whose maximiser is ∇S. The gap is the distance between the two.
"""

import math
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ...convex.extent import Extents, extents
from ...convex.fenchel.problem import Outline
from ...convex.function import ConvexFunction
from ...convex.priors.composite import Composed, prior_checks
from ...convex.transforms import Shifted
from ...convex.validation import as_function, function_checks
from ...core.arrays import as_scalar
from ...core.certificate import Finding
from ...core.checks import Check, finite, positive
from ...core.solver import Solver
from ...core.status import Status
from ...numerics.algebra import Real
from ...solvers.pdhg import PDHG
from ...solvers.pdhg.finish import default_method
from .lax_oleinik import LaxOleinik, as_minimisable, as_point


class HamiltonJacobiParams(NamedTuple):
    """The answer to a `HamiltonJacobi` problem.

    Attributes:
        minimizer: Where the characteristic through x starts.
        gradient: That of S at x.
        dual: What the certificate needs.
        piece: The index of the active piece of a minimum, and otherwise None.
    """

    minimizer: Array
    gradient: Array
    dual: PyTree
    piece: Array | None = None


class HamiltonJacobi(LaxOleinik):
    """S(x, t), where ∂S/∂t + hamiltonian(∇S) = 0 and S(x, 0) = initial(x).

    Args:
        hamiltonian: A `ConvexFunction`, such as `SquaredNorm()` or a norm.
        initial: A `ConvexFunction`, a `Composed` one, or a `Minimum` of those.
        x: One point, of any shape. For several, use `vmap`.
        t: A positive time.
    """

    hamiltonian: ConvexFunction
    initial: Any
    x: Array
    t: Array

    names: ClassVar[tuple[str, str]] = "x", "initial"
    _takes_outline: ClassVar[bool] = True

    def __init__(self, hamiltonian: Any, initial: Any, *, x: Any, t: Any) -> None:
        self.x = x = as_point("x", x)
        self.t = as_scalar("t", t, x.dtype)
        self.hamiltonian = as_function("hamiltonian", hamiltonian, x, x.dtype)
        self.initial = as_minimisable("initial", initial, x)

    def checks(self) -> list[Check]:
        functions = function_checks("hamiltonian", self.hamiltonian)
        functions += prior_checks("initial", self.initial)
        return [finite("x", self.x), positive("t", self.t), *functions]

    def default_solver(self) -> Solver:
        return default_method(self.parts()[1]) if isinstance(self.initial, Composed) else PDHG()

    def examine_convex(self, params: HamiltonJacobiParams) -> Finding:
        return self.examine_in_general(params, math.inf)

    def examine_within(
        self, params: HamiltonJacobiParams, within: Real, outline: Outline | None
    ) -> Finding:
        return self.examine_in_general(params, within, outline)

    def least_scale(self) -> float:
        return 0.0  # Each finding has a floor of its own, from the rounding at its point.

    def advice(self, status: Status, params: HamiltonJacobiParams) -> str:
        if status == Status.INFEASIBLE:
            return "S is infinite: no point at which initial is finite reaches x within the time t."
        return status.advice

    def cost(self) -> ConvexFunction:
        return Shifted(_Action(self.hamiltonian, self.t), self.x)

    def params_at(self, u: Array, y: PyTree) -> HamiltonJacobiParams:
        return HamiltonJacobiParams(u, self.parts()[1].adjoint(y), y)

    def start(self, params: HamiltonJacobiParams | None) -> tuple[Array, PyTree]:
        if params is not None:
            return params.minimizer, params.dual
        if not isinstance(self.initial, ConvexFunction):
            return self.x, jax.tree.map(jnp.zeros_like, self.parts()[1].apply(self.x))
        # This is the answer if the Hamiltonian is a multiple of ‖p‖².
        bend = jnp.asarray(self.hamiltonian.smoothness, self.dtype)
        step = self.t * jnp.where((bend > 0) & (bend < math.inf), bend, 1)
        u = self.initial.prox(self.x, step)
        return u, (self.x - u) / step


class _Action(ConvexFunction):
    """t·H*(−v/t), for v = u − x."""

    hamiltonian: ConvexFunction
    t: Array

    def value(self, x: Array) -> Array:
        return self.t * self.hamiltonian.conjugate(-x / self.t)

    def conjugate(self, y: Array) -> Array:
        return self.t * self.hamiltonian.value(-y)

    def prox(self, x: Array, step: Real = 1.0) -> Array:
        return -self.t * self.hamiltonian.dual().prox(-x / self.t, step / self.t)

    @property
    def modulus(self) -> Real:
        bend = self.t * self.hamiltonian.smoothness
        return jnp.where(bend > 0, 1 / bend, 0)

    def _extents(self) -> Extents:
        return extents(self.hamiltonian).swapped()
