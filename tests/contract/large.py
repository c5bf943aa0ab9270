"""Problems of the sizes that users bring, each with an optimum found without the library.

`python -m tests.contract.large NAME` solves one as a user would: a plain call on NumPy data, in a
process with JAX's own settings. It prints what it found as JSON.
"""

import json
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from scipy import ndimage
from scipy.optimize import linprog, minimize
from scipy.special import entr, expit, kl_div, logsumexp, softmax

import jaxopt_bregman as jb
from tests.conic import ACCURACY, solve_conic
from tests.problems.bands import reference as bands
from tests.problems.information import reference as information
from tests.problems.maxent import reference as maxent
from tests.problems.restoration import reference as restoration
from tests.problems.transport import reference as transport


class Large(NamedTuple):
    build: Callable
    optimum: Callable


def l1_minimum(smooth, l1):
    """min of smooth(w) + l1·|w|, by L-BFGS-B on w = plus − minus. `smooth` gives its gradient."""

    def split(x):
        value, slope = smooth(x[: len(l1)] - x[len(l1) :])
        return value + np.tile(l1, 2) @ x, np.append(l1 + slope, l1 - slope)

    options = {"ftol": 0, "gtol": 1e-10, "maxiter": 20_000, "maxcor": 30}
    start = np.zeros(2 * len(l1))
    found = minimize(split, start, jac=True, bounds=[(0, None)] * len(start), options=options)
    assert np.abs(np.minimum(found.x, found.jac)).max() < 1e-6
    return found.fun


def glm(X, y, family, l1, loss):
    """`loss` maps the predictor to the mean loss and its gradient."""

    def smooth(w):
        w = w.reshape(-1, *y.shape[1:])
        value, slope = loss(X @ w[:-1] + w[-1])
        return value, np.append(X.T @ slope, slope.sum(axis=0))

    penalties = np.repeat(np.append(np.full(X.shape[1], l1), 0), y[0].size)
    return Large(
        partial(jb.GLM, X, y, family=family, l1=l1), partial(l1_minimum, smooth, penalties)
    )


def wide_logistic(rng):
    """Its columns are gathered into working sets."""
    X = rng.normal(size=(300, 2000))
    y = 1.0 * (X[:, :8].sum(axis=1) + rng.logistic(size=300) > 0)
    return glm(
        X,
        y,
        "logistic",
        0.03,
        lambda z: (np.mean(np.logaddexp(0, z) - y * z), (expit(z) - y) / 300),
    )


def sparse_poisson(rng):
    X = scipy.sparse.csr_array(rng.normal(size=(2000, 4000)) * (rng.random((2000, 4000)) < 0.04))
    y = 1.0 * rng.poisson(np.exp(X[:, :20].sum(axis=1) / 3))
    return glm(
        X, y, "poisson", 0.012, lambda z: (np.mean(np.exp(z) - y * z), (np.exp(z) - y) / 2000)
    )


def tall_multinomial(rng):
    X = rng.normal(size=(4000, 20))
    y = np.eye(3)[np.argmax(X[:, :3] + rng.gumbel(size=(4000, 3)), axis=1)]

    def loss(z):
        return np.mean(logsumexp(z, 1) - np.sum(y * z, 1)), (softmax(z, 1) - y) / 4000

    return glm(X, y, "multinomial", 0.01, loss)


def maxent_l1(rng):
    features = rng.normal(size=(600, 600))
    targets = softmax(features[:, :5].sum(axis=1) / 2) @ features

    def smooth(w):
        scores = features @ w
        return logsumexp(scores, b=1 / 600) - targets @ w, softmax(scores) @ features - targets

    build = partial(jb.MaxEnt, features, targets, l1=0.1)
    return Large(build, lambda: -l1_minimum(smooth, np.full(600, 0.1)))


def maxent_groups(rng):
    features, groups = rng.normal(size=(1200, 60)), np.arange(60) // 3
    targets = softmax(features[:, :5].sum(axis=1) / 3) @ features
    norm = maxent.group_norm(np.full(20, 0.1), groups)
    return Large(
        lambda: jb.MaxEnt(features, targets, potential=jb.GroupL1(groups, 0.1)),
        partial(maxent.conic_value, features, targets, potential=norm),
    )


def nash(rng, shape):
    payoff, (rows, columns) = rng.uniform(-1, 1, shape), shape

    def optimum():
        """The least v with payoff·column <= v."""
        v = np.append(np.zeros(columns), 1)
        limits = [(0, None)] * columns + [(None, None)]
        above = np.column_stack([payoff, -np.ones(rows)])
        return linprog(v, above, np.zeros(rows), [1 - v], [1], limits).fun

    return Large(partial(jb.MatrixGame, payoff), optimum)


def logit(rng):
    """Payoffs are added to each row and column until a chosen pair is the equilibrium."""
    row, column = softmax(rng.normal(size=(2, 400)), axis=1)
    payoff, t = rng.uniform(-1, 1, (400, 400)), 0.05
    payoff += (t * np.log(row) - payoff @ column)[:, None] - (t * np.log(column) + row @ payoff)
    value = row @ payoff @ column + t * (entr(row).sum() - entr(column).sum())
    return Large(partial(jb.MatrixGame, payoff, temperature=t), lambda: value)


def band(f, integrand, densities):
    grid, nominal = bands.normals((-0.5, 0.5, 0.0)[:densities], points=1801, reach=4.0)
    ends, weights = (0.8 * nominal, 1.2 * nominal), np.full(1801, grid[1] - grid[0])
    return Large(
        lambda: jb.BandProblem(f(grid), *ends, grid=grid),
        lambda: bands.minimum(integrand(grid), *ends, weights),
    )


def projection(rng, A):
    """Any multipliers give the point that is optimal for the constraints that it meets."""
    reference = rng.uniform(0.5, 2, A.shape[1])
    x = reference * np.exp(rng.normal(size=A.shape[0]) / 10 @ A)
    build = partial(jb.BregmanProjection, reference, A, A @ x)
    return Large(build, kl_div(x, reference).sum)


def young(rng):
    """With phi(x) = 1/x, the inaccuracy is x·z − 1 − log(x·z)."""
    A, x = rng.normal(size=(20, 4000)), rng.uniform(0.7, 1.6, 4000)
    z_hat = 1 / x + rng.normal(size=20) / 50 @ A
    move = rng.uniform(-0.3, 0.3, 4000)
    x_hat = x + move - np.linalg.lstsq(A, A @ move)[0]
    build = partial(jb.YoungProgram, A, x_hat, z_hat, phi=jnp.reciprocal, psi=jnp.reciprocal)
    return Large(build, (x * z_hat - 1 - np.log(x * z_hat)).sum)


def scaling(rng):
    places = rng.uniform(size=(2, 400))
    table = np.exp(-20 * np.subtract.outer(*places) ** 2) / 400**2
    scaled = table * np.outer(*rng.lognormal(size=(2, 400)))
    margins = {0: scaled.sum(axis=1), 1: scaled.sum(axis=0)}
    return Large(partial(jb.MatrixScaling, table, margins), kl_div(scaled, table).sum)


def clouds(rng):
    """Any potentials give the plan that is optimal for its own margins. It takes several blocks."""
    x, y = rng.uniform(size=(900, 2)), rng.uniform(size=(800, 2)) + 0.2
    cost, epsilon = transport.squared(x, y), 0.005
    logs = rng.normal(size=(900, 1)) + rng.normal(size=800) - (cost - cost.min(0)) / epsilon
    plan = softmax(logs, axis=1) / 900
    a, b = plan.sum(axis=1), plan.sum(axis=0)
    value = np.sum(cost * plan + epsilon * kl_div(plan, np.outer(a, b)))
    return Large(partial(jb.Transport, x, y, a, b, epsilon=epsilon), lambda: value)


def blahut_arimoto(channel):
    p, entropies = np.full(len(channel), 1 / len(channel)), entr(channel).sum(axis=1)
    for _ in range(100_000):
        divergences = -channel @ np.log(p @ channel) - entropies
        if divergences.max() - p @ divergences < ACCURACY:
            return p @ divergences
        p = softmax(np.log(p) + divergences)
    raise AssertionError("The oracle has not converged.")


def capacity(rng, uncertain):
    """Mixing in a fixed output degrades a channel, so the most of it is the worst case."""
    channel = information.normalised(rng.exponential(size=(200, 400)) ** 3)
    if not uncertain:
        return Large(partial(jb.ChannelCapacity, channel), partial(blahut_arimoto, channel))
    noise = (rng.dirichlet(np.ones(400)) - channel) / 4
    return Large(
        lambda: jb.ChannelCapacity(channel, uncertainty=jb.AffineUncertainty(noise, jb.Box(0, 1))),
        partial(blahut_arimoto, channel + noise),
    )


def rate(rng):
    """Under Hamming distortion the rate is Fano's bound, while every symbol is still in use."""
    source, budget = information.normalised(rng.uniform(1, 2, 300)), 0.2
    bound = entr(source).sum() - entr([budget, 1 - budget]).sum() - budget * np.log(299)
    return Large(partial(jb.RateDistortion, source, 1 - np.eye(300), budget=budget), lambda: bound)


def image(rng, isotropic):
    """Each column is the same signal, and so has its answer. It is denoised in strips."""
    signal = np.repeat(rng.normal(size=22), 50) + rng.normal(size=1100)
    prior, u = jb.TotalVariation(isotropic=isotropic), cp.Variable(1100)
    return Large(
        partial(jb.Denoise, np.tile(signal[:, None], 1000), prior, t=0.5),
        lambda: 1000 * solve_conic(cp.Minimize(cp.sum_squares(u - signal) + cp.tv(u)), []),
    )


def lasso(rng, shape=(200, 400)):
    A = rng.normal(size=shape) / 14
    b = A[:, :10].sum(axis=1) + rng.normal(size=len(A)) / 10

    def smooth(w):
        return np.sum((A @ w - b) ** 2) / 2, (A @ w - b) @ A

    build = partial(jb.SaddlePoint, jb.L1(0.2), jb.Shifted(jb.SquaredNorm(), b), A)
    return Large(build, partial(l1_minimum, smooth, np.full(shape[1], 0.2)))


def front(rng, rows=200, size=400):
    """A quadratic Hamiltonian keeps a quadratic datum quadratic."""
    A, x = rng.normal(size=(rows, size)) / 14, rng.normal(size=size)
    initial = jb.Composed(jb.SquaredNorm(), A)
    return Large(
        partial(jb.HamiltonJacobi, jb.SquaredNorm(), initial, x=x, t=2),
        lambda: A @ x @ np.linalg.solve(np.eye(rows) + 2 * A @ A.T, A @ x) / 2,
    )


def enclosing_ball(rng):
    points = rng.normal(size=(400, 170)) / 13
    squares = np.sum(points**2, axis=1)

    def f(x, y):
        return x @ x + y @ (squares - 2 * jnp.asarray(points) @ x)

    def optimum():
        x = cp.Variable(170)
        return solve_conic(cp.Minimize(cp.sum_squares(x) + cp.max(squares - 2 * points @ x)), [])

    like = np.zeros(170), np.zeros(400)
    return Large(partial(jb.MinMax, f, jb.Box(-1, 1), jb.Simplex(), like=like), optimum)


def own_function(rng):
    A, b = rng.normal(size=(300, 400)) / 17, rng.normal(size=300)

    def smooth(w):
        return np.logaddexp(0, A @ w - b).sum() + w @ w / 20, expit(A @ w - b) @ A + w / 10

    def f(w):
        return jnp.sum(jax.nn.softplus(A @ w - b)) + w @ w / 20

    build = partial(jb.Minimize, f, jb.L1(0.2), like=np.zeros(400))
    return Large(build, partial(l1_minimum, smooth, np.full(400, 0.2)))


def signal(rng, size=5000):
    observed, u = (
        np.repeat(rng.normal(size=10), size // 10) + rng.normal(size=size),
        cp.Variable(size),
    )
    objective = cp.Minimize(cp.sum_squares(u - observed) / 20 + cp.tv(u))
    return Large(
        partial(jb.Denoise, observed, jb.TotalVariation(), t=10),
        partial(solve_conic, objective, []),
    )


def blurred(rng, shape=(66, 64)):
    """The kernel is large enough for the FFT, and has few entries for the oracle's sake."""
    kernel, clean = np.zeros((5, 7)), np.kron(rng.random((6, 4)), np.ones((11, 16)))
    kernel[2, 3], kernel[0, 1], kernel[3, 6] = 0.7, 0.2, 0.1
    observed = ndimage.convolve(clean, kernel) + 0.05 * rng.normal(size=shape)

    def optimum():
        matrix = scipy.sparse.csr_array(restoration.blur_matrix(kernel, shape))
        return restoration.minimum(
            observed, matrix, partial(restoration.variation, shape=shape), 0.05
        )

    return Large(
        partial(jb.Restore, observed, jb.Convolution(kernel), jb.TotalVariation(), t=0.05), optimum
    )


_RECIPES = {
    "glm-wide": wide_logistic,
    "glm-sparse": sparse_poisson,
    "glm-multinomial": tall_multinomial,
    "maxent-l1": maxent_l1,
    "maxent-groups": maxent_groups,
    "game-narrow": partial(nash, shape=(60, 1200)),
    "game-nash": partial(nash, shape=(260, 270)),
    "game-logit": logit,
    "bands-kl": lambda _: band(
        lambda _: jb.WeightedKL([0.7, 0.3]), lambda _: bands.weighted_kl([0.7, 0.3]), 3
    ),
    "bands-shannon": lambda _: band(
        lambda _: jb.JensenShannon(), lambda _: bands.jensen_shannon, 2
    ),
    "bands-detection": lambda _: band(
        lambda grid: jb.DetectionCost(bands.paper_costs(grid)),
        lambda grid: bands.detection(bands.paper_costs(grid)),
        2,
    ),
    # The first reuses its Hessian, and the second has too many rows to form one.
    "projection-dense": lambda rng: projection(rng, rng.normal(size=(40, 8000))),
    "projection-sparse": lambda rng: projection(
        rng, scipy.sparse.csr_array(1.0 * (rng.random((300, 8000)) < 0.02))
    ),
    "young": young,
    "scaling": scaling,
    "transport": clouds,
    "capacity": partial(capacity, uncertain=False),
    "capacity-uncertain": partial(capacity, uncertain=True),
    "rate-distortion": rate,
    "denoise": partial(image, isotropic=False),
    "denoise-isotropic": partial(image, isotropic=True),
    "saddle-point": lasso,
    "saddle-point-narrow": partial(lasso, shape=(2000, 40)),
    "hamilton-jacobi": front,
    "hamilton-jacobi-narrow": partial(front, rows=2000, size=40),
    "min-max": enclosing_ball,
    "minimize": own_function,
    "denoise-signal": signal,
    "restore": blurred,
}
NAMES = list(_RECIPES)


def instance(name):
    return _RECIPES[name](np.random.default_rng(0))


def runs(build):
    """In each precision, two runs that are cut short and then one with all the defaults."""
    for x64 in (False, True):
        jax.config.update("jax_enable_x64", x64)
        problem = build()
        for max_steps in (1, 3, None):
            with warnings.catch_warnings(action="ignore", category=jb.ConvergenceWarning):
                solution = jb.solve(problem, max_steps=max_steps)
            yield {
                "dtype": solution.value.dtype.name,
                "max_steps": max_steps,
                "value": float(solution.value),
                "gap": float(solution.gap),
                "status": jb.Status(int(solution.status)).name,
                "steps": int(solution.num_steps),
            }


if __name__ == "__main__":
    assert not jax.config.values["jax_disable_most_optimizations"]
    print(json.dumps(list(runs(instance(sys.argv[1]).build))))
