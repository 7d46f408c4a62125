"""The versioned formats in which samples are written."""

import csv
import io
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._arrays import Array
from .._files import PathLike, atomic_write
from ..errors import InputError

FORMAT = "blackbox-jsr samples"
VERSION = 3  # 2 adds `fed_back` and a noise for each state, and 3 the `rows` of a .csv file
HEADER_KEY = "blackbox_jsr"  # the member of an .npz file that holds the header
CSV_PREFIX = f"# {FORMAT} "  # starts the comment line that holds it in a .csv file
FIELDS = frozenset(
    {"modes", "noise", "min_mode_probability", "min_density"}
    | {"length", "origin", "assume_uniform", "names"}
)


def check_suffix(path: PathLike) -> str:
    """The suffix of `path`, if samples can be written under it."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".npz", ".csv"):
        raise InputError(f"{path}: samples are saved as .npz or .csv. Use one of these endings.")
    return suffix


def write_samples(path: PathLike, states: Array, header: dict[str, Any]) -> None:
    """Write states, with a header that holds their assumptions."""
    suffix = check_suffix(path)
    if suffix == ".csv":
        header = header | {"rows": states.shape[0] * states.shape[1]}
    elif header["fed_back"] or isinstance(header["noise"], tuple):
        header = {"version": 2} | header
    else:
        header = {"version": 1} | {key: header[key] for key in header if key != "fed_back"}
    text = header_text({"format": FORMAT, "version": VERSION} | header)
    with atomic_write(path) as stream:
        if suffix == ".npz":
            np.savez(stream, states=states, blackbox_jsr=np.array(text))
        else:
            stream.write(f"{CSV_PREFIX}{text}\n".encode())
            steps = range(0, header["length"] + 1, header["length"] // (states.shape[1] - 1))
            write_long_table(stream, states, steps)


def header_text(header: dict[str, Any]) -> str:
    """JSON in which no text can start a spreadsheet's cell, let alone a formula."""

    def escaped(string: re.Match[str]) -> str:
        return re.sub(r"[,;|=+@]|(?<![a-z])-", lambda sign: f"\\u{ord(sign[0]):04x}", string[0])

    return re.sub(r'"(?:[^"\\]|\\.)*"', escaped, json.dumps(header))


def write_long_table(stream: BinaryIO, states: Array, steps: Sequence[int]) -> None:
    """Write the rows `trajectory, step, x1, ...` at full precision."""
    text = io.TextIOWrapper(stream, encoding="utf-8", newline="")
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["trajectory", "step", *(f"x{i + 1}" for i in range(states.shape[2]))])
    for index, run in enumerate(states):
        writer.writerows([index, step, *row] for step, row in zip(steps, run.tolist(), strict=True))
    text.detach()


def read_header(text: str) -> dict[str, Any]:
    """The assumptions that `write_samples` stored."""
    try:
        header, _ = json.JSONDecoder().raw_decode(text)
        version = header["version"]
        if version in range(1, VERSION + 1):
            fed_back = version > 1 and header["fed_back"] is not False
            fields = {field: header[field] for field in FIELDS}
            return fields | {"fed_back": fed_back, "rows": header.get("rows")}
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError("the stored assumptions are damaged.") from None
    raise InputError(
        f"the samples have format version {version!r}, and this release reads up to {VERSION}. "
        "Upgrade blackbox-jsr."
    )
