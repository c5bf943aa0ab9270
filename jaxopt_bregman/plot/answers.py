"""Pictures of one answer."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.solution import Solution, unwrapped
from ..problems.bands import BandProblem
from .canvas import FAINT, Axes, canvas, legend, names_for

_BARS = 24  # As many as can be named on one axis.


def bands(
    problem: BandProblem,
    solution: Solution,
    *,
    names: Sequence[Any] | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """Each density inside its shaded band. One without an upper end has its lower end dotted."""
    ax, densities = canvas(ax), np.asarray(solution.params.densities)
    grid = np.asarray(problem.grid)
    x = grid if grid.ndim == 1 else np.arange(len(grid))
    order = np.argsort(x)
    lines = []
    for density, *ends in zip(densities, problem.lower, problem.upper, strict=True):
        lower, upper = (np.asarray(end)[order] for end in ends)
        (line,) = ax.plot(x[order], density[order])
        colour, bounded = line.get_color(), np.isfinite(upper)
        ax.fill_between(x[order], lower, upper, bounded, color=colour, alpha=0.2, linewidth=0)
        if not bounded.all():
            ax.plot(x[order], lower, color=colour, linestyle=":", linewidth=1)
        lines.append(line)
    legend(ax, lines, names_for(names, len(lines), "density {}"))
    ax.set(xlabel="observation" if grid.ndim == 1 else "grid point", ylabel="density")
    return ax


def strategies(
    solution: Solution,
    *,
    rows: Sequence[Any] | None = None,
    columns: Sequence[Any] | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """How often each player takes each action. Of many actions, the most likely are shown."""
    ax, start = canvas(ax), 0
    places, labels, handles, titles = [], [], [], []
    for player, given in (("row", rows), ("column", columns)):
        p = np.asarray(getattr(solution.params, player))
        names, shown = names_for(given, len(p)), _largest(p, _BARS // 2)
        own = start + np.arange(len(shown))
        handles.append(ax.barh(own, p[shown]))
        titles.append(f"{player} player{_share(shown, p)}")
        places += own.tolist()
        labels += [names[k] for k in shown]
        start += len(shown) + 1
    ax.set_yticks(places, labels)
    ax.yaxis.set_inverted(True)
    ax.set_xlabel("probability")
    legend(ax, handles, titles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return ax


def weights(
    values: Any,
    *,
    names: Sequence[Any] | None = None,
    reference: Any = None,
    label: str = "weight",
    ax: "Axes | None" = None,
) -> Axes:
    """Weights, coefficients or probabilities, beside any `reference` that they started from.

    A few are drawn as bars, and so are the largest of many that have `names`. Many without names,
    such as those of `calibrate`, are drawn as a histogram.
    """
    ax, values = canvas(ax), np.asarray(values, float).ravel()
    before = None if reference is None else np.broadcast_to(np.ravel(reference), values.shape)
    if names is None and len(values) > _BARS:
        edges = np.histogram_bin_edges(np.append(values, [] if before is None else before), 40)
        ax.hist(values, edges.tolist(), label="solution")
        if before is not None:
            ax.hist(before, edges.tolist(), histtype="step", color="black", label="reference")
        ax.set(xlabel=label, ylabel="count")
    else:
        shown, labels = _largest(values, _BARS), names_for(names, len(values))
        places = np.arange(len(shown))
        ax.barh(places, values[shown], label="solution")
        if before is not None:
            ax.plot(before[shown], places, "k|", markersize=12, label="reference")
        ax.axvline(0, color="0.5", linewidth=0.8)
        ax.set_yticks(places, [labels[k] for k in shown])
        ax.yaxis.set_inverted(True)
        ax.set_xlabel(label + _share(shown, values))
    if before is not None:
        legend(ax, *ax.get_legend_handles_labels())
    return ax


def balance(fit: Any, *, ax: "Axes | None" = None) -> Axes:
    """The standardised differences of a `Balance` or a `Calibration`, before and after weighting.

    Of many, those that were largest before are shown.
    """
    ax, table = canvas(ax), fit.balance
    names = list(table["name"])
    if len(set(table.get("arm", ()))) > 1:
        names = [f"{arm}: {name}" for arm, name in zip(table["arm"], names, strict=True)]
    before, after = table["difference_before"], table["difference_after"]
    shown, labels = _largest(before, _BARS), names_for(names, len(names))
    places = np.arange(len(shown))
    ax.axvline(0, color="0.5", linewidth=0.8)
    ax.hlines(places, before[shown], after[shown], color=FAINT)
    ax.plot(before[shown], places, "o", markerfacecolor="white", label="before")
    ax.plot(after[shown], places, "o", label="after")
    ax.set_yticks(places, [labels[k] for k in shown])
    ax.yaxis.set_inverted(True)
    ax.set_xlabel("difference from the target, in standard deviations" + _share(shown, before))
    legend(ax, *ax.get_legend_handles_labels())
    return ax


def denoised(observed: Any, estimate: Any, *, ax: "Axes | None" = None) -> Axes:
    """An image beside its estimate, on one scale; or a signal under its estimate.

    `estimate` is an array, a `Solution` of `Denoise`, or a `Posterior`. A last axis of three holds
    colours. Of a volume, the middle slice is shown.
    """
    before, after = _pair(observed, estimate)
    if before.shape != after.shape:
        raise ValueError(f"observed has shape {before.shape}, but estimate has {after.shape}.")
    return _compared(canvas(ax), before, after)


def restored(observed: Any, estimate: Any, *, known: Any = None, ax: "Axes | None" = None) -> Axes:
    """As `denoised`, for a `Solution` of `Restore`. The two may differ in size.

    Pixels that are NaN, or not `known`, are left blank and do not count towards the scale.
    """
    before, after = _pair(observed, estimate)
    if before.ndim != after.ndim:
        raise ValueError(f"observed has shape {before.shape}, but estimate has {after.shape}.")
    if known is not None:
        known = np.asarray(known, bool)
        known = known[..., None] if known.shape == before.shape[:-1] else known
        before = np.where(known, before, np.nan)
    shape = np.maximum(before.shape, after.shape)
    before, after = (
        np.pad(x, [(0, n) for n in shape - x.shape], constant_values=np.nan)
        for x in (before, after)
    )
    return _compared(canvas(ax), before, after)


def _pair(observed: Any, estimate: Any) -> tuple[np.ndarray, np.ndarray]:
    estimate = unwrapped(estimate)
    estimate = estimate[0] if hasattr(estimate, "_fields") else estimate
    return np.asarray(observed, float), np.asarray(estimate, float)


def _compared(ax: Axes, before: np.ndarray, after: np.ndarray) -> Axes:
    pair = np.stack([np.atleast_1d(before.squeeze()), np.atleast_1d(after.squeeze())])
    if pair.ndim == 2:
        ax.plot(pair[0], ".", color="0.6", label="observed")
        ax.plot(pair[1], label="estimate")
        legend(ax, *ax.get_legend_handles_labels())
        return ax
    while pair.ndim > 3 + (pair.shape[-1] == 3):
        pair = pair[:, pair.shape[1] // 2]
    low, high = np.nanmin(pair), np.nanmax(pair)
    pair = np.nan_to_num((pair - low) / (high - low or 1), nan=1)
    width = pair.shape[2]
    seam = np.ones_like(pair[0][:, : max(1, width // 32)])
    ax.imshow(np.hstack([pair[0], seam, pair[1]]), cmap="gray", vmin=0, vmax=1)
    ax.set_xticks(np.array([0, width + seam.shape[1]]) + (width - 1) / 2, ["observed", "estimate"])
    ax.set_yticks([])
    ax.tick_params(length=0)
    ax.spines[:].set_color(FAINT)
    return ax


def _largest(values: np.ndarray, count: int) -> np.ndarray:
    """The positions of the largest entries, in their own order."""
    return np.sort(np.argsort(-np.abs(values), kind="stable")[:count])


def _share(shown: np.ndarray, values: np.ndarray) -> str:
    return f" (largest {len(shown)} of {len(values)})" if len(shown) < len(values) else ""
