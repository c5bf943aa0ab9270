"""The problem and solver pairs that the contract suite runs on. A new pair is one line of CASES."""

import dataclasses
import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

import jaxopt_bregman as jb
from tests.problems.glm import reference as glm


@dataclasses.dataclass(frozen=True, eq=False)
class Case:
    build: Callable  # From keyword arrays to a problem.
    oracle: Callable  # From the same arrays to the optimal value, independently of the library.
    data: dict
    solver: jb.Solver | None = None
    discrete: tuple = ()  # Arguments that cannot be perturbed.

    @functools.cached_property
    def optimum(self):
        return self.oracle(**self.data)

    def arrays(self, dtype=np.float64):
        return {name: jnp.asarray(np.asarray(x, dtype)) for name, x in self.data.items()}

    def direction(self, seed=0):
        """A random relative change of every argument that can change."""
        rng = np.random.default_rng(seed)
        return {
            name: x * rng.uniform(-1, 1, x.shape) * (0.0 if name in self.discrete else 1.0)
            for name, x in self.arrays().items()
        }

    def solve(self, arrays, **options):
        return jb.solve(self.build(**arrays), self.solver, **options)


def glm_case(family, solver=None, extras=False, fit_intercept=True, **penalty):
    fixed = {"family": family, "fit_intercept": fit_intercept}
    return Case(
        functools.partial(jb.GLM, **fixed),
        functools.partial(glm.conic_optimum, **fixed),
        glm.sample(family, extras=extras) | penalty,
        solver,
        discrete=("y",) if family == "logistic" else (),
    )


CASES = {
    "glm-logistic-net": glm_case("logistic", extras=True, l1=0.04, l2=0.02),
    "glm-poisson-ball": glm_case("poisson", extras=True, radius=1.2),
    "glm-gaussian-lasso-pdhg": glm_case("gaussian", jb.PDHG(), l1=0.1),
    "glm-logistic-ball-pdhg": glm_case("logistic", jb.PDHG(), fit_intercept=False, radius=1.0),
}
