"""Exact total-variation denoising of signals, by the passes of `convex/priors/taut_string.py`."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ....convex.priors.grid import leaving
from ....convex.priors.lines import Line, is_along_a_line
from ....convex.priors.taut_string import String, tightened
from ....core.solver import Solver
from ....numerics.algebra import ratio
from .accelerated_dual import HasDualAscent


class _State(NamedTuple):
    string: String
    observed: Array
    widths: Array


class TautString(Solver):
    """The taut string, by an active-set method whose passes are running sums and maxima.

    A step is all the passes that it takes, up to 128, so one step usually gives the exact answer.

    Use it for `Denoise` under `TotalVariation` along one axis: a signal, or a batch of them with a
    `channel_axis`. There it is the default, with `AcceleratedDual` to finish what it might not.

    Cite Davies and Kovac (2001).
    """

    requires: ClassVar[type] = HasDualAscent
    default_max_steps: ClassVar[int] = 20
    patience: ClassVar[int] = 2

    @classmethod
    def fits(cls, problem: Any) -> bool:
        return super().fits(problem) and is_along_a_line(problem.prior, problem.observed)

    def init(self, problem: Any, params: PyTree = None, *, tol: Array | float | None = None) -> Any:
        line = Line(problem.prior, problem.observed)
        observed, widths = line.laid(problem.observed), problem.t * line.weights()
        string = String.slack(observed)
        if params is not None:  # To be certified. A step finds the knots anew.
            flow = problem.t * line.laid(leaving(params.dual[0], line.axis))
            string = string._replace(u=line.laid(params.estimate), flow=flow)
        return _State(string, observed, widths)

    def step(self, problem: Any, state: _State) -> _State:
        return state._replace(string=tightened(state.observed, state.widths, state.string))

    def params(self, problem: Any, state: _State) -> PyTree:
        line, (u, flow, *_) = Line(problem.prior, problem.observed), state.string
        dual = line.edges(ratio(jnp.clip(flow, -state.widths, state.widths), problem.t))
        return problem.params_at(line.pixels(u), (dual,))
