"""[transport]: entropic optimal transport between two clouds of points."""

from typing import Any

import numpy as np

from ...plot.canvas import FAINT, legend, names_for
from ...problems.transport import Transport
from ..config import Section
from ..inputs import in_order
from ..job import Family, Job
from ..report import Columns, Report, as_table, numbered

_DRAWN = 500  # Points of each cloud.


def _run(own: Section, job: Job) -> Report:
    inputs, clouds = job.inputs, None
    if "cost" in own:
        own.without(["x", "y"], "beside cost")
        cost, sources, sinks, *_ = inputs.matrix(own, "cost")
    else:
        x, y = inputs.array(own, "x"), inputs.array(own, "y")
        sources, sinks = x.rows, y.rows
        clouds = x.values, in_order(y, None, x.columns, own.at("y"))
    options = inputs.vectors(own, ["a"], sources) | inputs.vectors(own, ["b"], sinks)
    options |= {"epsilon": own.number("epsilon"), "relax": own.number("relax", None)}
    problem = Transport(*clouds, **options) if clouds else Transport.from_cost(cost, **options)
    if wants_plan := own.flag("plan", clouds is None):
        inputs.require(np.prod(problem.shape, dtype=float), "The plan")
    outcome = job.solve(problem)

    (f, g), points = outcome.params, [z.reshape(len(z), -1) for z in clouds or ()]
    given = np.column_stack([np.ones(len(g)), *points[1:]])
    moved = np.asarray(problem.apply(outcome.params, given))
    with np.errstate(invalid="ignore"):  # A point without mass goes nowhere.
        means = moved[:, 1:] / moved[:, :1]
    axes = numbered(x.columns if clouds else None, means.shape[1])
    places = [(f"to {name}", z) for name, z in zip(axes, means.T, strict=True)]
    tables: dict[str, Columns] = {
        "answer": [("point", numbered(sources, len(f))), ("f", f), ("mass", moved[:, 0]), *places],
        "sinks": [("point", numbered(sinks, len(g))), ("g", g)],
    }
    if wants_plan:
        tables["plan"] = as_table(problem.plan(outcome.params), sources, sinks)

    def draw(ax: Any) -> None:
        if points:
            _draw_moves(points[0], points[1], means, names_for(axes, len(axes)), ax)
        else:
            image = ax.imshow(problem.plan(outcome.params), aspect="auto", cmap="Blues", vmin=0)
            ax.figure.colorbar(image, label="plan")

    answer = {"points": f"{len(f)} to {len(g)}", "mass moved": float(moved[:, 0].sum())}
    return Report(outcome, answer, tables, draw)


def _draw_moves(x: np.ndarray, y: np.ndarray, means: np.ndarray, names: list[str], ax: Any) -> None:
    """A line from each point to the mean of where it goes, in the first two coordinates."""
    x, y, means = (z[:: -(-len(z) // _DRAWN)] for z in (x, y, means))
    if len(names) == 1:
        ax.plot(x, means, ".")
        ax.set(xlabel=names[0], ylabel="where it goes")
        return
    ax.plot([x[:, 0], means[:, 0]], [x[:, 1], means[:, 1]], color=FAINT, linewidth=0.8)
    legend(ax, [ax.plot(z[:, 0], z[:, 1], ".")[0] for z in (x, y)], ["x", "y"])
    ax.set(xlabel=names[0], ylabel=names[1])


TRANSPORT = Family(
    "entropic transport between point clouds",
    ("x", "y", "cost", "a", "b", "epsilon", "relax", "plan"),
    _run,
)
