"""Maximum entropy: reference values, awkward inputs and the published iterations."""

import warnings

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax

import jaxopt_bregman as jb
from tests.conic import assert_brackets
from tests.problems.maxent.reference import GROUPS, bradypus, conic_value, group_norm, sample

X, TARGETS, PRIOR = sample().values()


def build(features=X, targets=TARGETS, prior=PRIOR, l1=0.0, **options):
    """Always the same shapes, which are compiled once."""
    return jb.MaxEnt(features, targets, prior=prior, l1=np.broadcast_to(l1, 5), **options)


def test_the_bradypus_reference_values(data_file):
    table, presence = bradypus(data_file("bradypus.csv"))
    features = jb.FeatureMap(table.drop(columns="ecoreg"), ["linear", "quadratic"])(table)
    sparse = jb.solve(jb.MaxEnt.from_samples(features, presence, l1=0.01), tol=1e-9)
    ridge = jb.solve(jb.MaxEnt.from_samples(features, presence, l2=0.01), tol=1e-9)
    np.testing.assert_allclose([sparse.value, ridge.value], [0.61153787, 0.64624866], atol=2e-8)
    assert np.count_nonzero(sparse.params.weights) == 8


def test_jaynes_dice():
    """A die whose mean is 4.5 (Jaynes, 1978)."""
    dice = jb.solve(jb.MaxEnt(np.arange(1, 7)[:, None], [4.5])).params.distribution
    expected = [0.05435, 0.07877, 0.11416, 0.16545, 0.23977, 0.34749]
    np.testing.assert_allclose(dice, expected, atol=1e-5)


@given(
    seed=st.integers(0, 10**6),
    penalty=st.sampled_from([(0, 0), (0.05, 0), (0, 0.01), (0.05, 0.1)]),
    steps=st.sampled_from([0, 100]),
)
def test_the_gap_brackets_a_conic_solver(seed, penalty, steps):
    data = sample(seed=seed) | dict(zip(("l1", "l2"), penalty, strict=True))
    with warnings.catch_warnings(action="ignore" if steps == 0 else "error"):
        assert_brackets(jb.solve(build(**data), max_steps=steps), conic_value(**data))


def test_the_gap_is_true_for_targets_that_only_the_penalty_makes_feasible():
    targets = X[0] + 0.5 * np.sign(X[0])
    problem, optimum = build(targets=targets, l1=0.51), conic_value(X, targets, PRIOR, 0.51)
    best = jb.solve(problem, tol=1e-9).params.weights
    for share in (0, 0.5, 0.99, 0.9999, 1.001):
        assert_brackets(jb.certify(problem, share * best), optimum)


@pytest.mark.parametrize(
    ("potential", "twin"),
    [
        (jb.GroupL1(GROUPS, [0.1, 0.9, 0.05]), group_norm([0.1, 0.9, 0.05])),
        (jb.LInf(0.2), lambda w: 0.2 * cp.norm_inf(w)),
    ],
)
@pytest.mark.exhaustive
def test_potentials_alone_and_with_a_ridge(potential, twin):
    for l2 in (0, 0.1):
        solution = jb.solve(build(potential=potential, l2=l2))
        assert_brackets(solution, conic_value(X, TARGETS, PRIOR, l2=l2, potential=twin))


@pytest.mark.exhaustive
def test_a_path_over_a_potential_brings_groups_in_whole():
    problem = build(potential=jb.GroupL1(GROUPS))
    used = jb.path(problem, over={"potential.weights": [2, 0.3, 1e-4]}).params.weights != 0
    assert not used[0].any() and 0 < used[1].sum() < 5 and used[2].all()
    assert (used[:, 0] == used[:, 1]).all() and (used[:, 2] == used[:, 3]).all()


@pytest.mark.exhaustive
def test_the_default_path_starts_where_the_first_weight_enters():
    problem = build(l1=np.array([1, 2, 1, 3, 1.0]))
    fits = jb.path(problem)
    assert np.abs(fits.params.weights[0]).max() < 1e-12 < np.abs(fits.params.weights[1]).max()
    assert fits.value[-1] == pytest.approx(
        conic_value(X, TARGETS, PRIOR, problem.l1_grid()[-1]), abs=1e-6
    )
    for answer in fits, fits.params.weights:
        np.testing.assert_allclose(problem.predict(answer), fits.params.distribution, rtol=1e-9)


@pytest.mark.exhaustive
def test_a_wide_problem_meets_its_optimality_conditions_on_a_working_set():
    rng = np.random.default_rng(0)
    features, l1 = rng.normal(size=(100, 3000)), rng.uniform(0.2, 0.4, 3000)
    problem = jb.MaxEnt.from_samples(features, rng.integers(0, 100, 40), l1=l1)
    p, w = jb.solve(problem, tol=1e-9).params
    residual = problem.targets - p @ features
    np.testing.assert_allclose(p, softmax(features @ w), rtol=1e-9)
    np.testing.assert_allclose(residual[w != 0], (l1 * np.sign(w))[w != 0], atol=1e-7)
    assert np.all(np.abs(residual) <= l1 + 1e-7) and 0 < np.count_nonzero(w) < 100


@pytest.mark.parametrize("solver", [None, jb.PDHG()])
def test_a_zero_prior_gives_exactly_zero(solver):
    prior = PRIOR * (np.arange(12) != 3)
    features = np.where(prior[:, None] > 0, X, 50)
    solution = jb.solve(build(features, prior=prior, l1=0.05), solver)
    assert solution.params.distribution[3] == 0
    assert_brackets(solution, conic_value(X, TARGETS, prior, 0.05))


@pytest.mark.exhaustive
def test_a_zero_prior_has_its_one_sided_derivative():
    def loss(prior):
        problem = build(prior=prior, l1=0.05)
        solution = jb.solve(problem, tol=1e-13)
        return solution.value + (solution.params[0] + problem.predict(solution)) @ np.arange(12.0)

    step = np.eye(12)[3]
    prior = PRIOR * (1 - step)
    expected = (loss(prior + 1e-5 * step) - loss(prior)) / 1e-5
    assert jax.grad(loss)(prior) @ step == pytest.approx(float(expected), rel=1e-3)


def test_targets_on_the_boundary_empty_the_other_points():
    features = X.copy()
    features[:, 0] = np.where(np.arange(12) < 9, 0, np.abs(X[:, 0]))
    targets, prior = features[:9].mean(axis=0), PRIOR / PRIOR.sum()
    rotation = np.linalg.qr(X[:5])[0]
    solution = jb.solve(build(features @ rotation, targets @ rotation))
    assert solution.params.distribution[9:].sum() < 1e-5
    assert_brackets(
        solution, conic_value(X[:9, 1:], targets[1:], prior[:9]) - np.log(prior[:9].sum())
    )


def test_a_constant_feature_is_ignored_unless_its_target_differs():
    features = np.column_stack([X[:, :4], np.full(12, 3.0)])
    solution = jb.solve(build(features, np.append(TARGETS[:4], 3)))
    assert solution.params.weights[4] == 0
    assert_brackets(solution, conic_value(X[:, :4], TARGETS[:4], PRIOR))
    wrong = np.append(TARGETS[:4], 3.1)
    assert jb.solve(build(features, wrong, l2=0.5)).params.weights[4] == pytest.approx(
        0.2, abs=2e-3
    )
    with pytest.raises(jb.InfeasibleError, match=r"targets\[4\] is 3.1, .* \[3, 3\]"):
        jb.solve(build(features, wrong))


@pytest.mark.parametrize("solver", [None, jb.PDHG()])
def test_targets_outside_the_hull_are_infeasible_though_each_is_in_range(solver):
    with pytest.raises(jb.InfeasibleError, match="convex hull"):
        jb.solve(build(targets=0.9 * X.max(axis=0)), solver)


@pytest.mark.exhaustive
def test_an_infeasible_element_of_a_batch_has_its_own_status():
    batch = jax.vmap(lambda t: jb.solve(build(targets=t)))(jnp.stack([TARGETS, TARGETS + 9]))
    assert batch.status.tolist() == [jb.Status.CONVERGED, jb.Status.INFEASIBLE]
    assert np.isnan(batch.value[1])


@pytest.mark.parametrize(("l1", "l2"), [(0.05, 0), (0, 0.1)], ids=["3.23", "3.25"])
def test_pdhg_follows_the_thesis(l1, l2):
    norm, (z, w, before) = np.linalg.norm(X, axis=1).max(), np.zeros((3, 5))
    theta, tau, sigma = 0, 2, 1 / (2 * norm**2)
    if l2:
        theta = 1 - l2 / (2 * norm**2) * (np.sqrt(1 + 4 * norm**2 / l2) - 1)
        tau, sigma = (1 - theta) / theta, (1 - theta) / (l2 * theta)
    problem, solver = build(l1=l1, l2=l2), jb.PDHG(adaptive=False)
    state, step = jax.jit(solver.init)(problem), jax.jit(solver.step)
    for _ in range(20):
        z = (z + tau * (w + theta * (w - before))) / (1 + tau)
        moved = w + sigma * (TARGETS - softmax(np.log(PRIOR) + X @ z) @ X)
        before, w = w, (moved - np.clip(moved, -sigma * l1, sigma * l1)) / (1 + sigma * l2)
        if not l2:
            theta = 1 / np.sqrt(1 + tau)
            tau, sigma = tau * theta, sigma / theta
        state = step(problem, state)
    np.testing.assert_allclose(solver.params(problem, state).weights, w, rtol=1e-9)


@pytest.mark.exhaustive
def test_euclidean_pdhg_agrees():
    solution = jb.solve(build(l2=0.1), jb.PDHG(adaptive=False, euclidean=True))
    assert_brackets(solution, conic_value(X, TARGETS, PRIOR, l2=0.1))


def test_samples_may_be_indices_a_mask_or_rows():
    index, weight = np.array([1, 4, 7]), np.array([1.0, 2, 1])
    for samples in (index, np.isin(np.arange(12), index), X[index]):
        np.testing.assert_allclose(
            jb.MaxEnt.from_samples(X, samples).targets, X[index].mean(axis=0)
        )
    weighted = jb.MaxEnt.from_samples(X, index, sample_weight=weight)
    np.testing.assert_allclose(weighted.targets, X[[1, 4, 4, 7]].mean(axis=0))


def test_predictions_at_new_points():
    problem, new = build(l2=0.1), 0.5 * X[:3]
    p, w = (solution := jb.solve(problem)).params
    raw = 2 * np.exp(new @ w) / (PRIOR @ np.exp(X @ w))
    expected = {"raw": raw, "log": np.log(raw), "cloglog": 1 - np.exp(-raw / np.prod(p**p))}
    for output, values in expected.items():
        np.testing.assert_allclose(
            problem.predict(solution, new, prior=[2] * 3, output=output), values
        )
    with pytest.raises(ValueError, match="prior is needed"):
        problem.predict(solution, new)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jb.MaxEnt(X[0], TARGETS), "features must be a non-empty matrix"),
        (lambda: jb.MaxEnt(X, TARGETS[:2]), r"targets must have shape \(5,\)"),
        (lambda: jb.MaxEnt(X, TARGETS, l1=[1, 2]), "each of the 5 features"),
        (lambda: jb.solve(build(prior=0 * PRIOR)), "prior is all zero"),
        (lambda: jb.solve(build(prior=-PRIOR)), r"prior\[0\] is -"),
        (lambda: jb.solve(build(l1=0.1, potential=jb.LInf(0.2))), "l1 must be zero beside"),
        (lambda: jb.solve(build(potential=jb.LInf(-1))), "potential.weight is -1"),
        (lambda: build(potential=jb.GroupL1([0, 1])), r"potential cannot take .* \(5,\)"),
        (lambda: jb.solve(build(potential=jb.LInf()), jb.WorkingSet()), "that do: PDHG"),
        (lambda: jb.MaxEnt.from_samples(X, [1, 12]), r"samples\[1\] is 12"),
        (lambda: jb.MaxEnt.from_samples(X, np.arange(12) % 2), "pass samples == 1"),
        (lambda: jb.MaxEnt.from_samples(X, np.zeros(12, bool)), "samples is empty"),
        (lambda: jb.MaxEnt.from_samples(X, np.ones(12)), "samples must be integer indices"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
