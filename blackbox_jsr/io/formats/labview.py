"""LabVIEW's `.lvm` files: a header, and then segments with headers of their own."""

from collections.abc import Iterable

import attrs
import numpy as np

from ...errors import InputError
from ..table import Table
from .cells import tidy
from .rows import Row, from_rows

MARK = "LabVIEW Measurement"


def read_labview(lines: Iterable[str]) -> Table:
    """The channels with their time. With no time, each segment is a part of its own."""
    numbered = list(enumerate(lines, 1))
    delimiter = "," if any(line.startswith("Separator,") for _, line in numbered[:20]) else "\t"
    segments: list[list[Row]] = []
    names, in_header = list[str](), True
    for number, line in numbered:
        cells = [tidy(cell) for cell in line.rstrip("\r\n").split(delimiter)]
        if cells[0].startswith(("***End_of_Header", "***End_Special")):
            in_header = False
            segments += [[]] * cells[0].startswith("***End_of")
        elif cells[0] in ("Channels", "Test_Name", "Test_Series", "Notes", "***Start_Special***"):
            in_header = True
        elif cells[0] == "X_Value":
            names = (
                cells[: cells.index("Comment")] if "Comment" in cells else list(filter(None, cells))
            )
        elif any(cells) and not in_header and names:
            segments[-1].append((number, (cells + [""] * len(names))[: len(names)]))
    if not (segments := [rows for rows in segments if rows]):
        raise InputError("is a LabVIEW file with no row of channel names, or no data.")
    timed = bool(segments[0][0][1][0])
    kept = [0] * timed + [index for index, name in enumerate(names) if name != "X_Value"]
    for number, cells in (row for rows in segments for row in rows):
        if len({cell for name, cell in zip(names, cells, strict=True) if name == "X_Value"}) > 1:
            raise InputError(f"line {number}: the channels were sampled at different times.")
    header = (0, ["time" if index == 0 else names[index] for index in kept])
    rows = [(number, [cells[i] for i in kept]) for segment in segments for number, cells in segment]
    table = from_rows([header, *rows])
    parts = np.repeat(np.arange(len(segments)), list(map(len, segments)))
    return table if timed else attrs.evolve(table, parts=parts)
