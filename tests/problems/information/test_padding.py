"""A plain call grows a channel by inputs that may not be used, and outputs that never occur."""

import jax
import numpy as np
import pytest

import jaxopt_bregman as jb
from tests.compilations import compilations
from tests.conic import assert_brackets
from tests.problems.information import reference


def known(inputs, outputs):
    channel = reference.channels(inputs, outputs)
    return jb.ChannelCapacity(channel), reference.capacity(channel)


def costly(inputs, outputs):
    channel, budget = (
        reference.channels(inputs, outputs),
        {"cost": np.arange(inputs)[::-1] / inputs},
    )
    budget["budget"] = 0.1  # The last input is the cheapest, and the new ones are copies of it.
    return jb.ChannelCapacity(channel, **budget), reference.capacity(channel, **budget)


def uncertain(inputs, outputs):
    channel = reference.channels(inputs, outputs)
    problem = jb.ChannelCapacity(channel, uncertainty=jb.KLUncertainty(0.01))
    return problem, reference.kl_balls(channel, 0.01)


def source(inputs, outputs):
    p, distortion = reference.channels(inputs), reference.channels(inputs, outputs)
    budget = p @ distortion.min(axis=1) / 2 + (p @ distortion).min() / 2
    return jb.RateDistortion(p, distortion, budget=budget), reference.rate(p, distortion, budget)


@pytest.mark.quick_only(make=[known, source])
@pytest.mark.parametrize("make", [known, costly, uncertain, source])
def test_neighbouring_sizes_compile_nothing_and_have_their_own_answers(make):
    problem, _ = make(4, 5)
    solution = jb.solve(problem, tol=1e-3)
    own = jax.jit(jb.certify)(problem, solution)
    np.testing.assert_allclose(
        [*own[:2], own.scale], [solution.value, solution.gap, solution.scale], 1e-6, 1e-11
    )
    with compilations() as compiled:
        for shape in (3, 8), (7, 3):
            problem, optimum = make(*shape)
            solution = jb.solve(problem)
            assert solution.params.channel.shape == shape
            assert_brackets(solution, optimum)
    assert not compiled
