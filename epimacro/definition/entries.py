"""The entries of arrays, by the names that tables print: `S[1]`, `S[old]`, `contacts[0,old]`."""

import re
from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epimacro.definition.declarations import Variable
from epimacro.definition.model import Model
from epimacro.errors import InputError, ModelError, unknown_name

Shape = tuple[int, ...]
#: A label must not read as a number, nor hold a character that flags use to separate things.
_LABEL = re.compile(r"(?!\d+$)[^\s\[\],<>=@]([^\[\],<>=@]*[^\s\[\],<>=@])?")


class Entry(NamedTuple):
    """One entry of the array `stem`, or with an empty `place` all of it."""

    stem: str
    place: tuple[int, ...] = ()

    def of(self, array: Any) -> Any:
        """This entry, in each period if the array is a path."""
        return array[(..., *self.place)] if self.place else array

    def set_in(self, array: Any, value: Any) -> Any:
        """A copy of the array with `value` here: a number, or for a path one for each period."""
        traced = any(isinstance(x, jax.core.Tracer) for x in (array, value))
        xp: Any = jnp if traced else np
        here = np.zeros(np.shape(array)[np.ndim(array) - len(self.place) :], bool)
        here[self.place] = True
        return xp.where(here, xp.reshape(value, np.shape(value) + (1,) * here.ndim), array)


def stem_of(name: str) -> str:
    return name.partition("[")[0]


def variable_of(model: Model, name: str) -> Variable:
    """The description, unit and range of a parameter, path or summary figure, or of its entry."""
    for group in (model.variables(), model.exogenous(), model.parameter_variables()):
        if stem_of(name) in group:
            return group[stem_of(name)]
    return Variable()


def label_sets(declared: Any) -> dict[int, tuple[str, ...]]:
    """One tuple of labels, or several, by their length."""
    if isinstance(declared, str):
        raise ModelError(f"Give labels as a tuple, such as ('young', 'old'), not {declared!r}.")
    several = all(isinstance(labels, tuple | list) for labels in declared)
    sets = [tuple(labels) for labels in (declared if several else [declared])]
    for labels in sets:
        usable = all(isinstance(text, str) and _LABEL.fullmatch(text) for text in labels)
        if not usable or len(set(labels)) < len(labels):
            raise ModelError(
                f"The labels {labels} must be distinct texts that are not whole numbers, with "
                "none of [ ] , < > = @ in them."
            )
    return {len(labels): labels for labels in sets}


class Labels(NamedTuple):
    """What an array declares for itself, if anything, and what its model does."""

    own: Any
    groups: Any

    @classmethod
    def of(cls, model: Model, name: str) -> "Labels":
        return cls(variable_of(model, name).labels, model.group_labels)

    def by_axis(self, name: str, shape: Shape) -> list[tuple[str, ...]]:
        """For each axis, its labels, or else its numbers."""
        sets = label_sets(self.groups if self.own is None else self.own)
        if self.own and not sets.keys() <= set(shape):
            raise ModelError(f"The labels {self.own} do not fit {name}, whose shape is {shape}.")
        if self.own and not isinstance(self.own[0], str) and tuple(map(len, self.own)) == shape:
            return [tuple(labels) for labels in self.own]
        return [sets.get(length) or tuple(map(str, range(length))) for length in shape]

    def find(self, text: str, shapes: Mapping[str, Shape], kind: str) -> Entry:
        """What `text` names among arrays of these shapes. Numbers serve as well as labels."""
        if text in shapes:
            return Entry(text)
        parts = re.fullmatch(r"([^\[]*)\[(.*)\]", text)
        if not parts or parts[1] not in shapes:
            raise unknown_name(kind, parts[1] if parts else text, shapes)
        stem, keys = parts[1], [key.strip() for key in parts[2].split(",")]
        if not (axes := self.by_axis(stem, shapes[stem]) if shapes[stem] else []):
            raise InputError(f"There is no {text}: {stem} is not an array with entries.")
        places = [
            {key: k for k, label in enumerate(axis) for key in (str(k), label)} for axis in axes
        ]
        index = tuple(axis[key] for key, axis in zip(keys, places, strict=False) if key in axis)
        if not len(index) == len(keys) == len(axes):
            names = _names_along(stem, axes)
            listed = ", ".join(names if len(names) <= 9 else [*names[:3], "...", names[-1]])
            raise InputError(f"There is no {text}. The entries of {stem} are {listed}.")
        return Entry(stem, index)


class Selection(NamedTuple):
    """An entry of a path or of a summary figure, as a function of a result."""

    text: str
    labels: Labels
    sign: float = 1.0

    def entry(self, result: Any) -> Entry:
        shapes = shapes_in(result.paths, 1) | shapes_in(result.summary)
        return self.labels.find(self.text, shapes, "path or summary figure")

    def __call__(self, result: Any) -> Any:
        entry = self.entry(result)
        return self.sign * entry.of({**result.paths, **result.summary}[entry.stem])


def selection(model: Model, text: Any) -> Any:
    """A `Selection` for a name such as `I[old]` or `-deaths[1]`. Anything else stays as it is."""
    if not (isinstance(text, str) and text.endswith("]")):
        return text
    name = text.removeprefix("-")
    return Selection(name, Labels.of(model, name), 1.0 if name == text else -1.0)


def _names_along(name: str, axes: list[tuple[str, ...]]) -> list[str]:
    return [f"{name}[{','.join(keys)}]" for keys in product(*axes)]


def entry_names(model: Model, name: str, shape: Shape) -> list[str]:
    """`S` for a number. For an array `S[young]`, `S[old]`, or with no labels `S[0]`, `S[1]`."""
    return _names_along(name, Labels.of(model, name).by_axis(name, shape)) if shape else [name]


def numbered_entries(name: str, shape: Shape) -> list[str]:
    return _names_along(name, Labels((), ()).by_axis(name, shape)) if shape else [name]


def all_entry_names(model: Model, shapes: Mapping[str, Shape]) -> list[str]:
    return [entry for name, shape in shapes.items() for entry in entry_names(model, name, shape)]


def find_entry(model: Model, text: str, shapes: Mapping[str, Shape], kind: str) -> Entry:
    return Entry(text) if text in shapes else Labels.of(model, text).find(text, shapes, kind)


def shapes_in(arrays: Mapping[str, Any], leading: int = 0) -> dict[str, Shape]:
    """The shape of each array, without its `leading` axes, such as that of the periods."""
    return {name: tuple(np.shape(array)[leading:]) for name, array in arrays.items()}


def split_entries(model: Model, arrays: Mapping[str, Any], leading: int = 0) -> dict[str, Any]:
    """Each entry of each array, under its name."""
    split = {}
    for name, value in arrays.items():
        array = np.asarray(value)
        flat = array.reshape(*array.shape[:leading], -1)
        for index, entry in enumerate(entry_names(model, name, array.shape[leading:])):
            split[entry] = flat[..., index]
    return split
