"""Denoising, Hamilton-Jacobi equations and saddle points, with their scaling laws."""

import cvxpy as cp
import jax.numpy as jnp
import numpy as np

import jaxopt_bregman as jb
from tests.conic import solve_conic
from tests.problems.hamilton_jacobi import reference
from tests.properties.draws import Instance, matrix, uniform


def build_denoise(observed, weight, t, *, isotropic):
    return jb.Denoise(observed, jb.TotalVariation(weight, isotropic=isotropic), t=t)


def denoise(rng, flaw, shape, *, isotropic):
    observed, t = matrix(rng, flaw, shape), rng.choice([1 / 32, 1 / 4, 4])
    optimum = reference.total_variation(observed, t, isotropic=isotropic)

    def rescaled(scale):
        s, weight, shift = scale(), scale(), scale.shift()
        new = {"observed": s * (observed + shift), "weight": weight, "t": t * s / weight}
        return Instance.scaled(new, optimum, s * weight)

    return rescaled


def build_front(A, b, weight, speed, x, t):
    initial = jb.Composed(jb.Shifted(jb.L1(weight), b), A)
    return jb.HamiltonJacobi(jb.L2(speed), initial, x=x, t=t)


def front(rng, flaw, shape):
    """S is the least of weight·‖A·u − b‖₁ within the distance speed·t of x."""
    A, b, x = matrix(rng, flaw, shape), uniform(rng, -2, 2, shape[0]), uniform(rng, -2, 2, shape[1])
    u, reach = cp.Variable(len(x)), rng.choice([1 / 4, 1, 8])
    optimum = solve_conic(cp.Minimize(cp.norm1(A @ u - b)), [cp.norm(u - x) <= reach])

    def rescaled(scale):
        s, weight, t = scale(), scale(), scale()
        new = {"A": A, "b": s * b, "weight": weight, "speed": s * reach / t, "x": s * x, "t": t}
        return Instance.scaled(new, optimum, s * weight, np.abs(b).sum())

    return rescaled


def build_lasso(A, b, weight):
    return jb.SaddlePoint(jb.L1(weight), jb.Shifted(jb.SquaredNorm(), b), A)


def lasso(rng, flaw, shape):
    A, b, x = matrix(rng, flaw, shape), uniform(rng, -2, 2, shape[0]), cp.Variable(shape[1])
    weight = rng.choice([1 / 16, 1 / 2])
    optimum = solve_conic(cp.Minimize(weight * cp.norm1(x) + cp.sum_squares(A @ x - b) / 2), [])

    def rescaled(scale):
        s, a = scale(), scale()
        new = {"A": a * A, "b": s * b, "weight": a * s * weight}
        return Instance.scaled(new, optimum, s * s, b @ b)

    return rescaled


def build_pursuit(A, b, weight):
    return jb.SaddlePoint(jb.L1(weight), jb.Box(b, b), A)


def pursuit(rng, flaw, shape):
    """The least ℓ₁ norm under equalities."""
    A, x = matrix(rng, flaw, shape), cp.Variable(shape[1])
    b = A @ uniform(rng, -1, 1, shape[1])
    optimum = solve_conic(cp.Minimize(cp.norm1(x)), [A @ x == b])

    def rescaled(scale):
        a, s, weight = scale(), scale(), scale()
        return Instance.scaled({"A": a * A, "b": a * s * b, "weight": weight}, optimum, s * weight)

    return rescaled


def build_circle(points, reach):
    def f(centre, weights):
        return weights @ jnp.sum((points - centre[None]) ** 2, axis=1)

    return jb.MinMax(f, jb.Box(-reach, reach), jb.Simplex(), like=(points[0], points[:, 0]))


def circle(rng, flaw, shape):
    """The squared radius of the least ball around some points, with its centre in a box."""
    points, reach, x = matrix(rng, flaw, shape), rng.choice([1 / 4, 4]), cp.Variable(shape[1])
    distances = cp.hstack([cp.norm(x - point) for point in points])
    optimum = solve_conic(cp.Minimize(cp.max(distances)), [cp.abs(x) <= reach]) ** 2

    def rescaled(scale):
        s = scale()
        return Instance.scaled({"points": s * points, "reach": s * reach}, optimum, s * s)

    return rescaled
