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
    rows, parts, segment = list[Row](), list[int](), 0
    names, channels, in_header = list[str](), list[str](), True
    for number, line in numbered:
        cells = [tidy(cell) for cell in line.rstrip("\r\n").split(delimiter)]
        if cells[0].startswith(("***End_of_Header", "***End_Special")):
            in_header = False
            segment += cells[0].startswith("***End_of")
        elif cells[0] in ("Channels", "Test_Name", "Test_Series", "Notes", "***Start_Special***"):
            in_header = True
        elif cells[0] == "X_Value":
            names = [name for name in cells if name not in ("", "Comment")]
            channels = channels or [name for name in names if name != "X_Value"]
            order = _order(names, channels, number)
        elif any(cells) and not in_header and names:
            cells += [""] * len(names)
            if len({cells[i] for i, name in enumerate(names) if name == "X_Value"}) > 1:
                raise InputError(f"line {number}: the channels were sampled at different times.")
            rows.append((number, [cells[index] for index in order]))
            parts.append(segment)
    if not rows:
        raise InputError("is a LabVIEW file with no row of channel names, or no data.")
    if rows[0][1][0]:
        return from_rows([(0, ["time", *channels]), *rows])
    table = from_rows([(0, channels), *((number, cells[1:]) for number, cells in rows)])
    return attrs.evolve(table, parts=np.array(parts))


def _order(names: list[str], channels: list[str], line: int) -> list[int]:
    """Where a segment has its time, and each of the first segment's channels."""
    places = [place for place, name in enumerate(names) if name != "X_Value"]
    own = [names[place] for place in places]
    if sorted(own) != sorted(channels):
        raise InputError(
            f"line {line}: this segment has the channels {', '.join(own)}, and the first has "
            f"{', '.join(channels)}. Save the segments that belong together in one file."
        )
    return [0, *(places if own == channels else map(names.index, channels))]
