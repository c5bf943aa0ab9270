"""Solving the problems of one case under `jax.jit`, and as plain calls, whose programs differ."""

import functools
import time
import warnings
from typing import NamedTuple

import jax
import numpy as np

import jaxopt_bregman as jb
from tests.soak.case import WIDE
from tests.soak.cases import CASES
from tests.soak.verdict import Answer, Verdict, is_well_posed, judge


class Trial(NamedTuple):
    """One problem. Its calls are the one under jit, and then the plain one if that was made."""

    case: str
    seed: int
    dtype: str
    kind: str
    well_posed: bool
    bracket: tuple[float, float]
    answers: tuple[Answer, ...]
    verdicts: tuple[Verdict, ...]

    @property
    def label(self):
        return f"{self.case}:{self.seed}:{self.dtype} ({self.kind})"

    def faults(self):
        """A line for each."""
        for call, answer, verdict in zip(
            ("jit", "plain"), self.answers, self.verdicts, strict=False
        ):
            for what, fault in ("gap", verdict.false_gap), ("status", verdict.false_status):
                if fault:
                    posed = "" if self.well_posed else ", ill-posed"
                    yield f"false {what}: {self.label}, {call}{posed}: {fault}; {answer}"


def as_answer(solution):
    def widened(x):
        x = np.asarray(x)
        return x.astype(WIDE)[()] if x.dtype.kind == "f" else x

    sol = jax.tree.map(widened, solution)
    scale = getattr(sol, "scale", max(1, abs(sol.value)))
    status, steps = jb.Status(int(sol.status)).name, int(sol.num_steps)
    return Answer(status, sol.value, sol.gap, scale, sol.infeasibility, steps, sol.params)


@functools.lru_cache(maxsize=1)
def _jitted(case):
    """JAX keeps a program as long as the function that it was given."""
    return jax.jit(lambda **arrays: case.solve(**arrays))


def precision(dtype):
    """A float32 user has x64 off."""
    return jax.enable_x64(np.dtype(dtype) == np.float64)


def under_jit(case, arrays, dtype):
    with precision(dtype):
        return as_answer(_jitted(case)(**arrays))


def as_plain_call(case, arrays, dtype):
    with precision(dtype), warnings.catch_warnings(action="ignore"):
        try:
            return as_answer(case.solve(**arrays))
        except jb.InfeasibleError:
            return Answer("INFEASIBLE")
        except ValueError:
            return Answer("INVALID_INPUT")


def trial(case, seed, dtype, *, plain=True):
    draw = case.draw(seed, dtype)
    truth, answers = case.truth(draw), [under_jit(case, draw.arrays, dtype)]
    if plain:
        answers.append(as_plain_call(case, draw.arrays, dtype))
    verdicts = tuple(judge(answer, truth, case.tol(dtype), dtype) for answer in answers)
    answers = tuple(answer._replace(params=None) for answer in answers)
    posed, bracket = is_well_posed(truth, dtype), (truth.low, truth.high)
    return Trial(case.name, seed, dtype, draw.kind, posed, bracket, answers, verdicts)


def batch(job):
    """The trials of one compiled shape, and the seconds that they took."""
    (name, dtype, seeds, plain), start = job, time.perf_counter()
    done = [trial(CASES[name], seed, dtype, plain=plain) for seed in seeds]
    return done, time.perf_counter() - start
