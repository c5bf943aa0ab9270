"""Reading those arguments of a GLM that may be frames, labels, or given by name."""

import dataclasses
import inspect
import warnings
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...core.dlpack import imported
from ...core.frames import holds_text, is_frame, labels, level_order, numeric
from .encoding import Encoding, Levels, codes_of, levels_of, listed
from .families import Family
from .names import Names

_LARGEST_CODE = np.iinfo(np.int32).max


class Groups(eqx.Module):
    """The group of each feature, as a number below that of the features."""

    codes: Array


def read_features(X: Any, names: Any, reference: bool) -> tuple[Any, Names]:
    """The matrix and the names. Those of an earlier problem are kept if they still fit."""
    earlier = names if isinstance(names, Names) else Names()
    encoding, shape = earlier.encoding, getattr(X, "shape", None)
    if is_frame(X):
        encoding = Encoding.of(X, reference)
        X = encoding.matrix(X)
    elif encoding is not None and (shape is None or shape[-1:] != (len(encoding.features),)):
        encoding = None
    if names is not None and names is not earlier:
        encoding, shape = (
            Encoding.of_numbers(np.asarray(names, object).ravel().tolist()),
            np.shape(X),
        )
        if shape[-1:] != (len(encoding.columns),) or len(set(encoding.columns)) < shape[-1]:
            raise ValueError(
                f"names must hold one distinct name per column of X, of shape {shape}."
            )
    unnamed = encoding is None or encoding.is_by_position
    return X, dataclasses.replace(earlier, encoding=None if unnamed else encoding)


def read_responses(y: Any, family: Family, names: Names) -> tuple[Any, Names]:
    """Classes that are given by name become their numbers."""
    y = tuple(map(imported, y)) if isinstance(y, tuple) else imported(y)
    if is_frame(y):
        encoding = Encoding.of_numbers(list(y if isinstance(y, Mapping) else y.columns))
        named = family.has_labels and not encoding.is_by_position
        return encoding.matrix(y), dataclasses.replace(
            names, classes=encoding.columns if named else None
        )
    if not family.has_labels:  # The family says what is wrong with any text.
        return y if _is_text(y) else read_column("y", y), dataclasses.replace(names, classes=None)
    if not _is_text(y):
        return read_column("y", y), names
    name, values = _name_of(y, "y"), np.asarray(y, object)
    seen = set(labels(name, values))
    classes = tuple(level for level in levels_of(name, y, values) or () if level in seen)
    if not family.classes(np.zeros((0, len(classes)))) and len(classes) != 2:
        raise ValueError(
            f"y must have two classes for the default family, 'logistic', but has {len(classes)}: "
            f"{listed(classes)}. For more, give family='multinomial'."
        )
    return codes_of(name, values, classes), dataclasses.replace(names, classes=classes)


def read_column(argument: str, value: Any) -> Any:
    """A column of a frame as numbers, or an error that names it. Anything else as it is."""
    if not (hasattr(value, "to_numpy") and len(value.shape) == 1):
        return value
    return numeric(_name_of(value, argument), np.asarray(value), f"{argument} must hold numbers.")


def read_groups(groups: Any, names: Names, features: int) -> Groups:
    """Under a mapping, each column that it leaves out is a group of its own."""
    if not isinstance(groups, Groups | jax.core.Tracer):
        sources = [] if names.encoding is None else names.encoding.sources.tolist()
        own = names.per_feature("groups", groups, [(Groups, k) for k in sources])
        own = own if isinstance(own, list) else np.asarray(own, object).tolist()
        if not isinstance(own, list):
            raise ValueError(f"groups must have a label for each column of X, but is {groups!r}.")
        index: dict[Any, int] = {}
        found = labels("groups", np.fromiter(own, object, len(own)))
        codes = [index.setdefault(label, len(index)) for label in found]
        groups = Groups(jax.device_put(np.array(codes, np.int32)))
    elif not isinstance(groups, Groups):
        inverse = jnp.unique(groups, return_inverse=True, size=features)[1]
        groups = Groups(inverse.astype(jnp.int32))
    if groups.codes.shape != (features,):
        raise ValueError(
            f"groups must have a label for each of the {features} columns of X, but has shape "
            f"{groups.codes.shape}."
        )
    return groups


def read_strata(
    strata: Any, samples: int, levels: Levels | None = None
) -> tuple[Array, Levels | None]:
    """Whole numbers stay as they are. Other labels become their places among the levels."""
    strata = imported(strata)
    values = strata if isinstance(strata, jax.Array) else np.asarray(strata)
    if values.shape != (samples,):
        raise ValueError(
            f"strata must have shape {(samples,)}, a label per row of X, but has {values.shape}."
        )
    if levels is None and values.dtype.kind in "biu":
        if isinstance(values, jax.Array):
            return values if values.dtype == np.int32 else values.astype(jnp.int32), None
        if np.abs(values).max() <= _LARGEST_CODE:
            return jax.device_put(values.astype(np.int32)), None
    if isinstance(values, jax.core.Tracer):
        raise ValueError(f"Traced strata must be integers, but their dtype is {values.dtype}.")
    name, values = _name_of(strata, "strata"), np.asarray(values)
    levels = levels or tuple(sorted(set(labels(name, values)), key=level_order))
    return jax.device_put(codes_of(name, values, levels)), levels


def warn_of_row_order(X: Any, **columns: Any) -> None:
    """Rows pair by position, which is seldom meant if an index has them in another order."""
    if not hasattr(X, "iloc"):
        return
    for name, column in columns.items():
        for own in column if isinstance(column, tuple) else [column]:
            if not hasattr(own, "iloc") or len(own) != len(X) or own.index.equals(X.index):
                continue
            if own.index.isin(X.index).all() and X.index.isin(own.index).all():
                warnings.warn(
                    f"The indexes of X and {name} are in different orders. Rows are paired by "
                    f"position. To pair them by label, pass {name}.loc[X.index].",
                    stacklevel=_callers_level(),
                )


def _callers_level() -> int:
    """The `stacklevel` of the first frame outside the library, and Equinox's constructors."""
    frame, level, inside = inspect.currentframe(), 0, (__name__.partition(".")[0], "equinox")
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in inside:
        frame, level = frame.f_back, level + 1
    return level


def _is_text(y: Any) -> bool:
    if isinstance(y, jax.Array) or not hasattr(y, "__len__"):
        return False
    if isinstance(y, list | tuple):
        return any(isinstance(x, str) for x in y)
    values = np.asarray(y)
    return values.ndim == 1 and holds_text(values)


def _name_of(column: Any, argument: str) -> Any:
    name = getattr(column, "name", None)
    return argument if name in (None, "") else name
