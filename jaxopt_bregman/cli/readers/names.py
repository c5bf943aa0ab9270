"""Finding a name as the user would, whatever its letter case and spacing."""

import difflib
from collections.abc import Iterable, Sequence

from .cells import folded, tidy

_SHOWN = 12


def listed(names: Iterable[str]) -> str:
    """The first few, in quotes."""
    names = list(names)
    rest = f" and {len(names) - _SHOWN} more" if len(names) > _SHOWN else ""
    return ", ".join(map(repr, names[:_SHOWN])) + rest


def suggestion(name: str, names: Iterable[str]) -> str:
    """A question that offers the nearest of `names`, or else all of them."""
    known = {folded(other): other for other in names}
    if near := difflib.get_close_matches(folded(name), known, n=1):
        return f"Did you mean {known[near[0]]!r}?"
    return f"Choose from {listed(known.values())}." if known else "There are none."


def find(name: str, names: Sequence[str], what: str, where: str) -> int:
    """The position of `name`. An exact match wins over one that is only alike."""
    exact = [k for k, other in enumerate(names) if other == tidy(name)]
    found = exact or [k for k, other in enumerate(names) if folded(other) == folded(name)]
    if not found:
        raise ValueError(f"{where} has no {what} {name!r}. {suggestion(name, names)}")
    if len(found) > 1:
        alike = listed(names[k] for k in found)
        raise ValueError(f"{where} has more than one {what} named {name!r}: {alike}.")
    return found[0]


def matching(wanted: Sequence[str], names: Sequence[str], where: str) -> list[int]:
    """The position in `names` of each of `wanted`. The two must hold the same labels."""
    if list(wanted) == list(names):
        return list(range(len(names)))
    places = {name: k for k, name in enumerate(names)}
    order = [places[x] if x in places else find(x, names, "label", where) for x in wanted]
    if len(set(order)) < len(order):
        raise ValueError(f"{where} cannot be matched by label to {listed(wanted)}, which repeat.")
    if unused := sorted(set(range(len(names))) - set(order)):
        extra = listed(names[k] for k in unused)
        raise ValueError(f"{where} has labels that match nothing, or match twice: {extra}.")
    return order
