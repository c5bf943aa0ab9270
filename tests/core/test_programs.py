"""Which programs are kept, in memory and on disk."""

import collections
import json
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxopt_bregman as jb
from jaxopt_bregman.core import compilation, programs, saved_programs
from jaxopt_bregman.core.compilation import compiled

MAPPINGS = Path("/proc/self/maps")


@pytest.fixture
def doubled(monkeypatch):
    """A compiled function in an empty store, and the lengths that it has been traced for."""
    monkeypatch.setattr(programs, "_kept", collections.OrderedDict())
    traced = []

    @compiled
    def double(x):
        traced.append(len(x))
        return 2 * x

    return lambda length: double(np.ones(length)), traced


def test_the_least_recently_used_program_is_dropped(doubled, monkeypatch):
    double, traced = doubled
    monkeypatch.setattr(programs, "MOST_PROGRAMS", 3)
    for length in (1, 2, 3, 1, 4, 1, 3, 2):
        np.testing.assert_array_equal(double(length), np.full(length, 2))
    assert traced == [1, 2, 3, 4, 2]


@pytest.mark.skipif(not MAPPINGS.exists(), reason="needs Linux")
def test_dropped_programs_give_back_their_mappings_before_the_allowance_ends(doubled, monkeypatch):
    double, counts = doubled[0], []
    monkeypatch.setattr(programs, "_SHARE_OF_ALLOWANCE", 0)
    for length in range(2, 50):
        double(length)
        counts.append(MAPPINGS.read_bytes().count(b"\n"))
    assert len(programs._kept) < 10 and counts[-1] < counts[15] + 33  # A program takes three.


def test_equal_numbers_of_different_types_get_different_programs():
    echo = compiled(lambda x, static: (x, static))
    assert [type(echo(np.ones(1), x)[1]) for x in (1, 1.0, True)] == [int, float, bool]


def test_an_option_that_the_user_has_set_is_not_overruled(monkeypatch):
    def options(flags):
        monkeypatch.setenv("XLA_FLAGS", flags)
        return dict(compilation._options_for("cpu", (np.ones(1),), {}, light=False))

    own = options("")
    assert own.pop("xla_backend_optimization_level") == 0
    assert options("--xla_backend_optimization_level=3") == own


def test_only_signatures_that_are_the_librarys_own_are_saved(monkeypatch, tmp_path):
    class Mine(jb.PDHG):
        pass

    def file(*parts):
        return saved_programs.file_for("f", jax.tree.flatten(parts))

    monkeypatch.setattr(saved_programs, "_folder", tmp_path)
    assert file(Mine()) is None and file(lambda x: x) is None and file(np.sum) is None
    files = [
        file(x) for x in (jb.PDHG(), jb.WorkingSet(), jb.solve, jb.path, 1, 1.0, True, jb.Status(1))
    ]
    with jax.enable_x64(False):
        files.append(file(jb.PDHG()))
    assert None not in files and len(set(files)) == len(files) and files[0] == file(jb.PDHG())


PROGRAM = """
import json, sys, jax, numpy as np, jaxopt_bregman as jb
jax.numpy.ones(2) + 1  # JAX has then made up its mind that there is no cache.
jb.enable_cache(sys.argv[1])
traced = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, fun_name="", **k: traced.append("trace" in event and "_continue" in fun_name)
)
solution = jb.solve(jb.ChannelCapacity([[0.9, 0.1], [0.1, 0.9]]), progress=True)  # With LAPACK.
print(json.dumps([float(solution.bits), any(traced), solution.value.committed]))
"""


def is_traced_with(folder):
    command = [sys.executable, "-W", "error", "-c", PROGRAM, folder]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    bits, traced, committed = json.loads(done.stdout)
    assert bits == pytest.approx(1 + 0.9 * np.log2(0.9) + 0.1 * np.log2(0.1), abs=1e-4)
    assert traced == ("compiling" in done.stderr) and not committed
    return traced


@pytest.mark.exhaustive
def test_with_jit_off_a_grown_problem_runs_and_no_kept_program_is_used():
    game = jb.MatrixGame([[3.0, -1], [-2, 1]], temperature=1.0)
    die = jb.BregmanProjection(1 / 6, np.array([np.ones(6), np.arange(6)]), [1, 3])
    for problem in game, die:
        expected, before = jb.solve(problem), set(programs._kept)
        with jax.disable_jit():
            assert jb.solve(problem, init=expected).value == pytest.approx(float(expected.value))
        assert not any(programs._kept[key].is_started for key in programs._kept.keys() - before)
        assert programs._kept.keys() - before


def test_a_second_process_traces_nothing(tmp_path):
    assert is_traced_with(tmp_path / "new") and not is_traced_with(tmp_path / "new")


@pytest.mark.exhaustive
def test_a_damaged_or_unwritable_cache_costs_only_time(tmp_path):
    is_traced_with(tmp_path)
    for pattern in ("*.program", "*"):  # First with JAX's own entries left whole.
        for file in tmp_path.glob(pattern):
            file.write_bytes(file.read_bytes()[:-100])
        assert is_traced_with(tmp_path)
        is_traced_with(tmp_path)
    assert is_traced_with(next(tmp_path.iterdir()) / "below a file")
