"""A plain call returns to Python between stretches of rounds."""

import signal
import sys
import threading

import jax
import numpy as np
import pytest

import jaxopt_bregman as jb
from jaxopt_bregman.core import progress, running, stretches

RNG = np.random.default_rng(0)
X = RNG.normal(size=(32, 8))
MODEL = jb.GLM(X, X[:, 0] + RNG.normal(size=32) > 0, l1=0.02)
OVER = {"l1": np.geomspace(0.2, 0.002, 7)}
CALLS = {
    "solve": lambda **options: jb.solve(MODEL, jb.PDHG(), **options),
    "singly": lambda **options: jb.path(MODEL, jb.PDHG(), over=OVER, **options),
    "windows": lambda **options: jb.path(MODEL, over=OVER, batched=3, **options),
    "batches": lambda **options: jb.path(MODEL, jb.PDHG(), over=OVER, batched=3, **options),
}


class Log(progress.Watcher):
    def __init__(self):
        self.reports, self.compilations = [], 0

    def compiling(self):
        self.compilations += 1

    def advanced(self, report):
        self.reports.append(jax.device_get(report))


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.quick_only(name=["solve", "windows"])
def test_where_a_run_is_cut_has_no_effect(name, monkeypatch):
    CALLS[name]()  # The first stretch is short until the program's speed is known.
    whole = CALLS[name]()
    monkeypatch.setattr(stretches, "_SECONDS", 0)  # One round at a time, from the next call on.
    CALLS[name]()
    with progress.watching(Log()) as short:
        cut = CALLS[name]()
    assert len(short.reports) > 2 and whole.converged.all()
    jax.tree.map(np.testing.assert_array_equal, cut, whole)
    assert short.reports[-1].steps == np.asarray(whole.num_steps).sum()
    if name != "solve":
        points = [int(report.points) for report in short.reports]
        assert points == sorted(points) and points[-1] == 7 and len(set(points)) > 2


class _WithNumbers(jb.Solver):
    """Fictitious play, with a Python number that stays, and one that becomes a float."""

    requires = jb.MatrixGame
    patience = 100

    def init(self, game, params=None, *, tol=None):
        return *(np.ones(size, game.dtype) for size in game.payoff.shape), 1.0, 0

    def step(self, game, state):
        row, column, weight, _ = state
        row = row.at[(game.payoff @ column).argmax()].add(weight)
        return row, column.at[(row @ game.payoff).argmin()].add(weight), weight, row[0]

    def params(self, game, state):
        return game.as_params(tuple(state[2] * x / x.sum() for x in state[:2]))


def test_python_numbers_in_a_state_take_the_type_that_the_steps_give_them():
    game = jb.MatrixGame(np.float32([[3, -1], [-2, 1]]))
    with progress.watching(Log()) as log:
        solution = jb.solve(game, _WithNumbers(), tol=0.05)
    assert solution.value.dtype == np.float32 and abs(solution.value - 1 / 7) <= solution.gap
    assert len(log.reports) > 2


def test_a_history_outgrows_the_ring_that_records_it(monkeypatch):
    game = jb.MatrixGame(RNG.normal(size=(3, 3)))
    whole = jax.jit(lambda game: jb.solve(game, history=True))(game)
    for module in (running, stretches):
        monkeypatch.setattr(module, "LONGEST", 3)
    cut = jb.solve(game, history=True)
    assert cut.num_steps == whole.num_steps > 3
    np.testing.assert_allclose(cut.history, whole.history, atol=1e-12)


def test_progress_counts_points_and_shares_the_program_of_a_silent_call(capsys):
    CALLS["windows"]()
    with progress.watching(Log()) as log:
        CALLS["windows"]()
    fits = CALLS["windows"](progress=True)
    text = capsys.readouterr().err
    assert log.compilations == 0 and "compiling" not in text
    assert "7/7" in text and f"{fits.num_steps.sum()} steps" in text


def test_progress_says_when_it_is_compiling(capsys):
    jb.solve(jb.Denoise(RNG.normal(size=(3, 11)), jb.TotalVariation(), t=1), progress=True)
    assert "compiling" in capsys.readouterr().err


class _Endless(jb.PDHG):
    patience = 2**30


@pytest.mark.skipif(sys.platform == "win32", reason="needs pthread_kill")
@pytest.mark.parametrize("call", [jb.solve, jb.path, jb.cross_validate])
def test_ctrl_c_stops_a_call_that_would_never_end(call):
    class Interrupter(progress.Watcher):
        timer = threading.Timer(0.2, signal.pthread_kill, (threading.get_ident(), signal.SIGINT))

        def advanced(self, report):
            if self.timer.ident is None:
                self.timer.start()

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    over = {} if call is jb.solve else {"over": OVER}
    try:
        with pytest.raises(KeyboardInterrupt), progress.watching(Interrupter()):
            call(MODEL, _Endless(), tol=0, max_steps=2**31 - 1, **over)
    finally:
        Interrupter.timer.cancel()
        signal.signal(signal.SIGINT, before)
