"""Strict JSON for attrs classes, driven by their annotations. A file never picks a class,
except among the `kinds` that the annotated class lists."""

import enum
import math
from contextlib import suppress
from functools import cache
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import attrs
import numpy as np

from ._arrays import Array


def encode(value: Any) -> Any:
    """Plain lists, dicts and scalars, with +inf as None."""
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, tuple):
        return [encode(item) for item in value]
    if isinstance(value, float):
        return float(value) if value < math.inf else None
    cls: Any = type(value)
    if hasattr(cls, "__attrs_attrs__"):
        fields = {key: encode(getattr(value, name)) for key, (name, _) in _fields(cls).items()}
        return {"kind": value.kind} | fields if hasattr(cls, "kinds") else fields
    return value.item() if isinstance(value, np.generic) else value


def decode(hint: Any, raw: Any, where: str) -> Any:
    """The value of type `hint` that `raw` encodes. Raises ValueError, naming the place."""
    origin = get_origin(hint) or hint
    if origin in (UnionType, Union):
        if raw is None and NoneType in get_args(hint):
            return None
        *others, last = (option for option in get_args(hint) if option is not NoneType)
        for option in others:
            with suppress(ValueError):
                return decode(option, raw, where)
        return decode(last, raw, where)
    if hasattr(origin, "kinds") and isinstance(raw, dict):
        raw = dict(raw)
        origin = origin.kinds.get(str(raw.pop("kind", None)))
    if isinstance(raw, dict) and isinstance(origin, type) and attrs.has(origin):
        fields = _fields(origin)
        if odd := set(fields) ^ set(raw):
            raise ValueError(f"{where} has the missing or unknown field {min(odd)[:40]!r}")
        return origin(
            **{key: decode(kind, raw[key], f"{where}.{key}") for key, (_, kind) in fields.items()}
        )
    if origin is tuple and isinstance(raw, list):
        return tuple(decode(get_args(hint)[0], item, f"{where}[{i}]") for i, item in enumerate(raw))
    if hint == Array and isinstance(raw, list) and (array := checked_array(raw)) is not None:
        return array
    if origin is float and (raw is None or type(raw) in (int, float)):
        return math.inf if raw is None else float(raw)
    if isinstance(origin, enum.EnumType) and raw in list(origin):
        return origin(raw)
    if type(raw) is origin and not (origin is int and abs(raw) >= 2**63):
        return raw
    raise ValueError(f"{where} holds a value of the wrong kind")


def checked_array(raw: list[Any]) -> Any:
    """The array, if all its entries are finite numbers; or None."""
    leaves = raw
    for _ in range(2):  # look before converting: numpy pads every entry to the longest string
        if leaves and all(type(item) is list for item in leaves):
            leaves = [leaf for item in leaves for leaf in item]
    if not set(map(type, leaves)) <= {int, float}:
        return None
    array = np.array(raw) if raw else np.empty(0, int)
    return array if array.dtype.kind in "if" and np.isfinite(array).all() else None


@cache
def _fields(cls: Any) -> dict[str, tuple[str, Any]]:
    """Those that are stored. The others keep their defaults."""
    hints = get_type_hints(cls)
    return {
        field.alias: (field.name, hints[field.name])
        for field in attrs.fields(cls)
        if field.metadata.get("stored", True)
    }
