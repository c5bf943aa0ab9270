"""Equinox layers whose output is the solution of a convex problem.

A layer takes one example; use `jax.vmap` for a batch. Under jit or vmap an example that is invalid
or infeasible gives NaN, and adds nothing to any gradient. So does one whose solve gives up far from
the constraints.
"""

import abc
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from .convex.priors.total_variation import TotalVariation
from .convex.validation import as_operator
from .core.arrays import as_float, as_limits, as_shaped, as_spread, concrete
from .core.checks import each_array, positive, vetted
from .core.compilation import compiled, is_plain_call
from .core.problem import Problem, constant
from .core.solution import Solution
from .core.solve import solve
from .core.solver import Solver
from .core.status import Status, has_answer
from .numerics.matrices.queries import origin_of
from .numerics.operators import LinearOperator
from .problems.games import MatrixGame
from .problems.hamilton_jacobi import Denoise
from .problems.projection import BregmanProjection, MatrixScaling
from .problems.projection.divergences import LogKL
from .problems.projection.host import broadcast, may_use_numpy
from .problems.projection.solvers.softmax_start import softmax_multipliers
from .problems.restoration import Restore

__all__ = [
    "Argmin",
    "ConstrainedSoftmax",
    "DoublyStochastic",
    "Equilibrium",
    "TVDenoiser",
    "TVRestorer",
]

_LARGE = 32  # For a logarithm.
_FAR = 0.01  # An unfinished solve that misses its constraints by more has no output.


class _Layer(eqx.Module):
    solver: Solver | None = eqx.field(default=None, static=True, kw_only=True)
    tol: float | None = eqx.field(default=None, static=True, kw_only=True)
    max_steps: int | None = eqx.field(default=None, static=True, kw_only=True)

    @abc.abstractmethod
    def problem(self, *inputs: Any) -> Problem:
        """What is solved for these inputs."""

    def solve(self, *inputs: Any) -> Solution:
        """The whole solution, with its gap and status."""
        problem = self.problem(*inputs)
        tol = self._default_tol(problem) if self.tol is None else self.tol
        init = self._start(problem) if self.solver is None and self.max_steps is None else None
        return solve(problem, self.solver, tol=tol, max_steps=self.max_steps, init=init)

    def __call__(self, *inputs: Any, key: Any = None) -> Any:
        """The output. `key` is ignored, and lets the layer stand in an `eqx.nn.Sequential`."""
        solution = self.solve(*inputs)
        status = concrete(solution.status)
        if status is not None and status == Status.CONVERGED:
            return self._output(solution.params)
        as_asked = solution.converged
        if self.max_steps is not None:
            as_asked |= solution.status == int(Status.OUT_OF_STEPS)
        usable = has_answer(solution.status) & (as_asked | (solution.infeasibility <= _FAR))
        return jax.tree.map(
            lambda x: jnp.where(usable, x, jnp.nan) if eqx.is_inexact_array(x) else x,
            self._output(solution.params),
        )

    def _output(self, params: Any) -> Any:
        return params

    def _default_tol(self, problem: Problem) -> float:
        return problem.default_tol

    def _start(self, problem: Any) -> Any:
        return None


class Argmin(_Layer):
    """A layer whose output is the `params` of any problem.

    Args:
        build: `build(parameters, *inputs)` returns the problem.
        parameters: Any pytree. Its float arrays are trained.
        solver: As for `solve`, like `tol` and `max_steps`. Every layer takes these three.
    """

    build: Callable[..., Problem] = eqx.field(static=True)
    parameters: PyTree = None

    def problem(self, *inputs: Any) -> Problem:
        return self.build(self.parameters, *inputs)


class Equilibrium(_Layer):
    """A layer whose output is the `GameParams` of a `MatrixGame`.

    Its input, if there is one, is added to the payoff.

    Args:
        payoff: The matrix that is trained.
        temperature: A number or a pair. It stays fixed, since only its ratio to the payoff shows in
            play. At zero, the gradient cannot bring an unused action into play.
    """

    payoff: Array = eqx.field(converter=lambda payoff: as_float("payoff", payoff))
    temperature: Any = eqx.field(
        default=1.0, static=True, converter=lambda t: tuple(np.broadcast_to(t, 2).tolist())
    )

    def problem(self, change: Any = None) -> Problem:  # type: ignore[override]
        payoff = self.payoff
        if change is not None:
            payoff += as_shaped("change", change, payoff.shape, payoff.dtype, "like payoff")
        return MatrixGame(payoff, temperature=self.temperature)


class ConstrainedSoftmax(_Layer):
    """A layer from logits to the distribution p nearest in KL to their softmax, under constraints.

    The constraints get no gradient; to train them, use `Argmin`. A logit of -inf gives exactly 0.

    Args:
        A: One row per constraint, or None.
        b: The right side of A·p = b.
        lower: In place of b, the least that each entry of A·p may be.
        upper: In place of b, the most that each may be.
        bounds: A pair (lo, hi) of limits on p. Each is a number, an array or None.
    """

    A: Array | None
    lower: Array
    upper: Array
    bounds: tuple[Array, Array] | None

    def __init__(
        self,
        A: Any = None,
        b: Any = None,
        *,
        lower: Any = None,
        upper: Any = None,
        bounds: Any = None,
        solver: Solver | None = None,
        tol: float | None = None,
        max_steps: int | None = None,
    ) -> None:
        limited = lower is not None or upper is not None
        if (b is not None) + limited != (A is not None):
            raise ValueError(
                "A needs either b, or one or both of lower and upper; and they need A."
            )
        A = None if A is None else as_float("A", A)
        self.A = A if A is None or A.ndim >= 2 else broadcast(A, (1, A.size))
        rows = 0 if self.A is None else len(self.A)
        sides = as_limits("limits", (lower, upper) if b is None else (b, b))
        self.lower, self.upper = (
            broadcast(as_spread(name, side, rows, None, "row of A"), (rows,))
            for name, side in zip(("lower", "upper"), sides, strict=True)
        )
        self.bounds = None
        if bounds is not None:
            low, high = as_limits("bounds", bounds)
            self.bounds = as_float("bounds[0]", low), as_float("bounds[1]", high)
        self.solver, self.tol, self.max_steps = solver, tol, max_steps

    def problem(self, logits: Any) -> Problem:  # type: ignore[override]
        logits = as_float("logits", logits)
        if logits.ndim != 1 or (self.A is not None and self.A.shape[1:] != logits.shape):
            raise ValueError(
                f"logits must be a vector with an entry for each column of A, but has shape "
                f"{logits.shape}. For a batch, use jax.vmap."
            )
        return _softmax_projection(logits, (self.A, self.lower, self.upper, self.bounds))

    def _output(self, params: Any) -> Array:
        return params.x

    def _start(self, problem: Any) -> Any:
        # A plain call waits mostly for the compiler, and a subclass may pose another problem.
        if self.bounds is not None or type(self) is not ConstrainedSoftmax:
            return None
        if is_plain_call(constant(problem.reference)):
            return None
        data = constant((problem.reference, problem.A, problem.lower, problem.upper))
        return problem.pack(jnp.exp(data[0]), softmax_multipliers(*data))


@compiled
def _softmax_projection(logits: Array, constraints: tuple) -> BregmanProjection:
    A, lower, upper, bounds = constant(constraints)
    # Selecting keeps the NaN of a bad example out of the gradient of the layers before.
    logits = jnp.where(jnp.isfinite(jnp.max(logits)), logits, constant(logits))
    A = jnp.zeros((0, len(logits)), logits.dtype) if A is None else A
    origin = origin_of(A.T)  # As p sums to one, a constant can move from a row to its limits.
    rows = jnp.vstack([(A - origin[:, None]).astype(logits.dtype), jnp.ones_like(logits)[None]])
    return BregmanProjection(
        jax.nn.log_softmax(logits),
        rows,
        lower=jnp.append(lower - origin.astype(lower.dtype), 1.0),
        upper=jnp.append(upper - origin.astype(upper.dtype), 1.0),
        bounds=bounds,
        divergence=LogKL(),
    )


class DoublyStochastic(_Layer):
    """A layer that scales exp(scores/temperature) to rows that sum to one and even columns.

    As the temperature falls, a square output tends to the permutation with the highest score.
    """

    temperature: float = eqx.field(default=1.0, static=True, converter=float)

    def __check_init__(self) -> None:
        if not self.temperature > 0:
            raise ValueError(f"temperature must be positive, but is {self.temperature}.")

    def problem(self, scores: Any) -> Problem:  # type: ignore[override]
        scores = as_float("scores", scores)
        if scores.ndim != 2:
            raise ValueError(
                f"scores must be a matrix, but has shape {scores.shape}. For a batch, use jax.vmap."
            )
        rows, columns = scores.shape
        totals = np.ones(rows, scores.dtype), np.full(columns, rows / columns, scores.dtype)
        # A constant in a row changes nothing. A large one would cost digits, and then overflow.
        known = may_use_numpy(scores)
        xp, scores = (np, np.asarray(scores)) if known else (jnp, scores)
        top = (scores if known else constant(scores)).max(axis=1, keepdims=True)
        shift = xp.where(xp.isfinite(top) & (abs(top) > _LARGE * self.temperature), top, 0)
        with np.errstate(over="ignore"):
            logs = (scores - shift) / self.temperature
        return MatrixScaling(logs, dict(enumerate(totals)), log=True)

    def _output(self, params: Any) -> Array:
        return params.table


class TVDenoiser(_Layer):
    """A layer from a signal or an image to its `Denoise` estimate under total variation, at t = 1.

    The default `tol` is 1e-6, or 1e-5 in float32, so that flat regions come out flat.

    Args:
        weights: Those of `TotalVariation`. They are trained through their logarithms, and so must
            start positive.
        **options: The other arguments of `TotalVariation`.
    """

    log_weights: PyTree
    options: tuple[tuple[str, Any], ...] = eqx.field(static=True)

    def __init__(
        self,
        weights: Any = 1.0,
        *,
        solver: Solver | None = None,
        tol: float | None = None,
        max_steps: int | None = None,
        **options: Any,
    ) -> None:
        TotalVariation(**options)

        def logarithm(given: Any) -> Array:
            array = as_float("weights", given)
            known = np.asarray(array) if may_use_numpy(array) else None
            if known is not None and np.all(
                (known >= np.finfo(known.dtype).tiny) & (known < np.inf)
            ):
                return jax.device_put(np.log(known))
            return vetted(jnp.log(array), each_array(positive, "weights", array))

        several = isinstance(weights, tuple)
        self.log_weights = tuple(map(logarithm, weights)) if several else logarithm(weights)
        self.options = tuple(sorted(options.items()))
        self.solver, self.tol, self.max_steps = solver, tol, max_steps

    @property
    def weights(self) -> PyTree:
        """The current weights, which are the exponentials of `log_weights`."""
        return jax.tree.map(jnp.exp, self.log_weights)

    def problem(self, observed: Any) -> Problem:  # type: ignore[override]
        return Denoise(observed, TotalVariation(self.weights, **dict(self.options)), t=1)

    def _output(self, params: Any) -> Array:
        return params.estimate

    def _default_tol(self, problem: Problem) -> float:
        return 1e-6 if problem.dtype == jnp.float64 else 1e-5


class TVRestorer(TVDenoiser):
    """A layer from data to their `Restore` estimate under total variation, at t = 1.

    Args:
        operator: That of `Restore`. Its floats, such as a kernel, have gradients too.
        weights: As for `TVDenoiser`.
        noise: "gaussian" or "poisson".
        bounds: A pair (lo, hi) of numbers or None. They are not trained.
        **options: The other arguments of `TotalVariation`, and `solver`, `tol` and `max_steps`.
    """

    operator: LinearOperator
    noise: str = eqx.field(static=True)
    bounds: tuple[float, ...] | None = eqx.field(static=True)

    def __init__(
        self,
        operator: Any,
        weights: Any = 1.0,
        *,
        noise: str = "gaussian",
        bounds: Any = None,
        **options: Any,
    ) -> None:
        super().__init__(weights, **options)
        self.operator, self.noise = as_operator("operator", operator), noise
        self.bounds = None if bounds is None else tuple(map(float, as_limits("bounds", bounds)))

    def problem(self, observed: Any) -> Problem:  # type: ignore[override]
        prior = TotalVariation(self.weights, **dict(self.options))
        return Restore(observed, self.operator, prior, t=1, noise=self.noise, bounds=self.bounds)

    def _default_tol(self, problem: Problem) -> float:
        return problem.default_tol
