"""Pictures of a run, and of a sweep."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..core.certificate import Certificate
from ..core.solution import Solution
from .canvas import FAINT, Axes, canvas, legend, literal, names_for

_NAMED = 10  # Lines with a colour and a name. Matplotlib's cycle has as many.
_DRAWN = 500


def convergence(solution: Solution, *, tol: float | None = None, ax: "Axes | None" = None) -> Axes:
    """The certified gap at each step of a solve with `history=True`, and any infeasibility.

    With `tol`, a line marks the gap at which the run counts as converged.
    """
    if solution.history is None or solution.history.steps.ndim != 1:
        raise ValueError("solution must be that of one solve with history=True.")
    ax = canvas(ax)
    reached = np.asarray(solution.history.steps) >= 0
    steps, _, gap, infeasibility = (np.asarray(x)[reached] for x in solution.history)
    for name, errors in (("certified gap", gap), ("infeasibility", infeasibility)):
        shown = np.where(np.isfinite(errors) & (errors > 0), errors, np.nan)
        if not np.isnan(shown).all():
            ax.semilogy(steps, shown, marker="." if len(steps) < 60 else None, label=name)
    if tol:
        level = tol * float(
            Certificate(solution.value, solution.gap, solution.infeasibility, solution.scale).scale
        )
        ax.axhline(level, color="0.5", linestyle=":", label="tolerance")
    ax.set(xlabel="step", ylabel="distance from optimal")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    legend(ax, *ax.get_legend_handles_labels())
    return ax


def path(
    solutions: Solution,
    over: Any,
    *,
    values: Any = None,
    names: Sequence[Any] | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """A line for each entry of the answer along a `path`. The ten largest get a colour and a name.

    Args:
        solutions: The result of `path`.
        over: Its argument of that name, or just the values. Points that did not converge are
            marked with a cross on this axis.
        values: What to draw, with a row for each point. The default is the first field of `params`.
        names: One for each entry. The default is the problem's own, if it has any.
        ax: Where to draw.
    """
    ax, (label, x) = canvas(ax), _swept(solutions, over)
    field = solutions.params._fields[0] if values is None else ""
    y = np.asarray(solutions.params[0] if values is None else values).reshape(len(x), -1)
    if names is None and values is None and solutions.caption is not None:
        names = solutions.caption.terms(np.shape(solutions.params[0])[1:])
    names = names_for(names, y.shape[1])
    size = np.abs(y).mean(axis=0)
    order = [k for k in np.argsort(-size, kind="stable")[:_DRAWN] if size[k] > 0] or [0]
    if rest := order[_NAMED:]:
        ax.plot(x, y[:, rest], color=FAINT, linewidth=0.8)
    lines = ax.plot(x, y[:, order[:_NAMED]], marker="." if len(x) < 3 else None)
    if y.shape[1] > 1:
        shown = [names[k] for k in order[:_NAMED]]
        legend(ax, lines, shown, loc="upper left", bbox_to_anchor=(1, 1))
    _falling_axis(ax, x)
    ax.set(xlabel=label, ylabel=field)
    _mark_unfinished(ax, solutions, x)
    return ax


def cross_validation(result: Any, *, ax: "Axes | None" = None) -> Axes:
    """The held-out metric of `cross_validate`, with bars of one standard error.

    Lines mark the best point and the simplest within one standard error of it. The upper axis
    counts the coefficients that are not zero.
    """
    grids = {name: grid for name, grid in result.over.items() if np.ndim(grid) == 1}
    varying = {name: grid for name, grid in grids.items() if np.ptp(np.asarray(grid)) > 0}
    over = varying or grids or {"point": np.arange(len(result.mean))}
    ax, (label, x) = canvas(ax), _swept(result.fits, over)
    mean, error = np.asarray(result.mean), np.asarray(result.standard_error)
    ax.errorbar(x, mean, error, fmt=".", ecolor=FAINT, capsize=2)
    best = ax.axvline(x[int(result.best_index)], color="0.3", linestyle="--")
    simple = ax.axvline(x[int(result.one_se_index)], color="0.3", linestyle=":")
    legend(ax, [best, simple], ["best", "within one standard error"])
    _falling_axis(ax, x)
    metric = "half deviance" if result.metric == "deviance" else result.metric
    ax.set(xlabel=label, ylabel=literal(f"held-out {metric}"))
    sizes = np.count_nonzero(np.asarray(result.fits.params.coef).reshape(len(x), -1), axis=1)
    shown, top = np.unique(np.linspace(0, len(x) - 1, 8).astype(int)), ax.secondary_xaxis("top")
    top.set_xticks(x[shown], map(str, sizes[shown]))
    top.minorticks_off()
    top.set_xlabel("non-zero coefficients")
    _mark_unfinished(ax, result, x)
    return ax


def capacity_curve(
    solutions: Solution, budgets: Any, *, bits: bool = True, ax: "Axes | None" = None
) -> Axes:
    """Capacity, or rate, along a `path`, inside the band that the certificates allow.

    `budgets` is the path's `over`, or just the values. Without `bits`, the unit is the nat.
    """
    ax, (label, x) = canvas(ax), _swept(solutions, budgets)
    unit = np.log(2) if bits else 1
    value, gap = np.asarray(solutions.value) / unit, np.asarray(solutions.gap) / unit
    (line,) = ax.plot(x, value, marker="." if len(x) < 30 else None)
    ax.fill_between(x, value - gap, value + gap, color=line.get_color(), alpha=0.25, linewidth=0)
    ax.set(xlabel=label or "budget", ylabel=f"{'bits' if bits else 'nats'} per symbol")
    _mark_unfinished(ax, solutions, x)
    return ax


def _swept(solutions: Solution, over: Any) -> tuple[str, np.ndarray]:
    name, grid = next(iter(over.items())) if isinstance(over, Mapping) else ("", over)
    grid = np.asarray(grid, float)
    if grid.ndim != 1 or grid.shape != solutions.value.shape:
        raise ValueError(
            f"The path has shape {solutions.value.shape} and needs one number for each point, but "
            f"the values have shape {grid.shape}."
        )
    return literal(name), grid


def _falling_axis(ax: Axes, x: np.ndarray) -> None:
    """In the order of the path, and logarithmic if that spans much."""
    if x.min() > 0 and x.max() > 20 * x.min():
        ax.set_xscale("log")
    if x[0] > x[-1]:
        ax.xaxis.set_inverted(True)


def _mark_unfinished(ax: Axes, solutions: Any, x: np.ndarray) -> None:
    if len(x := x[~np.asarray(solutions.converged)]):
        ax.plot(x, np.zeros(len(x)), "rx", transform=ax.get_xaxis_transform(), clip_on=False)
