"""Dataclasses as JSON and arrays, under the keys of `schema.py`.

Their annotations say what to build, so a file can name nothing else.
"""

import dataclasses
import math
from operator import attrgetter
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from emistats.storage.schema import keys_of


class _Fields(dict[str, Any]):
    """Saved values by their fields' names."""


def encode(value: Any, kind: Any = None) -> Any:
    """`kind` is a base class whose fields alone are wanted."""
    if dataclasses.is_dataclass(value):
        return {key: encode(attrgetter(path)(value)) for key, path in keys_of(kind or type(value)).items()}
    if isinstance(value, dict | list | tuple):  # a dict as pairs, since its keys are the user's or are numbers
        return list(map(encode, value.items() if isinstance(value, dict) else value))
    return np.array(value) if isinstance(value, float) and not math.isfinite(value) else value  # JSON has no infinity


def decode(kind: Any, value: Any) -> Any:
    origin, parts = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):  # of something and None, or of dataclasses that differ in their fields
        if isinstance(value, dict):
            parts = tuple(part for part in parts if dataclasses.is_dataclass(part) and _may_be(part, value))
        return None if value is None else decode(parts[0], value)
    if dataclasses.is_dataclass(kind):
        saved, hints = value if isinstance(value, _Fields) else _by_field(kind, value), get_type_hints(kind)
        names = [field.name for field in dataclasses.fields(kind) if field.name in saved]
        return kind(**{name: decode(hints[name], saved[name]) for name in names})  # type: ignore[operator]
    if origin is dict:
        return {key: decode(parts[1], item) for key, item in value}
    if origin in (list, tuple):
        kinds = parts[:1] * len(value) if origin is list or parts[-1] is ... else parts
        return origin(decode(*each) for each in zip(kinds, value, strict=True))
    return float(value) if kind is float else value


def _by_field(kind: Any, saved: dict[str, Any]) -> _Fields:
    fields, paths = _Fields(), keys_of(kind)
    for key, item in saved.items():
        part, _, name = paths[key].rpartition(".")
        (fields.setdefault(part, _Fields()) if part else fields)[name] = item
    return fields


def _may_be(kind: Any, saved: dict[str, Any]) -> bool:
    """A record has all the keys. A part of one, whose keys stand among its owner's, has a field for all but nulls."""
    if not isinstance(saved, _Fields):
        return saved.keys() <= keys_of(kind).keys()
    fields = {field.name for field in dataclasses.fields(kind)}
    return all(name in fields or item is None or getattr(kind, name) is not None for name, item in saved.items())
