"""On data in their own units, which no precision holds exactly, a solve claims only what is true.

These are the first problems of `make soak`. To see one: python -m tests.soak --show case:seed:dtype
"""

import numpy as np
import pytest

import jaxopt_bregman as jb
from tests.soak import trials
from tests.soak.case import Draw, Truth
from tests.soak.cases import CASES
from tests.soak.units import LAWS
from tests.soak.verdict import Answer, is_well_posed, judge

SEEDS = range(30)
QUICK = ("scaling-log", "layer-softmax-caps")  # In float32.


def shape(name, dtype):
    quick = name in QUICK and dtype == "float32"
    marks = () if quick else pytest.mark.exhaustive
    return pytest.param((CASES[name], dtype), id=f"{name}-{dtype}", marks=marks)


@pytest.fixture(
    scope="module",
    params=[shape(name, dtype) for name in CASES for dtype in ("float32", "float64")],
)
def solved(request):
    """The tests of one case run together, and so share its compiled program."""
    case, dtype = request.param
    return case, dtype, [trials.trial(case, x, dtype, plain=dtype == "float32") for x in SEEDS]


def test_no_gap_and_no_status_is_false(solved):
    faults = [line for trial in solved[2] for line in trial.faults()]
    assert not faults, "\n".join(faults)


def test_well_posed_problems_converge(solved):
    """One may fail: so few problems cannot tell 95% or 99% from all."""
    posed = [trial for trial in solved[2] if trial.well_posed]
    failed = [f"{t.label}: {t.answers[-1]}" for t in posed if not t.verdicts[-1].converged]
    assert len(posed) >= len(SEEDS) / 2
    assert len(failed) <= 1, "\n".join(failed)


# The least share that converges in float32 under jit, where no finish in float64 helps. Each is two
# or three problems below the count of today's solvers, since processors round sums differently.
USUAL_FLOOR = 0.85
FLOORS = {
    "maxent": 0.8,
    "projection-kl": 0.8,
    "projection-euclidean": 0.45,
    "young": 0.55,
    "saddle-least-squares": 0.6,
    "saddle-linear-programme": 0.75,
    "minimize-lasso": 0.4,
    "hamilton-jacobi-front": 0.75,
    "hamilton-jacobi-fit": 0.7,
    "restore-signal": 0.65,
}


def test_most_well_posed_problems_converge_under_jit(solved):
    case, _, done = solved
    share = np.mean([trial.verdicts[0].converged for trial in done if trial.well_posed])
    assert share >= FLOORS.get(case.name, USUAL_FLOOR)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "seed"),
    [
        pytest.param("saddle-linear-programme", 10823, id="time stamps at a degenerate vertex"),
        pytest.param("projection-euclidean", 11252, id="a power that binds only once corrected"),
        pytest.param("transport-relaxed", 205, id="two nearly weightless points side by side"),
        pytest.param("glm-cox", 20214, id="an income whose risk dwarfs all others"),
    ],
)
def test_rare_ways_for_rounding_to_mislead(name, seed):
    assert not list(trials.trial(CASES[name], seed, "float32", plain=False).faults())


def in_both_units(case, seed, dtype):
    """The truth, and converged answers in the first units and in others. None if there are none."""
    draw, rng = case.draw(seed, dtype), np.random.default_rng(seed)
    law = LAWS[case.name](rng, **{name: x.astype(float) for name, x in draw.arrays.items()})
    changed = {name: np.asarray(x, dtype) for name, x in law.arrays.items()}
    other = draw._replace(arrays=draw.arrays | changed)
    # Converting rounds the data again. That must cost less than the tolerance, and lose no tail.
    truths, eps = (case.truth(draw), case.truth(other)), np.finfo(dtype).eps
    if "tails" in draw.kind or not all(
        truth.solvable and truth.condition * eps <= case.tol(dtype) for truth in truths
    ):
        return None
    first, second = (trials.under_jit(case, x.arrays, dtype) for x in (draw, other))
    if not first.status == second.status == "CONVERGED":
        return None
    params = law.back(second.params)
    return truths[0], first, second._replace(params=params, scale=second.scale / law.factor)


@np.errstate(divide="ignore", invalid="ignore")  # The judges take 0·log 0 to be 0.
def test_other_units_change_neither_the_params_nor_the_yardstick(solved):
    case, dtype, _ = solved
    if case.name == "capacity-plain":
        pytest.skip("a channel has no units")
    pairs = {seed: pair for seed in SEEDS if (pair := in_both_units(case, seed, dtype))}
    assert len(pairs) >= 5
    for seed, (truth, first, second) in pairs.items():
        tol, told = case.tol(dtype), f"seed {seed}: {first}; in other units, {second}"
        # The second run's gap, and as much again for each rounding of the data.
        allowed = 4 * tol * first.scale
        if truth.has_value:
            # A yardstick may be read off the last iterate, so it need not match to the digit.
            # That of an optimum of zero stands for rounding, which a shift does change.
            zero = max(abs(truth.low), abs(truth.high)) <= tol * first.scale / 1000
            assert zero or first.scale / 1.5 <= second.scale <= 1.5 * first.scale, told
            value, rounding = truth.objective(second.params)
            assert truth.low - allowed - rounding <= value <= truth.high + allowed + rounding, told
        if truth.distance is not None:
            assert truth.distance(second.params) <= 4 * tol * (truth.unit or first.scale), told
        if truth.violation is not None:
            assert truth.violation(second.params) <= 4 * tol, told


@pytest.mark.parametrize("name", CASES)
def test_the_judges_catch_a_planted_false_gap(name):
    case, tol, caught = CASES[name], 1e-6, 0
    truths = [case.truth(case.draw(seed, "float64")) for seed in range(12)]
    truths = [truth for truth in truths if is_well_posed(truth, "float64")]
    for truth in truths:
        if not truth.has_value:
            caught += truth.distance is not None
            continue
        assert truth.low <= truth.high
        truth = Truth(truth.low, truth.high)
        scale = max(abs(truth.high), 1e-6)
        honest = Answer("CONVERGED", truth.high + 0.9 * tol * scale, tol * scale, scale, 0.0)
        assert not judge(honest, truth, tol, "float64").false_gap
        lies = (honest._replace(value=truth.high + k * tol * scale) for k in (-1.2, 1.2))
        caught += all(judge(lie, truth, tol, "float64").false_gap for lie in lies)
    assert caught >= 0.8 * len(truths) > 0


def test_the_judges_catch_wrong_params_and_statuses():
    """Of two equal logits, each has a probability of one half whatever the cap."""
    arrays = {"logits": np.float32([3, 3]), "cap": np.float32(0.9)}
    truth = CASES["layer-softmax-caps"].truth(Draw("by hand", arrays))
    answer = Answer("CONVERGED", 0.0, 1e-6, 1.0, 0.0, 1, jb.ProjectionParams(np.full(2, 0.5), None))

    def verdict(**changes):
        return judge(answer._replace(**changes), truth, 1e-4, "float32")

    assert verdict() == (True, "", "", False)
    assert verdict(params=answer.params._replace(x=np.array([0.6, 0.4]))).false_gap
    assert verdict(params=answer.params._replace(x=1.001 * answer.params.x)).false_status
    assert verdict(gap=2e-4 * answer.scale).false_status
    assert verdict(status="INFEASIBLE").false_status
    assert verdict(status="UNPROVEN", gap=np.inf, value=1e9) == (False, "", "", False)
