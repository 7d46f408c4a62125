"""The versioned formats in which samples and logs are written."""

import csv
import io
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..common.arrays import Array
from ..common.files import PathLike, atomic_write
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


# The versioned format in which logs are written.


LOG_FORMAT = "blackbox-jsr log"
LOG_VERSION = 5
LOG_CSV_PREFIX = f"# {LOG_FORMAT} "
LOG_ARRAYS = ("states", "starts", "input_rows", "mode_codes", "node_codes")
ERRORS = ("noise", "noise_std", "disturbance", "disturbance_std")
ASSUMED = ("modes", *ERRORS, "offset", "min_mode_probability", "order", "dt")
LOG_FIELDS = (*ASSUMED, "names", "mode_names", "node_names", "lags", "auto_lags", "auto_order")
ADDED_IN: dict[int, dict[str, Any]] = {  # each version's new fields, as earlier ones imply them
    2: {"auto_lags": False, "noise_std": 0.0, "order": 0},
    3: {"dt": None},
    4: {"rows": None},  # of a .csv file; an .npz file that is cut short does not open
    5: {"auto_order": False},
}


def write_log(path: PathLike, arrays: dict[str, Any], fields: dict[str, Any]) -> None:
    """Write the arrays, with a header that holds the other fields."""
    suffix, version = check_suffix(path), LOG_VERSION
    fields = fields | {"rows": len(arrays["states"]) if suffix == ".csv" else None}
    # The earliest version that holds the log, so that earlier releases can read it too.
    while version > 1 and ADDED_IN[version].items() <= fields.items():
        fields = {name: fields[name] for name in fields if name not in ADDED_IN[version]}
        version -= 1
    text = header_text({"format": LOG_FORMAT, "version": version} | fields)
    with atomic_write(path) as stream:
        if suffix == ".npz":
            present = {name: array for name, array in arrays.items() if array is not None}
            np.savez(stream, blackbox_jsr=np.array(text), **present)
        else:
            stream.write(f"{LOG_CSV_PREFIX}{text}\n".encode())
            _write_table(stream, **arrays)


def read_log_header(text: str) -> dict[str, Any]:
    """The fields that `write_log` stored."""
    try:
        header, _ = json.JSONDecoder().raw_decode(text)
        if (version := header["version"]) in range(1, LOG_VERSION + 1):
            for later in range(int(version) + 1, LOG_VERSION + 1):
                header |= ADDED_IN[later]
            fields = {field: header[field] for field in LOG_FIELDS}
            return fields | {"format": LOG_FORMAT, "rows": header.get("rows")}
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError("the stored assumptions are damaged.") from None
    raise InputError(
        f"the log has format version {version!r}, and this release reads up to {LOG_VERSION}. "
        "Upgrade blackbox-jsr."
    )


def _write_table(
    stream: BinaryIO,
    states: Array,
    starts: Array,
    input_rows: Array,
    mode_codes: Array | None,
    node_codes: Array | None,
) -> None:
    """The rows `run, step, x1, ..., u1, ..., mode, node`, with zeros where no step follows."""
    runs = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    columns = {"run": runs, "step": np.arange(len(runs)) - starts[runs]}
    columns |= {f"x{i + 1}": column for i, column in enumerate(states.T)}
    ends = starts[1:] - np.arange(1, len(starts))
    columns |= {f"u{i + 1}": np.insert(column, ends, 0) for i, column in enumerate(input_rows.T)}
    if mode_codes is not None:
        columns["mode"] = np.insert(mode_codes, ends, 0)
    if node_codes is not None:
        columns["node"] = node_codes
    text = io.TextIOWrapper(stream, encoding="utf-8", newline="")
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*(column.tolist() for column in columns.values()), strict=True))
    text.detach()
