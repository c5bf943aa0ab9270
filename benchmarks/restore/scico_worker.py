"""SCICO's ADMM with its FFT solver. It needs an older JAX, and so an environment of its own."""

import json
import sys
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from scico import functional, linop, loss
from scico.optimize.admm import ADMM, CircularConvolveSolver

from .case import TAPS, T, kernel, times_to

PENALTIES = 20.0, 10.0, 40.0, 80.0


class Inner(functional.L21Norm):
    """Its solver needs differences that wrap around. Those across the edge are left free."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__()
        counted = np.ones((2, *shape), bool)
        counted[0, -1] = counted[1, :, -1] = False
        self.counted = jnp.asarray(counted)

    def prox(self, v: Any, lam: float = 1.0, **_: Any) -> Any:
        return jnp.where(self.counted, super().prox(jnp.where(self.counted, v, 0), lam), v)


def run(observed: Any, penalty: float) -> Callable[[], Any]:
    shape = observed.shape
    blur = linop.CircularConvolve(jnp.float32(kernel()), shape, h_center=(TAPS // 2,) * 2)
    solver = ADMM(
        f=loss.SquaredL2Loss(observed, blur, scale=1 / (2 * T)),
        g_list=[Inner(shape)],
        C_list=[linop.FiniteDifference(shape, circular=True)],
        rho_list=[penalty],
        alpha=1.8,
        x0=observed,
        subproblem_solver=CircularConvolveSolver(),
    )

    def advance() -> Any:
        for _ in range(10):
            solver.step()
        return solver.x

    return advance


if __name__ == "__main__":
    observed, (targets, most) = np.load(sys.argv[1]), json.loads(sys.argv[2])
    runs = (run(jnp.float32(observed), penalty) for penalty in PENALTIES)
    print(json.dumps(times_to(targets, observed, runs, most)))
