"""The certificate file: versioned JSON with a checksum."""

import hashlib
import json
from typing import Any

from .._files import PathLike, atomic_write
from ..errors import InputError

FORMAT = "blackbox-jsr certificate"
VERSION = 5
MAX_BYTES = 2**24


def checksum(fields: dict[str, Any]) -> str:
    """SHA-256 of the other fields. It shows an edit; it is not a signature."""
    text = json.dumps({key: value for key, value in fields.items() if key != "checksum"})
    canonical = json.dumps(json.loads(text, parse_int=float), sort_keys=True)
    return hashlib.sha256(canonical.encode()).hexdigest()


def dumps(fields: dict[str, Any], version: int) -> str:
    """Strict JSON, with one top-level field on each line."""
    document = {"format": FORMAT, "version": version} | fields
    lines = (f' "{key}": {json.dumps(value, allow_nan=False)}' for key, value in document.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def write(path: PathLike, text: str) -> None:
    """Replace the file, unless it could not be read back."""
    if len(text) > MAX_BYTES:
        raise InputError(
            f"{path}: the certificate lists too many rows to be saved. Draw the subset with "
            "RecordedSampler(data).draw(samples), and certify that."
        )
    with atomic_write(path) as stream:
        stream.write(text.encode())


def read(path: PathLike) -> tuple[dict[str, Any], int]:
    """The fields of a file, and its version. Raises ValueError or OSError."""
    with open(path, "rb") as stream:
        content = stream.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise ValueError(f"it is too large; the limit is {MAX_BYTES >> 20} MB")
    document = json.loads(content, parse_constant=_not_strict)
    if not isinstance(document, dict) or document.pop("format", None) != FORMAT:
        raise ValueError("it is some other JSON file")
    if (version := document.pop("version", None)) not in range(1, VERSION + 1):
        raise ValueError(
            f"it has format version {version!r:.20}, and this release reads up to {VERSION}; "
            "upgrade blackbox-jsr"
        )
    return document, int(version)


def _not_strict(name: str) -> None:
    raise ValueError(f"{name} is not a JSON number")
