"""The rules by which an answer is judged, and by which a problem is well-posed."""

from typing import NamedTuple

import jax
import numpy as np

from tests.soak.case import WIDE

ROUNDINGS = 8  # Of the value itself, by which a gap may fall short.
RESOLVED = 1e-3  # Rounding the data moves a well-posed problem by about this share at the most.
SHARP = 0.1  # A judge is sure if its bracket is below this share of the gap or the tolerance.
UNFINISHED = ("OUT_OF_STEPS", "STALLED", "UNPROVEN")


def is_well_posed(truth, dtype):
    """The optimum is attained, and the stored data still resolve it. No answer is consulted."""
    return bool(truth.solvable and truth.condition * float(np.finfo(dtype).eps) <= RESOLVED)


class Answer(NamedTuple):
    """A `Solution` in extended precision. A call that raised has a status and nothing else."""

    status: str
    value: float = np.nan
    gap: float = np.inf
    scale: float = np.nan
    infeasibility: float = np.inf
    steps: int = 0
    params: object = None

    def __str__(self):
        return (
            f"{self.status} after {self.steps} steps, value {float(self.value):.12g}, gap "
            f"{float(self.gap):.3g}, scale {float(self.scale):.3g}, "
            f"infeasibility {float(self.infeasibility):.2g}"
        )


class Verdict(NamedTuple):
    """Each fault is a sentence, or empty."""

    converged: bool
    false_gap: str = ""
    false_status: str = ""
    unsure: bool = False


def judge(answer, truth, tol, dtype):
    eps, converged = float(np.finfo(dtype).eps), answer.status == "CONVERGED"
    if not converged and answer.status not in UNFINISHED:
        wrong = truth.solvable or answer.status == "INVALID_INPUT"  # All that is drawn is valid.
        return Verdict(False, false_status=f"{answer.status} on a sound problem" if wrong else "")
    with np.errstate(all="ignore"):
        false_status = _broken_rule(answer, truth, tol, eps) if converged else ""
        if answer.gap == np.inf or not truth.has_value:
            return Verdict(converged, "", false_status, converged and truth.distance is None)
        reach = answer.gap + ROUNDINGS * eps * abs(answer.value)
        inside = answer.value - reach <= truth.low and truth.high <= answer.value + reach
        sharp = truth.high - truth.low <= SHARP * max(reach, tol * answer.scale)
        false_gap = _false_gap(answer, truth, reach)
    return Verdict(converged, false_gap, false_status, not (inside or sharp or false_gap))


def _false_gap(answer, truth, reach):
    if not (answer.gap >= 0 and np.isfinite(answer.value)):
        return "a negative or NaN gap, or a finite gap without a value"
    error = np.fmax(truth.low - answer.value, answer.value - truth.high)
    if error > reach:
        return f"the optimum is {float(error):.3g} from the value"
    if truth.objective is not None:
        value, rounding = truth.objective(answer.params)
        if not abs(value - answer.value) <= reach + rounding:
            return f"the objective at params is {float(abs(value - answer.value)):.3g} from value"
    return ""


def _broken_rule(answer, truth, tol, eps):
    tol = WIDE(tol) * (1 + ROUNDINGS * eps)
    numbers = answer.value, answer.scale, *jax.tree.leaves(answer.params)
    if not all(np.isfinite(x).all() for x in numbers):
        return "converged with numbers that are not finite"
    if not (answer.gap <= tol * answer.scale and answer.infeasibility <= tol):
        return "converged outside the tolerance"
    if truth.violation is not None and (miss := truth.violation(answer.params)) > 2 * tol:
        return f"converged with a constraint missed by {float(miss):.3g}"
    if truth.distance is not None:
        distance = truth.distance(answer.params)
        if distance > 4 * tol * (truth.unit or answer.scale):
            return f"converged at params whose error is worth {float(distance):.3g}"
    return ""
