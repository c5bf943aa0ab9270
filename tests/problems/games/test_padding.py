"""A plain call grows a game by actions that nobody may play. Under jit it does not."""

import jax
import numpy as np
import pytest

import jaxopt_bregman as jb
from tests.compilations import compilations
from tests.conic import assert_brackets
from tests.problems.games.reference import conic_value, sample


@pytest.mark.parametrize("temperature", [0.0, 0.3])
def test_neighbouring_sizes_compile_nothing_and_have_their_own_answers(temperature):
    def solved(payoff):
        solution = jb.solve(jb.MatrixGame(payoff, temperature=temperature))
        assert (*solution.params.row.shape, *solution.params.column.shape) == payoff.shape
        assert np.asarray(solution.params.row).sum() == pytest.approx(1)
        assert_brackets(solution, conic_value(payoff, temperature))

    solved(sample(4, 5))
    with compilations() as compiled:
        # An action with payoffs of zero would be the best of one player here, then of the other.
        for payoff in (sample(3, 8) - 5, sample(7, 2) + 5, sample(8, 8)):
            solved(payoff)
    assert not compiled


@pytest.mark.exhaustive
@pytest.mark.parametrize("solver", [jb.PathFollowing(), jb.PDHG()], ids=["newton", "pdhg"])
@pytest.mark.parametrize("temperature", [0.0, 0.3, (0.3, 0.0)], ids=str)
def test_the_certificate_is_that_of_the_callers_game(solver, temperature):
    game = jb.MatrixGame(100 + sample(5, 3), temperature=temperature)
    plain = jb.solve(game, solver, tol=1e-3)
    own = jax.jit(jb.certify)(game, plain)
    np.testing.assert_allclose(
        [*own, own.scale], [plain.value, plain.gap, 0, plain.scale], 1e-6, 1e-11
    )
    assert jb.solve(game, solver, tol=1e-3, init=plain).num_steps == 0
