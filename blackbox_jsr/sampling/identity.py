"""What tells one simulator from another without running it: its code and the values it uses."""

import hashlib
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

Identity = dict[str, str]  # a digest for each named part

DEPTH = 4
MOST_ITEMS = 256
CODE = f"code in Python {sys.version_info.major}.{sys.version_info.minor}"


def identity_of(function: object) -> Identity:
    """Digests of the code, and of the numbers, texts and arrays that it can reach."""
    home = getattr(getattr(function, "func", function), "__module__", None)
    return {
        name: hashlib.sha256(content).hexdigest()[:16]
        for name, content in _parts("the function", function, home, DEPTH)
    }


def differences(first: Identity, second: Identity) -> set[str]:
    """The parts that both have, and that differ."""
    return {name for name in first.keys() & second.keys() if first[name] != second[name]}


def _parts(name: str, value: Any, home: str | None, depth: int) -> Iterator[tuple[str, bytes]]:
    if value is None or isinstance(value, bool | type | ModuleType):
        return
    if isinstance(value, int | float | complex | str | np.generic):
        yield name, str(value).encode()
    elif isinstance(value, np.ndarray):
        if value.dtype != object:
            yield name, str(value.shape).encode() + value.tobytes()
    elif depth:
        if isinstance(value, FunctionType):
            if depth < DEPTH - 1 and value.__module__ != home:
                return  # a library's
            yield f"the {CODE} of {name}", _code(value.__code__)
        for label, member in _members(name, value):
            yield from _parts(label, member, home, depth - 1)


def _members(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, FunctionType):
        code = value.__code__
        for label, cell in zip(code.co_freevars, value.__closure__ or (), strict=True):
            with suppress(ValueError):  # not yet assigned
                yield f"{label} in {name}", cell.cell_contents
        yield from ((label, value.__globals__.get(label)) for label in _names(code))
        yield f"the defaults of {name}", [value.__defaults__, value.__kwdefaults__]
    elif isinstance(value, partial):
        yield from [
            (name, value.func),
            ("the arguments", value.args),
            ("the keywords", value.keywords),
        ]
    elif isinstance(value, MethodType):
        yield from [(name, value.__func__), ("self", value.__self__)]
    elif isinstance(value, list | tuple):
        yield from ((f"{name}[{index}]", item) for index, item in enumerate(value[:MOST_ITEMS]))
    elif isinstance(value, Mapping):
        yield from ((f"{name}[{key!r}]", value[key]) for key in list(value)[:MOST_ITEMS])
    else:
        if callable(value):
            yield f"{name}.__call__", type(value).__call__
        attributes = getattr(value, "__dict__", {})
        yield from (
            (f"{name}.{key}", item)
            for key, item in attributes.items()
            if key[:1] != "_" or callable(value)
        )


def _code(code: CodeType) -> bytes:
    constants = [
        _code(item)
        if isinstance(item, CodeType)
        else repr(sorted(map(repr, item)) if isinstance(item, frozenset) else item).encode()
        for item in code.co_consts
    ]
    return b"\0".join([code.co_code, *constants, *(name.encode() for name in code.co_names)])


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for item in code.co_consts:
        if isinstance(item, CodeType):
            yield from _names(item)
