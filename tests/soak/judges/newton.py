"""An active-set Newton method for min over θ of

    loss(Z·θ) + Σ max(down·θ, up·θ) + Σ ridge·θ²/2,    down <= up.

That covers linear models, and the duals of maximum entropy and of every projection. Values and
gradients are in extended precision. Steps are solved in float64, in a basis that makes the active
columns orthonormal, so they keep converging up to a condition number of about 1e14.
"""

from typing import NamedTuple

import numpy as np

from tests.soak.case import WIDE, WIDE_EPS
from tests.soak.judges.conditioning import NULL

MAX_STEPS = 120
DAMPING = 1e-15  # Of the Hessian's trace.
FLAT = 1e-11  # A curvature below this share of the largest may belong to a ray without an end.
FAR = 1e3  # How far z may have to go along a flat direction.


class Minimum(NamedTuple):
    theta: np.ndarray
    low: float  # -inf unless the optimality conditions hold.
    high: float
    attained: bool
    residual: np.ndarray  # The slope along directions in which dependent columns cancel.


class _Point(NamedTuple):
    theta: np.ndarray
    z: np.ndarray
    value: float
    slopes: np.ndarray  # Of the loss, in z.
    size: float  # Of the terms of the value.


class _Step(NamedTuple):
    move: np.ndarray
    gain: float  # Minus the slope along it.
    residual: np.ndarray
    hessian: np.ndarray | None = None  # None along a ray on which z stays where it is.
    reduced: np.ndarray | None = None  # The slope in the orthonormal basis.


class _Model:
    def __init__(self, loss, Z, down, up, ridge):
        self.loss, self.Z, self.sizes, self.faces = loss, Z, np.abs(Z), {}
        self.down, self.up, self.ridge = (np.zeros(Z.shape[1], WIDE) + x for x in (down, up, ridge))
        self.kinked = self.down < self.up
        ridge_root = np.diag(np.sqrt(self.ridge.astype(float)))
        self.root = np.vstack([loss.root(None, Z.astype(float)), ridge_root])
        lengths = np.linalg.norm(self.root, axis=0)
        self.lengths = np.where(lengths > 0, lengths, 1)

    def at(self, theta):
        z = self.Z @ theta
        terms, slopes = self.loss(z)
        prices = np.where(theta > 0, self.up, np.where(theta < 0, self.down, 0))
        terms = np.append(terms, (prices + self.ridge * theta / 2) * theta)
        return _Point(theta, z, terms.sum(), slopes, np.abs(terms).sum())

    def noise(self, point):
        carried = np.abs(point.slopes) @ (self.sizes @ np.abs(point.theta))
        return 8 * WIDE_EPS * (point.size + carried)

    def face(self, active):
        """Bases of the active columns' span and of their null space, and the first one's image."""
        if (key := active.tobytes()) not in self.faces:
            scaled = self.root[:, active] / self.lengths[active]
            _, sizes, right = np.linalg.svd(scaled, full_matrices=False)
            vectors = np.zeros((len(active), len(sizes)))
            vectors[active], kept = right.T, sizes > NULL * sizes.max(initial=0)
            basis = (vectors[:, kept] / sizes[kept] / self.lengths[:, None]).astype(WIDE)
            ridge = (basis.T @ (self.ridge[:, None] * basis)).astype(float)
            self.faces[key] = basis, vectors[:, ~kept], (self.Z @ basis).astype(float), ridge
        return self.faces[key]

    def step(self, point, noise):
        """Free every coordinate that gains by leaving zero, unless the step then points back."""
        theta = point.theta
        gradient = point.slopes @ self.Z + self.ridge * theta
        leaving = (gradient + self.up < 0) * 1.0 - (gradient + self.down > 0)
        signs = np.where(theta == 0, leaving, np.sign(theta)) * self.kinked
        while True:
            active = ~self.kinked | (signs != 0)
            slope = np.where(active, gradient + np.where(signs > 0, self.up, self.down), 0)
            null = self.face(active)[1]
            residual = self.lengths * (null @ ((slope / self.lengths) @ null))
            step = self._ray(point, signs, slope, residual, noise)
            step = step or self._newton(point, active, slope, residual)
            wrong = (theta == 0) & (step.move * signs < 0)
            if not wrong.any():
                return step
            signs[wrong] = 0

    def _ray(self, point, signs, slope, residual, noise):
        """Among dependent columns the objective is linear, up to the first change of a sign."""
        if not (residual.any() and signs.any()):
            return None
        ray = -residual / self.lengths
        ray = np.where(np.abs(ray) > 1e-7 * np.abs(ray).max(), ray, 0) / self.lengths
        if not (closing := ray * signs < 0).any():
            return None
        length = (-point.theta[closing] / ray[closing]).min()
        if length == 0:
            return _Step(ray, 0.0, residual)
        gain = -length * slope @ ray
        return _Step(1.001 * length * ray, gain, residual) if gain > 16 * noise else None

    def _newton(self, point, active, slope, residual):
        basis, _, image, ridge = self.face(active)
        if not basis.size:
            return _Step(np.zeros_like(slope), 0.0, residual, np.eye(1), np.zeros(1))
        root = self.loss.root(point.z, image)
        hessian, reduced = root.T @ root + ridge, (slope @ basis).astype(float)
        damped = hessian + (DAMPING * hessian.trace() + 1e-100) * np.eye(len(hessian))
        move = np.linalg.solve(damped, -reduced)
        return _Step(basis @ move, -reduced @ move, residual, hessian, reduced)

    def search(self, point, step, noise):
        """Backtrack, or go on while that helps: Newton's steps down an exponential are short."""
        theta, move = point.theta, step.move
        ends = np.where(self.kinked & (theta * move < 0), -theta / move, np.inf)
        span = np.abs(self.Z @ move).max()
        longest = min(ends.min(), self.loss.reach / span if span > 0 else np.inf)

        def tried(length):
            return self.at(np.where(ends <= length, 0, theta + length * move))

        length = min(1, longest)
        while not (new := tried(length)).value <= point.value - 1e-4 * length * step.gain + noise:
            if (length := length / 3) < 1e-12 * min(1, longest):
                return None
        while new.value < point.value - 0.6 * length * step.gain - noise and length < longest:
            length = min(3 * length, longest)
            if not (further := tried(length)).value < new.value:
                break
            new = further
        return new


def minimise(loss, Z, *, down=0.0, up=0.0, ridge=0.0, start=None, floor=-np.inf):
    """Bracket the minimum. `floor` is a bound below it that is known beforehand."""
    model = _Model(loss, Z, down, up, ridge)
    point = model.at(np.zeros(Z.shape[1], WIDE) if start is None else start.astype(WIDE))
    for _ in range(MAX_STEPS):
        noise = model.noise(point)
        step = model.step(point, noise)
        if not np.isfinite(step.gain) or point.value < floor + 1e-40:
            break
        if step.hessian is not None and step.gain <= noise:
            bends, axes = np.linalg.eigh(step.hessian)
            flat = ~(bends > FLAT * bends[-1])
            low = point.value - 3 * noise - FAR * np.abs(step.reduced @ axes[:, flat]).sum()
            low, high = max(low, floor), point.value + noise
            return Minimum(point.theta, low, high, not flat.any(), step.residual)
        if (new := model.search(point, step, noise)) is None:
            break
        point = new
    return Minimum(point.theta, floor, point.value + model.noise(point), False, step.residual)
