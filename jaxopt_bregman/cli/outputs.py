"""A report as a summary, and as the contents of its files."""

import csv
import importlib.util
import io
import re
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .. import __version__, plot
from ..core.status import Status
from ..plot.canvas import Axes
from ..saved import serialised
from .console import Console
from .readers.source import optional
from .report import Columns, Drawing, Outcome, Report, Sweep

# A spreadsheet would run text that starts like this as a formula.
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
_PANEL = 5.6, 4.2  # Inches.


def summary(report: Report) -> str:
    """A few lines for the terminal."""
    rows = list(_summary_rows(report))
    width = max(len(name) for name, value in rows if value) + 2
    return "\n".join((name.ljust(width) + value).rstrip() for name, value in rows)


def _summary_rows(report: Report) -> Iterator[tuple[str, str]]:
    outcome, result = report.outcome, report.outcome.result
    status = outcome.status.name.lower().replace("_", " ")
    if outcome.is_integral:
        yield "status", status
    else:
        steps = (outcome.sweep.solutions if outcome.sweep else result).num_steps.sum()
        yield "status", f"{status} after {steps} step{'s' * int(steps != 1)} of {outcome.solver}"
        if (sweep := outcome.sweep) is not None:
            done = f"{sweep.solutions.converged.sum()} of {len(sweep.solutions.value)} converged"
            at = ", ".join(f"{name} = {x[sweep.index]:.4g}" for name, x in sweep.over.items())
            yield "path", f"{done}; shown at {at}"
        yield "value", f"{result.value:.10g}"
        yield "gap", f"{result.gap:.2g}"
        if result.infeasibility != 0:
            yield "infeasibility", f"{result.infeasibility:.2g}"
    for name, fact in report.answer.items():
        if isinstance(fact, Mapping):
            yield name, ""
            yield from ((f"  {label[:40]}", f"{x: .6g}") for label, x in fact.items())
        else:
            yield name, f"{fact:.6g}" if isinstance(fact, float) else str(fact)


def contents(report: Report, facts: Mapping[str, Any], console: Console) -> dict[str, bytes]:
    """Every file of a result, by name. The description comes last, and lists the others."""
    outcome, tables, arrays = report.outcome, dict(report.tables), dict(report.arrays)
    if (sweep := outcome.sweep) is not None:
        tables["path"] = _path_table(sweep)
        arrays |= {f"path.{name}": np.asarray(x) for name, x in tables["path"] if name != "status"}
        fields = sweep.solutions.params._asdict().items()
        arrays |= {f"path.params.{name}": x for name, x in fields if isinstance(x, np.ndarray)}
    files = {f"{name}.csv": _as_csv(columns) for name, columns in tables.items()}
    if report.image is not None:
        files |= _as_image(report.image)
    if importlib.util.find_spec("matplotlib") is None:
        console.note("There is no figure, since matplotlib is missing. It is in the cli extra.")
    elif outcome.status != Status.NON_FINITE:
        try:
            files["figure.png"] = _figure(report)
        except OverflowError:
            console.note("There is no figure, since its numbers are too large to draw.")
    described = {
        "library_version": __version__,
        **facts,
        **_verdict(outcome),
        "answer": report.answer,
        "notes": console.notes,
        "files": list(files),
    }
    return files | serialised(outcome.result, described, arrays)


def _verdict(outcome: Outcome) -> dict[str, Any]:
    verdict = {"status": outcome.status.name.lower(), "converged": outcome.status == 0}
    if outcome.is_integral:
        return verdict
    figures = {
        k: getattr(outcome.result, k)
        for k in ("value", "gap", "scale", "infeasibility", "num_steps")
    }
    verdict |= figures | {"tol": outcome.tol, "solver": outcome.solver}
    if (sweep := outcome.sweep) is not None:
        at = {name: grid[sweep.index] for name, grid in sweep.over.items()}
        verdict["path"] = {"points": len(sweep.solutions.value), "index": sweep.index, "at": at}
    return verdict


def _path_table(sweep: Sweep) -> Columns:
    all_points = sweep.solutions
    status = [Status(code).name.lower() for code in all_points.status.tolist()]
    figures = [(k, getattr(all_points, k)) for k in ("value", "gap", "infeasibility", "num_steps")]
    return [*sweep.over.items(), ("status", status), *figures, *sweep.columns]


def _as_csv(columns: Columns) -> bytes:
    def cell(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    names, values = zip(*columns, strict=True)
    cells = (x.tolist() if isinstance(x, np.ndarray) else x for x in values)
    # Text is quoted, so that a semicolon in a name cannot start a cell of its own either.
    writer = csv.writer(text := io.StringIO(), quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows(map(cell, row) for row in (names, *zip(*cells, strict=True)))
    # Excel needs the mark to recognise UTF-8, and other programs are better off without it.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def _as_image(pixels: np.ndarray) -> dict[str, bytes]:
    Image = optional("PIL.Image", "Writing an image")
    single = pixels.ndim == 2 or (pixels.ndim == 3 and pixels.shape[-1] == 3)
    first, *rest = map(Image.fromarray, [pixels] if single else pixels)
    if single and pixels.dtype.kind == "u":
        first.save(stream := io.BytesIO(), "PNG")
        return {"answer.png": stream.getvalue()}
    first.save(stream := io.BytesIO(), "TIFF", save_all=True, append_images=rest)
    return {"answer.tif": stream.getvalue()}


def _figure(report: Report) -> bytes:
    import matplotlib
    from matplotlib.figure import Figure

    drawings = _drawings(report)
    plain_text = matplotlib.rc_context({"text.usetex": False, "text.parse_math": True})
    # A glyph that the font lacks is drawn as a box, and needs no warning as well.
    with plain_text, warnings.catch_warnings(action="ignore"):
        figure = Figure(figsize=(_PANEL[0] * len(drawings), _PANEL[1]), layout="constrained")
        for draw, ax in zip(
            drawings, figure.subplots(1, len(drawings), squeeze=False)[0], strict=True
        ):
            draw(ax)
        figure.savefig(stream := io.BytesIO(), format="png", dpi=110)
    return stream.getvalue()


def _drawings(report: Report) -> list[Drawing]:
    outcome, sweep = report.outcome, report.outcome.sweep

    def draw_sweep(ax: Axes) -> None:
        assert sweep is not None
        if report.draw_sweep is None:
            plot.path(sweep.solutions, sweep.over, values=sweep.solutions.value, ax=ax)
            ax.set_ylabel("value")
        else:
            report.draw_sweep(sweep, ax)
        ax.axvline(next(iter(sweep.over.values()))[sweep.index], color="black", linestyle=":")

    if sweep is not None:
        return [draw_sweep, report.draw]
    if outcome.is_integral or outcome.result.history is None or not outcome.result.num_steps:
        return [report.draw]
    return [report.draw, lambda ax: plot.convergence(outcome.result, tol=outcome.tol, ax=ax)]
