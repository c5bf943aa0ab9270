"""The problem and solver pairs that the contract suite runs on. A new pair is one line of CASES."""

import dataclasses
import functools
from collections.abc import Callable

import cvxpy as cp
import jax.numpy as jnp
import numpy as np

import jaxopt_bregman as jb
from tests.conic import solve_conic
from tests.problems.bands import reference as bands
from tests.problems.games import reference as games
from tests.problems.glm import reference as glm
from tests.problems.maxent import reference as maxent
from tests.problems.projection import reference as projection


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


def band_case(f, integrand, densities, solver=None, /, **parameters):
    """`f` takes the parameters, and its conic twin `integrand` the grid as well."""

    def build(lower, upper, grid, weights, **parameters):
        return jb.BandProblem(f(**parameters), lower, upper, grid=grid, weights=weights)

    def oracle(lower, upper, grid, weights, **parameters):
        return bands.minimum(integrand(grid, **parameters), lower, upper, weights)

    return Case(build, oracle, bands.sample(densities) | parameters, solver)


def kl_case(solver=None):
    alpha = np.array([0.7, 0.4])
    return band_case(
        jb.WeightedKL, lambda _, alpha: bands.weighted_kl(alpha), 3, solver, alpha=alpha
    )


def closure_case(solver=None):
    def f(f):
        return lambda omega, x: (
            f[0] * (x[0] - x[1]) ** 2 + f[1] * jnp.exp(omega) * jnp.sum(x * jnp.log(x))
        )

    def integrand(grid, f):
        return lambda x: (
            f[0] * (x[0] - x[1]) ** 2
            - cp.multiply(f[1] * np.exp(grid), cp.entr(x[0]) + cp.entr(x[1]))
        )

    return band_case(f, integrand, 2, solver, f=np.array([1.0, 0.8]))


def game_case(solver=None, **temperature):
    return Case(jb.MatrixGame, games.conic_value, {"payoff": games.sample()} | temperature, solver)


def maxent_case(solver=None, **penalty):
    return Case(jb.MaxEnt, maxent.conic_value, maxent.sample() | penalty, solver)


def group_case():
    def build(weights, **data):
        return jb.MaxEnt(**data, potential=jb.GroupL1(maxent.GROUPS, weights))

    def oracle(weights, **data):
        return maxent.conic_value(**data, potential=maxent.group_norm(weights))

    return Case(build, oracle, maxent.sample() | {"weights": np.array([0.1, 0.9, 0.05])})


def saddle_case():
    """A lasso on one block and a box on the other, through a matrix-free operator."""

    def build(operator, centre, weights, upper):
        like = {"sparse": weights, "boxed": upper}
        linear = jb.FunctionOperator(lambda x: operator @ jnp.append(x["sparse"], x["boxed"]), like)
        g = {"sparse": jb.L1(weights), "boxed": jb.Box(-1.0, upper)}
        return jb.SaddlePoint(g, jb.Shifted(jb.SquaredNorm(), centre), linear)

    def oracle(operator, centre, weights, upper):
        x = cp.Variable(5)
        objective = weights @ cp.abs(x[:3]) + cp.sum_squares(operator @ x - centre) / 2
        return solve_conic(cp.Minimize(objective), [x[3:] >= -1, x[3:] <= upper])

    rng = np.random.default_rng(1)
    operator = rng.normal(size=(8, 5)) / 2
    centre = operator @ np.array([1.0, 0, -1, 1, 0.2]) + 0.1 * rng.normal(size=8)
    data = {"operator": operator, "centre": centre}
    return Case(build, oracle, data | {"weights": np.full(3, 0.3), "upper": np.array([0.5, 2.0])})


def interval_case():
    def build(weights, **data):
        return jb.BregmanProjection(**data, divergence=jb.KL(weights=weights))

    return Case(build, functools.partial(projection.minimum, projection.kl), projection.intervals())


def generator_case(solver):
    def build(generator, **data):
        def f(x):
            return x * jnp.log(x) + generator * x**2 / 2

        return jb.BregmanProjection(**data, divergence=jb.BregmanDivergence(f, domain=(0, None)))

    def oracle(generator, **data):
        def terms(x, r):
            return projection.kl(x, r) + generator * projection.euclidean(x, r)

        return projection.minimum(terms, **data)

    return Case(build, oracle, projection.equalities() | {"generator": np.array(0.4)}, solver)


def young_case(solver=None, closed_forms=True):
    """With phi(x) = c/x, the inaccuracy is c times the Itakura-Saito divergence from c/z."""

    def build(phi, **data):
        forms = {
            "psi": lambda z: phi / z,
            "inaccuracy": lambda x, z: x * z - phi - phi * jnp.log(x * z / phi),
        }
        return jb.YoungProgram(**data, phi=lambda x: phi / x, **(forms if closed_forms else {}))

    def oracle(A, x_hat, z_hat, phi):
        return phi * projection.minimum(projection.itakura_saito, phi / z_hat, A, A @ x_hat)

    return Case(build, oracle, projection.young() | {"phi": np.array(1.3)}, solver)


def scaling_case(shape, keys, solver=None, log=False):
    """The margins are those of a second table, so that they agree however it changes."""

    def build(table, margins):
        return jb.MatrixScaling(table, projection.margins_of(margins, keys), log=log)

    def oracle(table, margins):
        given = np.exp(table) if log else table
        return projection.table_minimum(given, projection.margins_of(margins, keys))

    table, margins = np.random.default_rng(0).uniform(0.2, 1, (2, *shape))
    return Case(
        build, oracle, {"table": np.log(table) if log else table, "margins": margins}, solver
    )


CASES = {
    "glm-logistic-net": glm_case("logistic", extras=True, l1=0.04, l2=0.02),
    "glm-poisson-ball": glm_case("poisson", extras=True, radius=1.2),
    "glm-gaussian-lasso-pdhg": glm_case("gaussian", jb.PDHG(), l1=0.1),
    "glm-logistic-ball-pdhg": glm_case("logistic", jb.PDHG(), fit_intercept=False, radius=1.0),
    "bands-kl": kl_case(),
    "bands-kl-block": kl_case(jb.BlockDescent()),
    "bands-closure": closure_case(),
    "bands-closure-proximal": closure_case(jb.ProximalBlockDescent()),
    "bands-detection": band_case(
        jb.DetectionCost,
        lambda _, costs: bands.detection(costs),
        2,
        # With these costs the densities tie at most points, and are unique.
        costs=np.random.default_rng(8).uniform(0.5, 1, (2, 9))
        * bands.sample(2)["upper"][::-1] ** 0.8,
    ),
    "game-nash": game_case(),
    "game-logit-pdhg": game_case(jb.PDHG(), temperature=np.array([0.2, 0.1])),
    "maxent-l1": maxent_case(l1=np.array([0.05, 0, 0.6, 0.1, 0.02])),
    "maxent-group-pdhg": group_case(),
    "saddle-point": saddle_case(),
    "projection-intervals": interval_case(),
    "projection-generator-rows": generator_case(jb.RowAction()),
    "young-numerical": young_case(closed_forms=False),
    "young-dual-rows": young_case(jb.RowAction(side="dual")),
    "young-primal-dual": young_case(jb.PrimalDualRowAction(orthogonalize=True)),
    "scaling-overlapping": scaling_case((2, 3, 4), [(1, 0), (1, 2), (0, 2)]),
    "scaling-log-newton": scaling_case((3, 4), [0, 1], jb.DualNewton(), log=True),
}
