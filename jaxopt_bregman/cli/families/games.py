"""[game]: a zero-sum matrix game."""

from typing import Any

import numpy as np

from ... import plot
from ...problems.games import MatrixGame
from ..config import Section
from ..job import Family, Job
from ..report import Report, Sweep, heading, largest, numbered


def _run(own: Section, job: Job) -> Report:
    payoff, rows, columns, *_ = job.inputs.matrix(own, "payoff", sparse=True)
    temperature = job.inputs.vectors(own, ["temperature"], ["row", "column"])
    outcome = job.solve(MatrixGame(payoff, **temperature))
    row, column = outcome.params[:2]
    rows, columns = numbered(rows, len(row)), numbered(columns, len(column))
    answer = {
        "expected payoff": float(row @ (payoff @ column)),
        heading("row player", row): largest(row, rows),
        heading("column player", column): largest(column, columns),
    }
    table = [
        ("player", ["row"] * len(row) + ["column"] * len(column)),
        ("action", rows + columns),
        ("probability", np.append(row, column)),
    ]

    def draw(ax: Any) -> None:
        plot.strategies(outcome.result, rows=rows, columns=columns, ax=ax)

    def draw_sweep(sweep: Sweep, ax: Any) -> None:
        plot.path(sweep.solutions, sweep.over, names=rows, ax=ax).set_ylabel("row player")

    return Report(outcome, answer, {"answer": table}, draw, draw_sweep)


GAME = Family(
    "Nash and quantal response equilibria", ("payoff", "temperature"), _run, ("temperature",)
)
