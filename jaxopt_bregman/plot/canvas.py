"""Axes, and names on them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    import matplotlib.axes

Axes: TypeAlias = "matplotlib.axes.Axes"

FAINT = "0.8"
_LONGEST = 32  # Characters of a name.


def canvas(ax: "Axes | None") -> Axes:
    """The given axes, or those of a new figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def literal(name: Any) -> str:
    """A name that matplotlib will draw as it stands."""
    text = "".join(x if x.isprintable() else " " for x in str(name))
    text = text if len(text) <= _LONGEST else text[: _LONGEST - 1] + "…"
    return text.replace("$", r"\$")


def names_for(names: Sequence[Any] | None, count: int, pattern: str = "{}") -> list[str]:
    """The given names, or numbers from zero."""
    if names is None:
        return [pattern.format(k) for k in range(count)]
    if len(names) != count:
        raise ValueError(f"There are {len(names)} names for {count} entries.")
    return [literal(name) for name in names]


def legend(ax: Axes, handles: Sequence[Any], names: Sequence[str], **options: Any) -> None:
    """Given outright, since matplotlib would leave out a name that starts with an underscore."""
    if handles:
        ax.legend(handles, names, frameon=False, fontsize="small", **options)
