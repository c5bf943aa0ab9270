"""The names of a GLM's features, classes and strata: taking arguments by them, and showing fits."""

import dataclasses
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from ...core.dlpack import imported
from ...core.frames import aligned
from .encoding import Encoding, Levels, listed
from .params import GLMParams

INTERCEPT = "(intercept)"
_SHOWN = 30


@dataclasses.dataclass(frozen=True)
class Names:
    """Each is None where the data gave none.

    Attributes:
        standardised: Whether a saved fit is that of standardised columns, and not of its data.
    """

    encoding: Encoding | None = None
    classes: Levels | None = None
    strata: Levels | None = None
    standardised: bool = False

    def features(self, count: int) -> tuple[Hashable, ...]:
        """Their names, or else their numbers."""
        return tuple(range(count)) if self.encoding is None else self.encoding.features

    def terms(self, shape: tuple[int, ...]) -> list[Hashable]:
        """A name for each entry of a `coef` of this shape."""
        features = list(self.features(shape[0]))
        if len(shape) == 1:
            return features
        return [
            f"{name}, {label}" for name in features for label in self.classes or range(shape[1])
        ]

    def per_feature(self, argument: str, value: Any, default: Any) -> Any:
        """An argument with an entry for each feature, from one by name or for each frame column.

        A column's name stands for all of its indicators. Features that a mapping leaves out get the
        `default`, which is one value or one for each.
        """
        value = imported(value)
        encoding, given = self.encoding, _labelled(value)
        if encoding is None:
            if isinstance(value, Mapping):
                raise ValueError(f"{argument} is given by name, but the columns of X have none.")
            return value
        sources, features = encoding.sources, encoding.features
        places: dict[Hashable, Any] = {name: k for k, name in enumerate(features)}
        for k, (name, levels) in enumerate(zip(encoding.columns, encoding.levels, strict=True)):
            if levels is not None:
                places[name] = np.flatnonzero(sources == k)
        if given is None or not (isinstance(value, Mapping) or places.keys() & given.keys()):
            by_column = encoding.has_levels and np.shape(value) == (len(encoding.columns),)
            if not by_column:
                return value
            return (value if hasattr(value, "at") and given is None else np.asarray(value))[sources]
        if unknown := [name for name in given if name not in places]:
            raise ValueError(
                f"{argument} names {listed(unknown)}, which X does not have. Its columns are "
                f"{listed(encoding.columns)}."
            )
        entries = list(default) if isinstance(default, list) else [default] * len(features)
        # What is said of one indicator overrules what is said of its column.
        for name in sorted(given, key=lambda name: isinstance(places[name], int)):
            for k in np.atleast_1d(places[name]):
                entries[k] = given[name]
        return entries

    def table(self, params: GLMParams) -> str:
        """The coefficients that are not zero. Of many, the first ones."""
        coef, intercept = np.asarray(params.coef), np.ravel(params.intercept)
        rows = dict(enumerate(coef.reshape(len(coef), -1)))
        names, used = self.features(len(coef)), [k for k, row in rows.items() if row.any()]
        lines = [[INTERCEPT, *intercept]] * bool(intercept.any())
        lines += [[names[k], *rows[k]] for k in used[:_SHOWN]]
        cells = [[str(name), *(f"{x:.6g}" for x in numbers)] for name, *numbers in lines]
        if coef.ndim == 2:
            cells.insert(0, ["", *map(str, self.classes or range(coef.shape[1]))])
        notes = [f"{len(used) - _SHOWN} more"] * (len(used) > _SHOWN)
        notes += [f"{len(coef) - len(used)} of {len(coef)} are zero"] * (len(used) < len(coef))
        notes += ["of the standardised columns"] * self.standardised
        if coef.ndim == 1 and self.classes:
            notes.append(f"log odds of {self.classes[1]!r} against {self.classes[0]!r}")
        return "\n".join([*aligned(cells), *[f"  ({'; '.join(notes)})"] * bool(notes)])


def _labelled(value: Any) -> Mapping | None:
    """A mapping, or a pandas Series whose index has been given labels, as a mapping."""
    if isinstance(value, Mapping):
        return value
    if not (hasattr(value, "iloc") and value.ndim == 1):
        return None
    return None if list(value.index) == list(range(len(value))) else dict(value.items())
