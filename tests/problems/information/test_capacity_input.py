"""Awkward channels are solved, and bad ones get an error that names the row and the cause."""

import jax
import numpy as np
import pytest

import jaxopt_bregman as jb
from tests.conic import assert_brackets
from tests.problems.information import reference

CHANNEL, COST = reference.channels(4, 5), np.array([0.5, 1.0, 3.0, 2.0])
MOVE = np.zeros((4, 5))
MOVE[2, :2] = 1, -1


def solved(channel=CHANNEL, cost=COST, budget=1.1, **options):
    return jb.solve(jb.ChannelCapacity(channel, cost=cost, budget=budget, **options))


@pytest.mark.parametrize(
    "channel",
    [
        reference.normalised(CHANNEL * [1, 1, 0, 1, 1]),
        CHANNEL[[0, 1, 1, 0]],
        CHANNEL[[0, 0, 0, 0]],
        np.eye(4, 5),
        CHANNEL.astype(np.float32).astype(np.float64),
    ],
    ids=["unused-output", "repeated-rows", "useless", "noiseless", "through-float32"],
)
@pytest.mark.parametrize("budget", [1.1, 10.0])
def test_awkward_channels(channel, budget):
    solution = solved(channel, budget=budget)
    assert solution.converged
    exact = reference.normalised(channel)
    assert_brackets(solution, reference.capacity(exact, cost=COST, budget=budget))


def test_the_least_budget_allows_only_the_cheapest_inputs():
    solution = solved(cost=np.array([0.3, 1.0, 0.1 + 0.2, 2.0]), budget=0.3)
    assert solution.converged and not solution.params.input[1::2].any()
    assert_brackets(solution, reference.capacity(CHANNEL[::2]))


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_unit_of_cost_does_not_matter(unit):
    plain, scaled = solved(), solved(cost=COST * unit, budget=1.1 * unit)
    assert scaled.value == pytest.approx(float(plain.value), abs=1e-9)
    assert scaled.params.multiplier * unit == pytest.approx(float(plain.params.multiplier))


@pytest.mark.parametrize(
    "point", [jb.KLUncertainty(np.zeros(4)), jb.IntervalUncertainty(CHANNEL, CHANNEL)]
)
def test_a_set_of_one_channel_gives_its_capacity(point):
    solution = solved(uncertainty=point)
    assert solution.converged
    assert_brackets(solution, reference.capacity(CHANNEL, cost=COST, budget=1.1))


def test_a_budget_below_the_cheapest_input_is_infeasible():
    with pytest.raises(jb.InfeasibleError, match=r"0\.4.*row 0, costs 0\.5"):
        solved(budget=0.4)
    assert jax.jit(lambda budget: solved(budget=budget).status)(0.4) == jb.Status.INFEASIBLE


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"channel": reference.channels(5, 4).T}, "looks transposed"),
        ({"channel": CHANNEL.round(3)}, r"row \d of channel sums to .* off by 0\.001.*rounding"),
        ({"channel": CHANNEL + MOVE}, r"channel\[2, 1\]"),
        ({"channel": CHANNEL[0]}, "matrix"),
        ({"cost": COST[:3]}, "one per row"),
        ({"cost": None}, "budget needs a cost"),
        ({"budget": None}, "use path"),
        ({"uncertainty": jb.AffineUncertainty(MOVE.T)}, "channel's shape"),
        ({"uncertainty": jb.IntervalUncertainty(CHANNEL[0], 1.0)}, "lower.*shape"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(ValueError, match=message):
        solved(**arguments)


@pytest.mark.parametrize(
    ("uncertainty", "message"),
    [
        (jb.AffineUncertainty([0 * MOVE, MOVE, 0 * MOVE]), "leave the simplex: in row 2, entry"),
        (jb.AffineUncertainty([0 * MOVE, abs(MOVE) / 99, MOVE]), r"row 2 of perturbations\[1\]"),
        (jb.AffineUncertainty([MOVE / 99] * 3, jb.Box(0.0, np.inf)), "within.*finite"),
        (jb.AffineUncertainty([MOVE / 99] * 3, jb.BoxBall(0.9, 1.0, 1.0)), "within is empty"),
        (jb.HullUncertainty([CHANNEL, CHANNEL, CHANNEL + abs(MOVE)]), r"row 2 of channels\[2\]"),
        (jb.IntervalUncertainty(CHANNEL + MOVE / 99, CHANNEL + 1), "row 2, entry 0 .* lower"),
        (jb.KLUncertainty([0.1, 0.1, -0.1, 0.1]), r"radius\[2\]"),
    ],
)
def test_bad_sets_are_explained(uncertainty, message):
    with pytest.raises(ValueError, match=message):
        jb.certify(jb.ChannelCapacity(CHANNEL, uncertainty=uncertainty), np.full(4, 0.25))


def test_wrong_kinds_of_thing_are_refused():
    with pytest.raises(TypeError, match="AffineUncertainty"):
        solved(uncertainty=MOVE)
    with pytest.raises(TypeError, match="within must be"):
        solved(uncertainty=jb.AffineUncertainty(MOVE, jb.L1()))
    with pytest.raises(ValueError, match="BlahutArimoto does not fit"):
        jb.solve(jb.ChannelCapacity(CHANNEL, uncertainty=jb.KLUncertainty(1)), jb.BlahutArimoto())


def test_formulas_refuse_what_they_do_not_cover():
    with pytest.raises(ValueError, match="not a permutation"):
        jb.weakly_symmetric_capacity(reference.channels(4, 4))
    with pytest.raises(ValueError, match="different sums"):
        jb.weakly_symmetric_capacity(np.eye(4)[[0, 0, 1, 2]])
    with pytest.raises(ValueError, match="upper"):
        jb.binary_symmetric_capacity(0.3, 0.2)
    traced = jax.jit(jb.binary_symmetric_capacity)(np.array([0.0, 1.5]))
    np.testing.assert_allclose(traced, [np.log(2), np.nan])
