"""[hamilton-jacobi] and [saddle-point], which are put together from named parts."""

from typing import Any

import numpy as np

from ... import plot
from ...problems.hamilton_jacobi import HamiltonJacobi
from ...problems.saddle_point import SaddlePoint
from ..config import Section
from ..job import Family, Job
from ..parts import FUNCTIONS, PRIORS, assembled, part
from ..report import Report, heading, largest, numbered


def _hamilton_jacobi(own: Section, job: Job) -> Report:
    inputs = job.inputs
    x, names, *_ = inputs.labelled_vector(own, "x")
    x = np.atleast_1d(x)
    hamiltonian = part(inputs, own, "hamiltonian", FUNCTIONS, (names, None))
    initial = part(inputs, own, "initial", PRIORS, (names, None))
    t = job.number(own, "t")
    outcome = job.solve(assembled(HamiltonJacobi, hamiltonian, initial, x=x, t=t))
    start, gradient = outcome.params[:2]
    answer = {
        "S(x, t)": float(outcome.result.value),
        heading("gradient", x): largest(gradient, names),
        heading("start of the characteristic", x): largest(start, names),
    }
    table = [
        ("axis", numbered(names, len(x))),
        ("x", x),
        ("minimizer", start),
        ("gradient", gradient),
    ]

    def draw(ax: Any) -> None:
        plot.weights(
            start,
            names=numbered(names, len(x)),
            reference=x,
            label="start of the characteristic through x",
            ax=ax,
        )

    return Report(outcome, answer, {"answer": table}, draw)


def _saddle_point(own: Section, job: Job) -> Report:
    inputs = job.inputs
    operator, rows, names, *_ = inputs.matrix(own, "operator", sparse=True)
    g = part(inputs, own, "g", FUNCTIONS, (names, None))
    h = part(inputs, own, "h", FUNCTIONS, (rows, None))
    outcome = job.solve(SaddlePoint(g, h, operator))
    x, y = outcome.params
    names = numbered(names, len(x))
    answer = {"non-zero entries": int(np.count_nonzero(x)), heading("x", x): largest(x, names)}
    tables = {
        "answer": [("entry", names), ("x", x)],
        "dual": [("row", numbered(rows, len(y))), ("y", y)],
    }

    def draw(ax: Any) -> None:
        plot.weights(x, names=names, label="x", ax=ax)

    return Report(outcome, answer, tables, draw)


HAMILTON_JACOBI = Family(
    "a Hamilton–Jacobi equation at one point",
    ("hamiltonian", "initial", "x", "t"),
    _hamilton_jacobi,
    ("t",),
)
SADDLE_POINT = Family("min g(x) + h(Ax), from named parts", ("g", "h", "operator"), _saddle_point)
