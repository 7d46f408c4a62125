"""Stored files: written whole or not at all, and as strict JSON."""

import enum
import math
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, BinaryIO, TypeAlias, Union, get_args, get_origin, get_type_hints

import attrs
import numpy as np

from ..errors import InputError
from .arrays import Array

PathLike: TypeAlias = str | os.PathLike[str]


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A stream whose contents replace `path` once the block has ended without an error.

    A file that is replaced passes on its permissions.
    """
    check_replaceable(path)
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{target.name}.{secrets.token_hex(4)}.tmp"
    try:
        old = target.stat() if target.exists() else None
        mode = 0o666 if old is None else 0o600  # private until it has the old file's permissions
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
            if old is not None:
                _inherit(draft, old)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error}).") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def check_replaceable(path: PathLike) -> None:
    """Renaming over a file needs no right to write it, so that is checked apart."""
    if not os.path.exists(path):
        return
    if not os.path.isfile(path):
        raise InputError(
            f"{path}: cannot be written, since it is no plain file. Give another name."
        )
    # The administrator may write any file, but a file that nobody may write is marked as such.
    if not (os.access(path, os.W_OK) and os.stat(path).st_mode & 0o222):
        raise InputError(f"{path}: is read-only. Give another name, or make it writable.")


def _inherit(path: Path, old: os.stat_result) -> None:
    mode = stat.S_IMODE(old.st_mode)
    new = path.stat()
    if (new.st_uid, new.st_gid) != (old.st_uid, old.st_gid):
        with suppress(OSError):
            os.chown(path, -1, old.st_gid)
            os.chown(path, old.st_uid, -1)
        if path.stat().st_gid != old.st_gid:
            mode &= ~stat.S_IRWXG  # those rights were for another group
    with suppress(OSError):  # some file systems have no permissions
        path.chmod(mode)


# Strict JSON for attrs classes, driven by their annotations. A file never picks a class, except
# among the `kinds` that the annotated class lists.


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
