"""Dataclasses as JSON and arrays. Their annotations say what to build, so a file can name nothing else.

Their field names are the format's keys. A new field needs a default that serves older files. Renaming one, or
changing what it means, needs a new format version and a migration; the saved files among the tests fail until then.
"""

import dataclasses
import math
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np


def encode(value: Any, kind: Any = None) -> Any:
    """`kind` is a base class whose fields alone are wanted."""
    if dataclasses.is_dataclass(value):
        return {field.name: encode(getattr(value, field.name)) for field in dataclasses.fields(kind or value)}
    if isinstance(value, dict | list | tuple):  # a dict as pairs, since its keys are the user's or are numbers
        return list(map(encode, value.items() if isinstance(value, dict) else value))
    return np.array(value) if isinstance(value, float) and not math.isfinite(value) else value  # JSON has no infinity


def decode(kind: Any, value: Any) -> Any:
    origin, parts = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):  # of something and None, or of dataclasses that differ in their fields
        if isinstance(value, dict):
            parts = tuple(part for part in parts if value.keys() <= getattr(part, "__dataclass_fields__", {}).keys())
        return None if value is None else decode(parts[0], value)
    if dataclasses.is_dataclass(kind):
        hints = get_type_hints(kind)
        return kind(**{name: decode(hints[name], item) for name, item in value.items()})  # type: ignore[operator]
    if origin is dict:
        return {key: decode(parts[1], item) for key, item in value}
    if origin in (list, tuple):
        kinds = parts[:1] * len(value) if origin is list or parts[-1] is ... else parts
        return origin(decode(*each) for each in zip(kinds, value, strict=True))
    return float(value) if kind is float else value
