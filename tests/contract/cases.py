"""The problem and solver pairs that the contract suite runs on. A new pair is one line of CASES."""

import dataclasses
import functools
from collections.abc import Callable

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.experimental.sparse import BCOO

import jaxopt_bregman as jb
from tests.conic import solve_conic
from tests.problems.bands import reference as bands
from tests.problems.games import reference as games
from tests.problems.glm import reference as glm
from tests.problems.hamilton_jacobi import reference as denoising
from tests.problems.information import reference as capacity
from tests.problems.maxent import reference as maxent
from tests.problems.projection import reference as projection
from tests.problems.restoration import reference as restoration
from tests.problems.transport import reference as transport


@dataclasses.dataclass(frozen=True, eq=False)
class Case:
    build: Callable  # From keyword arrays to a problem.
    oracle: Callable  # From the same arrays to the optimal value, independently of the library.
    data: dict
    solver: jb.Solver | None = None
    discrete: tuple = ()  # Arguments that cannot be perturbed.
    float64_tol: float = 1e-6  # The default.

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


def glm_case(family, solver=None, extras=False, fit_intercept=True, fixed=None, **penalty):
    fixed = {"family": family, "fit_intercept": fit_intercept, **(fixed or {})}
    return Case(
        functools.partial(jb.GLM, **fixed),
        functools.partial(glm.conic_optimum, **fixed),
        glm.sample(family, extras=extras) | penalty,
        solver,
        discrete=("y",) if family in ("logistic", "binomial", "cox") else (),
    )


def multinomial_case():
    def with_bounds(function):
        return lambda bounds, **data: function(**data, family="multinomial", bounds=tuple(bounds))

    data = glm.sample("multinomial", features=4, extras=True) | {"l1": 0.02, "l2": 0.01}
    data["bounds"] = np.outer([-0.6, 0.4], [1, 2, 1, 1])
    return Case(with_bounds(jb.GLM), with_bounds(glm.conic_optimum), data, discrete=("y",))


def sparse_case():
    """X holds the stored entries."""
    data = glm.sample("gaussian") | {"l1": 0.05}
    shape, places = data["X"].shape, np.argwhere(np.abs(data["X"]) > 0.7)

    def build(X, **data):
        return jb.GLM(BCOO((X, places), shape=shape), family="gaussian", **data)

    def oracle(X, **data):
        dense = np.zeros(shape)
        dense[*places.T] = X
        return glm.conic_optimum(dense, family="gaussian", **data)

    return Case(build, oracle, data | {"X": data["X"][*places.T]})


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


def transport_case():
    def build(a, b, **data):
        return jb.Transport(a=summing_to_one(a), b=summing_to_one(b), **data)

    def oracle(x, y, **data):
        return transport.minimum(transport.squared(x, y), **data)

    return Case(build, oracle, transport.sample() | {"epsilon": np.array(0.4)})


def relaxed_transport_case():
    """The masses differ, and the cost has parameters."""

    def build(cost, **data):
        return jb.Transport(**data, cost=lambda p, q: jnp.sqrt(1 + jnp.sum(cost * (p - q) ** 2)))

    def oracle(x, y, cost, **data):
        return transport.minimum(np.sqrt(1 + (x[:, None] - y) ** 2 @ cost), **data)

    data = transport.sample() | {"epsilon": np.array(0.2), "relax": np.array(0.7)}
    return Case(build, oracle, data | {"b": 1.5 * data["b"], "cost": np.array([1.0, 2.5])})


def summing_to_one(x):
    """Lets distributions be perturbed. It is linear, so a NaN stays out of its own gradient."""
    return x + (1 - x.sum(axis=-1, keepdims=True)) / x.shape[-1]


def capacity_case(uncertainty, oracle, solver=None, /, **data):
    """Both take the channel and the `data`."""

    def build(channel, cost, budget, **data):
        channel = summing_to_one(channel)
        given = uncertainty(channel, **data)
        return jb.ChannelCapacity(channel, uncertainty=given, cost=cost, budget=budget)

    costs = {"cost": np.array([0.5, 1.0, 3.0, 2.0]), "budget": np.array(1.1)}
    return Case(build, oracle, {"channel": capacity.channels(4, 5)} | costs | data, solver)


def box_ball_case():
    def uncertainty(channel, perturbations, radius):
        moves = (summing_to_one(perturbations) - channel[None]) / 4
        return jb.AffineUncertainty(moves, jb.BoxBall(0.0, 0.7, radius))

    def oracle(channel, perturbations, radius, **budget):
        def within(x):
            return [x >= 0, x <= 0.7, cp.norm(x) <= radius]

        return capacity.affine(channel, (perturbations - channel) / 4, within, **budget)

    others = capacity.channels(3, 4, 5, seed=1)
    return capacity_case(uncertainty, oracle, perturbations=others, radius=np.array(1.0))


def compound_case(solver):
    return capacity_case(
        lambda _, channels: jb.FiniteUncertainty(summing_to_one(channels)),
        lambda channel, channels, **budget: capacity.compound(channel, channels, **budget),
        solver,
        channels=capacity.channels(2, 4, 5, seed=2),
    )


def entrywise_case():
    return capacity_case(
        lambda channel, lower, upper: jb.IntervalUncertainty(channel - lower, channel + upper),
        lambda channel, lower, upper, **b: capacity.intervals(
            channel - lower, channel + upper, **b
        ),
        lower=np.array(0.03),
        upper=np.array(0.06),
    )


def rate_case(solver=None):
    def build(source, distortion, budget):
        return jb.RateDistortion(summing_to_one(source), distortion, budget=budget)

    distortion = np.random.default_rng(0).uniform(0, 0.3, (5, 4)) + 1 - np.eye(5, 4)
    data = {"source": capacity.channels(5), "distortion": distortion, "budget": np.array(0.8)}
    return Case(build, capacity.rate, data, solver)


def min_max_case():
    """The largest of three squared distances, as a game against weights on the simplex."""

    def build(f, upper):
        def weighted(x, y):
            return jnp.sum(y * jnp.sum((x[None] - f) ** 2, axis=1))

        return jb.MinMax(weighted, jb.Box(-2.0, upper), jb.Simplex(), like=(f[0], f[:, 0]))

    def oracle(f, upper):
        x = cp.Variable(2)
        largest = cp.maximum(*(cp.sum_squares(x - point) for point in f))
        return solve_conic(cp.Minimize(largest), [x >= -2, x <= upper])

    points = np.array([[1.0, 0.9], [-0.8, 0.7], [0.3, 0.2]])
    return Case(build, oracle, {"f": points, "upper": np.array([1.0, 0.5])})


def variation_case(observed, weights, solver=None, **options):
    """The data are such that the dual is unique."""

    def build(observed, t, weights):
        return jb.Denoise(observed, jb.TotalVariation(weights, **options), t=t)

    data = {"observed": observed, "t": np.array(0.4), "weights": weights}
    oracle = functools.partial(denoising.total_variation, **options)
    return Case(build, oracle, data, solver, float64_tol=1e-4)


def truncated_case():
    def build(observed, t, weights, threshold):
        return jb.Denoise(observed, jb.TruncatedTotalVariation(weights, threshold=threshold), t=t)

    data = {"observed": np.array([0.0, 0.3, 4.0, 5.0]), "t": np.array(0.4)}
    data |= {"weights": np.array([1.0, 0.8, 0.5]), "threshold": np.array(1.5)}
    return Case(build, denoising.truncated, data, float64_tol=1e-4)


def hamilton_jacobi_case():
    """A logistic loss, carried by a Hamiltonian that is a norm."""
    labels = np.array([1.0, -1, 1, 1, -1, -1])

    def build(x, t, hamiltonian, operator):
        initial = jb.Composed(jb.LogisticLoss(labels), operator)
        return jb.HamiltonJacobi(jb.L2(hamiltonian), initial, x=x, t=t)

    def oracle(x, t, hamiltonian, operator):
        u = cp.Variable(3)
        loss = cp.sum(cp.logistic(-cp.multiply(labels, operator @ u)))
        return solve_conic(cp.Minimize(loss), [cp.norm(u - x) <= t * hamiltonian])

    data = {"x": np.array([1.0, -2, 0.5]), "t": np.array(0.5), "hamiltonian": np.array(1.2)}
    return Case(build, oracle, data | {"operator": np.random.default_rng(0).normal(size=(6, 3))})


def minimize_case(solver=None):
    """A softplus loss with a ridge, under a lasso on one block and a box on the other."""

    def build(f, weights, upper):
        def loss(x):
            entries = jnp.append(x["sparse"], x["boxed"])
            return jnp.mean(jax.nn.softplus(f @ entries)) + entries @ entries / 20

        g = {"sparse": jb.L1(weights), "boxed": jb.Box(-1.0, upper)}
        like = jax.tree.map(jnp.zeros_like, {"sparse": weights, "boxed": upper})
        return jb.Minimize(loss, g, like=like, modulus=0.1)

    def oracle(f, weights, upper):
        x = cp.Variable(5)
        objective = cp.mean(cp.logistic(f @ x)) + cp.sum_squares(x) / 20 + weights @ cp.abs(x[:3])
        return solve_conic(cp.Minimize(objective), [x[3:] >= -1, x[3:] <= upper])

    f = np.random.default_rng(0).normal(size=(12, 5)) + np.array([1.0, 0, -1, -1, -0.5])
    return Case(
        build, oracle, {"f": f, "weights": np.full(3, 0.1), "upper": np.array([0.1, 2])}, solver
    )


def restore_case(observed, kernel, isotropic, noise="gaussian", **bounds):
    """The data are such that the dual is unique."""

    def build(observed, kernel, t, **bounds):
        prior, blur = jb.TotalVariation(isotropic=isotropic), jb.Convolution(kernel)
        return jb.Restore(
            observed, blur, prior, t=t, noise=noise, **{k: tuple(x) for k, x in bounds.items()}
        )

    def oracle(observed, kernel, t, **bounds):
        prior = functools.partial(restoration.variation, shape=observed.shape, isotropic=isotropic)
        matrix = restoration.blur_matrix(kernel, observed.shape)
        return restoration.minimum(observed, matrix, prior, t, noise, **bounds)

    data = {"observed": observed, "kernel": kernel, "t": np.array(0.2)} | bounds
    return Case(build, oracle, data, float64_tol=1e-4)


CASES = {
    "glm-logistic-net": glm_case("logistic", extras=True, l1=0.04, l2=0.02),
    "glm-poisson-ball": glm_case("poisson", extras=True, radius=1.2),
    "glm-gaussian-lasso-pdhg": glm_case("gaussian", jb.PDHG(), l1=0.1),
    "glm-logistic-ball-pdhg": glm_case("logistic", jb.PDHG(), fit_intercept=False, radius=1.0),
    "glm-multinomial-bounds": multinomial_case(),
    "glm-binomial-groups": glm_case(
        "binomial", extras=True, fixed={"groups": [0, 0, 1, 2, 2, 2]}, l1=0.04, l2=0.02
    ),
    "glm-gamma-standardised": glm_case(
        "gamma", extras=True, fixed={"standardize": True}, l1=0.05, l2=0.02
    ),
    "glm-tweedie": glm_case("tweedie", l1=0.15, power=1.4),
    "glm-negative-binomial": glm_case("negative_binomial", l1=0.08, dispersion=0.5),
    "glm-cox": glm_case("cox", extras=True, fixed={"strata": np.arange(40) % 2}, l1=0.05),
    "glm-sparse": sparse_case(),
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
    "transport": transport_case(),
    "transport-relaxed": relaxed_transport_case(),
    "capacity-blahut-arimoto": capacity_case(lambda _: None, capacity.capacity, jb.BlahutArimoto()),
    "capacity-spectral": Case(
        lambda channel: jb.ChannelCapacity(summing_to_one(channel)),
        lambda channel: capacity.compound(channel, []),
        {"channel": capacity.channels(4, 5)},
        jb.SpectralNewton(),
    ),
    "capacity-box-ball": box_ball_case(),
    "capacity-compound-mirror-prox": compound_case(jb.MirrorProx()),
    "capacity-intervals": entrywise_case(),
    "capacity-kl": capacity_case(
        lambda _, radius: jb.KLUncertainty(radius), capacity.kl_balls, radius=np.array(0.02)
    ),
    "rate-distortion": rate_case(),
    "min-max": min_max_case(),
    "denoise-isotropic": variation_case(
        denoising.blocks(3, 4), np.linspace(0.5, 1, 12).reshape(3, 4), isotropic=True
    ),
    "denoise-signal-pdhg": variation_case(denoising.blocks(9), np.linspace(0.5, 1.5, 9), jb.PDHG()),
    "denoise-signal": variation_case(denoising.blocks(9), np.linspace(0.5, 1.5, 9)),
    "denoise-truncated": truncated_case(),
    "hamilton-jacobi": hamilton_jacobi_case(),
    "minimize": minimize_case(),
    "minimize-newton": minimize_case(jb.ProximalNewton()),
    "minimize-optax": minimize_case(jb.OptaxSolver(optax.sgd(0.3, momentum=0.6))),
    "restore-blur": restore_case(denoising.blocks(3, 4), np.array([[0.1, 0.7, 0.2]]), True),
    "restore-counts": restore_case(
        np.array([3.0, 1, 2, 6, 19, 7, 4, 5]),
        np.array([0.2, 0.7, 0.1]),
        False,
        "poisson",
        bounds=np.array([0.5, 13]),
    ),
}
