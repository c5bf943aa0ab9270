"""Capacities against closed forms, a conic solver and the figures of Postek and Ben-Tal."""

import cvxpy as cp
import hypothesis
import hypothesis.strategies as st
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import circulant
from scipy.optimize import minimize_scalar

import jaxopt_bregman as jb
from tests.conic import assert_brackets
from tests.problems.information import reference

BUDGET = {"cost": np.array([0.5, 1.0, 3.0, 2.0]), "budget": 1.1}


def sets(seed):
    """A channel with zeros, and each kind of set around it with its conic twin."""
    rng, (channel, *others) = np.random.default_rng(seed), reference.channels(4, 4, 5, seed=seed)
    channel = reference.normalised(channel * (1 - np.eye(4, 5)))
    others = np.array(others)
    inward, signed = (others - channel) / 4, rng.uniform(-0.15, 0.15, others.shape)
    signed = channel * (signed - np.sum(channel * signed, axis=-1, keepdims=True))
    radii, lower, upper = np.array([0.02, 0.1, 0.001, 0.05]), channel - 0.04, 1.3 * channel + 0.01

    def affine(moves, within, rules):
        oracle = lambda: reference.affine(channel, moves, rules, **BUDGET)  # noqa: E731
        return jb.AffineUncertainty(moves, within), oracle

    return channel, {
        "none": (None, lambda: reference.capacity(channel, **BUDGET)),
        "box": affine(signed, jb.Box(-1.0, 0.5), lambda x: [x >= -1, x <= 0.5]),
        "ball": affine(signed, jb.Ball(1.5), lambda x: [cp.norm(x) <= 1.5]),
        "simplex": affine(inward, jb.Simplex(), reference.simplex),
        "box-ball": affine(
            inward, jb.BoxBall(0.0, 0.7, 1.0), lambda x: [x >= 0, x <= 0.7, cp.norm(x) <= 1]
        ),
        "hull": (jb.HullUncertainty(others), lambda: reference.hull(channel, others, **BUDGET)),
        "finite": (
            jb.FiniteUncertainty(others),
            lambda: reference.compound(channel, others, **BUDGET),
        ),
        "intervals": (
            jb.IntervalUncertainty(lower, upper),
            lambda: reference.intervals(lower, upper, **BUDGET),
        ),
        "kl": (jb.KLUncertainty(radii), lambda: reference.kl_balls(channel, radii, **BUDGET)),
    }


@pytest.mark.filterwarnings("ignore::jaxopt_bregman.ConvergenceWarning")
@pytest.mark.parametrize("kind", sets(0)[1])
@pytest.mark.exhaustive
def test_every_kind_of_set_agrees_with_a_conic_solver(kind):
    for seed in range(4):
        channel, kinds = sets(seed)
        uncertainty, oracle = kinds[kind]
        problem, optimum = jb.ChannelCapacity(channel, uncertainty=uncertainty, **BUDGET), oracle()
        for max_steps in (0, 1, 3, 25):
            solution = jb.solve(problem, max_steps=max_steps)
            assert_brackets(solution, optimum)
        p, worst = np.asarray(solution.params.input), np.asarray(solution.params.channel)
        assert solution.converged and p @ BUDGET["cost"] <= BUDGET["budget"] + 1e-12
        np.testing.assert_allclose(worst.sum(axis=1), 1, atol=1e-9)
        assert reference.information(p, worst) == pytest.approx(optimum, abs=2e-6)


@pytest.mark.parametrize(
    ("kind", "solver", "tol"),
    [
        ("box-ball", jb.MirrorProx(), 1e-6),
        ("intervals", jb.MirrorProx(), 1e-6),
        ("box", jb.MirrorProx(average=True), 5e-4),
    ],
)
@pytest.mark.exhaustive
def test_mirror_prox_reaches_the_same_capacity(kind, solver, tol):
    channel, kinds = sets(0)
    problem = jb.ChannelCapacity(channel, uncertainty=kinds[kind][0], **BUDGET)
    solution = jb.solve(problem, solver, tol=tol)
    assert solution.converged
    assert_brackets(solution, kinds[kind][1]())


@pytest.mark.parametrize(
    ("channel", "nats"),
    [
        ([[1, 0], [0.5, 0.5]], np.log(1.25)),
        ([[0.7, 0.3, 0], [0, 0.3, 0.7]], 0.7 * np.log(2)),
        (circulant([0.5, 0.5] + [0] * 24), np.log(13)),
    ],
    ids=["z", "erasure", "typewriter"],
)
def test_textbook_channels(channel, nats):
    solution = jb.solve(jb.ChannelCapacity(channel), tol=1e-11)
    assert solution.value == pytest.approx(nats, abs=1e-10)
    assert solution.bits == pytest.approx(nats / np.log(2), abs=1e-10)


@pytest.mark.parametrize("shape", [(300, 6), (6, 300)])
def test_tall_and_wide_channels(shape):
    channel = reference.channels(*shape)
    solution = jb.solve(jb.ChannelCapacity(channel), max_steps=25)
    assert solution.converged
    assert_brackets(solution, reference.compound(channel, []))


def test_large_channels_take_gradient_steps_unless_their_rows_are_alike():
    blurred = np.exp(-((np.linspace(-3, 3, 260)[:, None] - np.linspace(-7, 7, 140)) ** 2) / 2)
    blurred /= blurred.sum(axis=1, keepdims=True)
    for channel, max_steps in (reference.channels(260, 140), 5), (blurred, 30):
        solution = jb.solve(jb.ChannelCapacity(channel), max_steps=max_steps)
        p = np.asarray(solution.params.input)
        upper = np.max(np.sum(channel * np.log(channel / (p @ channel)), axis=1))
        assert solution.converged and upper - reference.information(p, channel) < 2e-6


def test_the_binary_symmetric_channel_of_section_4_1():
    uncertainty = jb.AffineUncertainty([[-0.15, 0.15], [0.15, -0.15]])
    solution = jb.solve(
        jb.ChannelCapacity([[0.7, 0.3], [0.3, 0.7]], uncertainty=uncertainty), tol=1e-12
    )
    assert solution.value == pytest.approx(0.00500836685, abs=1e-11)
    assert solution.params.coefficients == pytest.approx(1, abs=1e-8)
    assert jb.binary_symmetric_capacity(0.15, 0.45) == pytest.approx(0.00500836685, abs=1e-11)


@pytest.mark.parametrize(("better", "nats"), [(0, 3.27581220), (10, 3.41492154), (25, 3.51675690)])
def test_the_neighbour_channel_of_section_4_3(better, nats):
    first = np.clip(np.arange(50) - 2, 0, 45)[:, None]
    diagonal = np.eye(50)
    near = ((np.arange(50) >= first) & (np.arange(50) < first + 5)) - diagonal
    channel = (0.92 - 45e-5) * diagonal + 0.02 * near + 1e-5 * (1 - near - diagonal)
    moves = np.where(np.arange(50) < better, -1, 1)[:, None] * (0.0175 * near - 0.07 * diagonal)
    problem = jb.ChannelCapacity(channel, uncertainty=jb.AffineUncertainty(moves))
    assert jb.solve(problem, tol=1e-10).value == pytest.approx(nats, abs=1e-8)


def test_a_list_of_channels_differs_from_its_hull():
    """A receiver can learn whether the bits are flipped, but their mixture carries nothing."""
    straight = np.array([[0.9, 0.1], [0.1, 0.9]])
    listed, mixed = (
        jb.solve(jb.ChannelCapacity(straight, uncertainty=kind(straight[::-1]))).value
        for kind in (jb.FiniteUncertainty, jb.HullUncertainty)
    )
    assert listed == pytest.approx(reference.information(np.full(2, 0.5), straight), abs=1e-6)
    assert mixed == pytest.approx(0, abs=1e-6)


@hypothesis.given(st.integers(0, 10**6), st.sampled_from([0.03, 0.3, 30.0]), st.floats(0.5, 3.5))
def test_noise_and_order_do_what_theory_says(seed, concentration, budget):
    rng = np.random.default_rng(seed)
    channel, noise = (rng.dirichlet(np.full(5, concentration), rows) for rows in (4, 5))

    def capacity(channel, order=slice(None)):
        problem = jb.ChannelCapacity(channel[order], cost=BUDGET["cost"][order], budget=budget)
        return jb.solve(problem, tol=1e-9).value

    assert capacity(channel @ noise) <= capacity(channel) + 3e-9
    shuffled = capacity(channel[:, ::-1], rng.permutation(4))
    assert shuffled == pytest.approx(float(capacity(channel)), abs=3e-9)


def test_the_capacity_cost_curve_of_a_noiseless_channel_is_an_entropy():
    problem = jb.ChannelCapacity(np.eye(2), cost=[0, 1])
    curve, budgets = jb.path(problem, tol=1e-10), np.linspace(0, 1, 50)
    ones = np.minimum(budgets, 0.5)
    assert curve.converged.all()
    np.testing.assert_allclose(curve.value, reference.entr([ones, 1 - ones]).sum(0), atol=1e-9)
    slopes = np.log((1 - ones[1:]) / ones[1:])
    np.testing.assert_allclose(curve.params.multiplier[1:], slopes, atol=1e-10**0.5)


def test_the_gradient_in_the_channel_is_the_textbook_one():
    channel = reference.channels(4, 5)
    value = lambda Q: jb.solve(jb.ChannelCapacity(Q), tol=1e-11).value  # noqa: E731
    gradient = np.asarray(jax.jit(jax.grad(value))(jnp.asarray(channel)))
    p = np.asarray(jb.solve(jb.ChannelCapacity(channel), tol=1e-11).params.input)
    expected = p[:, None] * np.log(channel / (p @ channel))
    # Only moves within a row's simplex count.
    np.testing.assert_allclose(np.diff(gradient), np.diff(expected), atol=1e-7)


def test_a_bare_input_is_certified():
    channel = reference.channels(4, 5)
    problem, p = jb.ChannelCapacity(channel, **BUDGET), np.array([0.6, 0.2, 0.1, 0.1])
    certificate = jb.certify(problem, p)
    assert certificate.value == pytest.approx(reference.information(p, channel))
    assert 0 < reference.capacity(channel, **BUDGET) - certificate.value <= certificate.gap
    assert jb.certify(problem, jb.solve(problem, tol=1e-11).params.input).gap < 1e-8
    assert jb.certify(problem, np.full(4, 0.25)).infeasibility > 0.1


def test_the_binary_formula_takes_the_crossover_nearest_to_a_half():
    values = jb.binary_symmetric_capacity([0.0, 0.1, 0.4, 0.7], [0.0, 0.2, 0.6, 1.0])
    flips = [np.array([[1 - e, e], [e, 1 - e]]) for e in (0, 0.2, 0.5, 0.7)]
    expected = [reference.information(np.full(2, 0.5), channel) for channel in flips]
    np.testing.assert_allclose(values, expected, atol=1e-14)


@pytest.mark.parametrize("radius", [0.0, 0.05, 5.0])
def test_the_weakly_symmetric_formula_agrees_with_a_conic_solver(radius):
    channel = circulant([0.7, 0.2, 0.1, 0.0])
    expected = reference.kl_balls(channel, radius) if radius else reference.capacity(channel)
    assert jb.weakly_symmetric_capacity(channel, radius=radius) == pytest.approx(expected, abs=2e-8)


@pytest.mark.exhaustive
def test_the_upper_bound_is_the_least_over_the_set_and_tight_with_symmetry():
    channel, other = reference.channels(2, 4, 5)

    def bound(share):
        mixed = channel + share * (other - channel)
        return np.max(np.sum(mixed * np.log(mixed / mixed.mean(axis=0)), axis=1))

    least = minimize_scalar(bound, bounds=(0, 1), options={"xatol": 1e-12}).fun
    hull = jb.capacity_upper_bound(channel, uncertainty=jb.HullUncertainty(other))
    assert hull == pytest.approx(least, abs=2e-6) and hull > reference.hull(channel, [other])
    listed = jb.capacity_upper_bound(channel, uncertainty=jb.FiniteUncertainty(other))
    assert listed == pytest.approx(min(bound(0), bound(1)))
    symmetric = circulant([0.7, 0.2, 0.1, 0.0])
    assert jb.capacity_upper_bound(symmetric) == pytest.approx(reference.capacity(symmetric))
    worst = jb.capacity_upper_bound(symmetric, uncertainty=jb.KLUncertainty(0.05))
    assert worst == pytest.approx(reference.kl_balls(symmetric, 0.05), abs=2e-6)
