"""Finds the files that a path stands for, and the reader for each."""

import glob
import os
import re
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError, JSRError
from .formats import frames, labview, octave
from .formats.excel import read_workbook
from .formats.matlab import read_matlab
from .formats.numpy_files import read_numpy
from .formats.rows import Row, from_rows
from .formats.text import TextFile
from .limits import gunzipped
from .options import Options
from .table import Table
from .variables import Variables

NUMPY, EXCEL, PARQUET = (".npy", ".npz"), (".xlsx", ".xlsm"), (".parquet", ".pq")
BINARY = (*NUMPY, ".mat", *EXCEL, *PARQUET)
GZIP = b"\x1f\x8b"
IN_A_FOLDER = (*BINARY, ".csv", ".tsv", ".txt", ".dat", ".lvm")


class Content(NamedTuple):
    """What one file holds, and the assumptions that were saved with it."""

    found: Table | Variables
    stored: dict[str, Any]


def files_of(source: Any) -> tuple[list[Path], list[str]]:
    """The files of a list, a pattern or a folder in their natural order; and those left out."""
    if isinstance(source, list | tuple) or type(source).__name__ in ("generator", "map"):
        lists = [files_of(one) for one in source]
        files = [path for found, _ in lists for path in found]
        if not files or len(set(map(os.path.realpath, files))) < len(files):
            raise InputError("The list of files is empty, or names one twice.")
        return files, [name for _, others in lists for name in others]
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Expected a path, a list of paths or a DataFrame, not {type(source).__name__}. Wrap "
            "arrays in Trajectories or Log."
        )
    path, others = Path(source), list[str]()
    if path.is_dir():
        visible = [one for one in path.iterdir() if not one.name.startswith((".", "~$"))]
        files = [one for one in visible if one.is_file() and _ending(one) in IN_A_FOLDER]
        others = sorted(one.name for one in visible if one not in files)
    elif not path.exists() and glob.has_magic(str(path)):
        files = [Path(name) for name in glob.glob(str(path))]
    else:
        return [path], []
    if not files:
        raise InputError(f"{source}: no data file is there.")
    return sorted(
        files, key=lambda one: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(one))
    ), others


def read_file(path: Path, options: Options) -> Content:
    """By the first bytes where they tell, and otherwise by the ending."""
    ending = _ending(path)
    if ending not in EXCEL:
        options.forbid(["sheet"], "this is no workbook")
    if ending in NUMPY:
        with open(path, "rb") as stream, _decoding(ending):
            return Content(*read_numpy(_content(path) if stream.read(2) == GZIP else path))
    content = _content(path)
    if content.startswith(octave.BINARY):
        raise InputError(octave.BINARY_ADVICE)
    is_text = not content.startswith(b"MATLAB") and b"\0" not in content[:1024]
    if ending in BINARY and not (ending == ".mat" and is_text):
        with _decoding(ending):
            if ending in EXCEL:
                return Content(from_rows(read_workbook(content, options.sheet)), {})
            return Content((read_matlab if ending == ".mat" else frames.read_parquet)(content), {})
    text = TextFile(content)
    if octave.is_octave(text.head):
        return Content(octave.read_octave(text.lines()), {})
    if text.head and text.head[0].startswith(labview.MARK):
        return Content(labview.read_labview(text.lines()), {})
    table = text.table()
    if (saved := text.stored.get("rows")) is not None:
        _check_whole(len(table), saved, text)
    return Content(table, text.stored)


def _check_whole(rows: int, saved: int, text: TextFile) -> None:
    """Text that was cut short still reads, so a saved file states its number of rows."""
    if rows != saved:
        raise InputError(
            f"was saved with {saved} rows, and has {rows}, as when a copy is cut short. Copy it "
            f'again. If you changed its rows on purpose, write "rows": {rows} in its first line.'
        )
    if not deque(text.lines(), maxlen=1)[0].endswith("\n"):
        raise InputError(
            "lacks the line break that it was saved with at its end, so its last number may be cut "
            "short. Copy it again. If that line is whole, add a line break after it."
        )


def read_words(path: Path) -> list[Row] | str:
    """The rows of a table that need hold no number, or else the text of a JSON file."""
    content, ending = _content(path), _ending(path)
    with _decoding(ending):
        if ending in EXCEL:
            return read_workbook(content, None, bool)
        if ending in PARQUET:
            table = frames.read_parquet(content)
            rows = zip(*(map(str, column.cells()) for column in table.columns), strict=True)
            return list(enumerate([table.names or [], *map(list, rows)], 1))
    text = TextFile(content)
    is_json = "".join(text.head).lstrip().startswith(("[", "{"))
    return text.lines().read() if is_json else text.words()


def _content(path: Path) -> bytes:
    if (ending := _ending(path)) in (".xls", ".ods"):
        raise InputError(f"{ending} files are not read. Save it as .xlsx or .csv.")
    content = path.read_bytes()
    return gunzipped(content) if content.startswith(GZIP) else content


@contextmanager
def _decoding(ending: str) -> Iterator[None]:
    try:
        yield
    except (JSRError, MemoryError):
        raise
    except Exception as error:  # each reader has its own errors for a damaged file
        raise InputError(f"is damaged, or is not a {ending} file ({error}).") from error


def _ending(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix
