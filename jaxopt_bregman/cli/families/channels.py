"""[capacity] and [rate-distortion]."""

from typing import Any

from ... import plot
from ...problems.information.capacity import ChannelCapacity
from ...problems.information.rate_distortion import RateDistortion
from ..config import Section
from ..job import Family, Job
from ..parts import UNCERTAINTIES, assembled, part
from ..report import Drawing, Report, Sweep, as_table, heading, largest, numbered


def _capacity(own: Section, job: Job) -> Report:
    inputs = job.inputs
    channel, rows, columns, *_ = inputs.matrix(own, "channel")
    options = inputs.vectors(own, ["cost"], rows) | {"budget": own.number("budget", None)}
    if uncertain := "uncertainty" in own:
        options["uncertainty"] = part(inputs, own, "uncertainty", UNCERTAINTIES, (rows, columns))
    outcome = job.solve(assembled(ChannelCapacity, channel, **options))
    best, names = outcome.params.input, numbered(rows, len(channel))
    answer: dict[str, Any] = {
        f"{'worst-case ' * uncertain}capacity in bits": float(outcome.result.bits)
    }
    if "cost" in own:
        answer["mean cost"] = float(best @ options["cost"])
    answer[heading("input distribution", best)] = largest(best, names)
    tables = {"answer": [("input", names), ("probability", best)]}
    if uncertain:
        tables["channel"] = list(as_table(outcome.params.channel, rows, columns))
    return Report(outcome, answer, tables, _distribution(best, names, "input"), _curve)


def _rate(own: Section, job: Job) -> Report:
    distortion, rows, columns, *_ = job.inputs.matrix(own, "distortion")
    source = job.inputs.vector(own, "source", rows)
    outcome = job.solve(RateDistortion(source, distortion, budget=own.number("budget", None)))
    channel, output, _ = outcome.params
    names, joint = numbered(columns, len(output)), source[:, None] * channel
    answer = {
        "rate in bits": float(outcome.result.bits),
        "mean distortion": float(joint[joint > 0] @ distortion[joint > 0]),
        heading("output distribution", output): largest(output, names),
    }
    tables = {"answer": as_table(channel, rows, columns)}
    return Report(outcome, answer, tables, _distribution(output, names, "output"), _curve)


def _distribution(p: Any, names: list[str], of: str) -> Drawing:
    def draw(ax: Any) -> None:
        plot.weights(p, names=names, label=f"probability of the {of}", ax=ax)

    return draw


def _curve(sweep: Sweep, ax: Any) -> None:
    plot.capacity_curve(sweep.solutions, sweep.over, ax=ax)


CAPACITY = Family(
    "nominal and worst-case channel capacity",
    ("channel", "uncertainty", "cost", "budget"),
    _capacity,
    ("budget",),
)
RATE_DISTORTION = Family(
    "the rate-distortion function", ("source", "distortion", "budget"), _rate, ("budget",)
)
