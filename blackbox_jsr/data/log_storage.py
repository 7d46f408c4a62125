"""The versioned format in which logs are written."""

import csv
import io
import json
from typing import Any, BinaryIO

import numpy as np

from .._arrays import Array
from .._files import PathLike, atomic_write
from ..errors import InputError
from .storage import check_suffix, header_text

FORMAT = "blackbox-jsr log"
VERSION = 5
CSV_PREFIX = f"# {FORMAT} "
ARRAYS = ("states", "starts", "input_rows", "mode_codes", "node_codes")
ERRORS = ("noise", "noise_std", "disturbance", "disturbance_std")
ASSUMED = ("modes", *ERRORS, "offset", "min_mode_probability", "order", "dt")
FIELDS = (*ASSUMED, "names", "mode_names", "node_names", "lags", "auto_lags", "auto_order")
ADDED_IN: dict[int, dict[str, Any]] = {  # each version's new fields, as earlier ones imply them
    2: {"auto_lags": False, "noise_std": 0.0, "order": 0},
    3: {"dt": None},
    4: {"rows": None},  # of a .csv file; an .npz file that is cut short does not open
    5: {"auto_order": False},
}


def write_log(path: PathLike, arrays: dict[str, Any], fields: dict[str, Any]) -> None:
    """Write the arrays, with a header that holds the other fields."""
    suffix, version = check_suffix(path), VERSION
    fields = fields | {"rows": len(arrays["states"]) if suffix == ".csv" else None}
    # The earliest version that holds the log, so that earlier releases can read it too.
    while version > 1 and ADDED_IN[version].items() <= fields.items():
        fields = {name: fields[name] for name in fields if name not in ADDED_IN[version]}
        version -= 1
    text = header_text({"format": FORMAT, "version": version} | fields)
    with atomic_write(path) as stream:
        if suffix == ".npz":
            present = {name: array for name, array in arrays.items() if array is not None}
            np.savez(stream, blackbox_jsr=np.array(text), **present)
        else:
            stream.write(f"{CSV_PREFIX}{text}\n".encode())
            _write_table(stream, **arrays)


def read_header(text: str) -> dict[str, Any]:
    """The fields that `write_log` stored."""
    try:
        header, _ = json.JSONDecoder().raw_decode(text)
        if (version := header["version"]) in range(1, VERSION + 1):
            for later in range(int(version) + 1, VERSION + 1):
                header |= ADDED_IN[later]
            fields = {field: header[field] for field in FIELDS}
            return fields | {"format": FORMAT, "rows": header.get("rows")}
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError("the stored assumptions are damaged.") from None
    raise InputError(
        f"the log has format version {version!r}, and this release reads up to {VERSION}. "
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
