"""Times in their common spellings, as seconds."""

import datetime
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from dateutil import parser

from .._arrays import Array
from .formats.cells import is_missing
from .table import Column

_UNITS = {
    name: seconds
    for seconds, names in {
        1e-9: "ns nanosecond nanoseconds",
        1e-6: "us µs μs usec microsecond microseconds",
        1e-3: "ms msec millisecond milliseconds",
        1.0: "s sec secs second seconds",
        60.0: "m min mins minute minutes",
        3600.0: "h hr hrs hour hours",
        86400.0: "d day days",
    }.items()
    for name in names.split()
}
_ZONES = {"CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "BST": 1, "EST": -5, "EDT": -4, "CST": -6}
_ZONES |= {"CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "EET": 2, "EEST": 3}
_AMOUNT = r"(\d*[.,]?\d+(?:e[-+]?\d+)?)\s*([a-zµμ]+)"
_CLOCK = re.compile(r"(?:(-?\d+) days?,? \+?)?(-?)(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)")
_DATE = re.compile(
    r"\d{1,4}[-/. ](?:\d{1,2}|[a-z]{3,9})[-/. ]\d{1,4}|[a-z]{3,9}\.? \d{1,2},? \d|\d:\d\d", re.I
)
_EPOCH = datetime.datetime(2000, 1, 1, tzinfo=datetime.UTC)


def looks_like_time(column: Column) -> bool:
    """Whether the first cells are mostly dates, or durations with their units."""
    if column.codes is None:
        return column.is_time
    texts = [cell for cell in column.cells(20) if isinstance(cell, str) and not is_missing(cell)]
    return 2 * int(np.isfinite(_spelled(texts, False)).sum()) > min(len(column), 20)


def has_dates(column: Column) -> bool:
    """Whether the cells cannot be anything but times, as `0.5 s` or `2 m` could."""
    return column.is_time or (
        looks_like_time(column) and any(_DATE.search(one) for one in column.texts[:20])
    )


def seconds(column: Column) -> Array:
    """The column as numbers, with NaN where a cell is no time.

    Whether the day or the month comes first is settled by which spaces the rows more evenly.
    """
    if column.codes is None:
        return column.values
    orders = (False, True) if re.match(r"\d\d?[-/.]\d\d?[-/.]", column.texts[0]) else (False,)
    readings = [
        np.where(column.codes < 0, column.values, _spelled(column.texts, one)[column.codes])
        for one in orders
    ]
    found = min(readings, key=lambda one: (np.isnan(one).sum(), np.nansum(np.abs(np.diff(one)))))
    if _CLOCK.fullmatch(column.texts[0]):  # a time of day that passes midnight
        found = found + 86400 * np.cumsum(np.r_[0, (found[:-1] > 82800) & (found[1:] < 3600)])
    return np.asarray(found)


def _spelled(texts: Sequence[str], day_first: bool) -> Array:
    return np.array([_one(text, day_first) for text in texts], float)


def _one(text: str, day_first: bool) -> float:
    plain = text.lower()
    if clock := _CLOCK.fullmatch(plain):
        days, sign, hours, minutes, rest = clock.groups(default="0")
        within = 3600 * int(hours) + 60 * int(minutes) + float(rest.replace(",", "."))
        return 86400 * int(days) + (-within if sign == "-" else within)
    amounts = re.sub(r"^p(.*?)t", r"\1", plain).removeprefix("-")  # also ISO 8601, as in PT0.5S
    if re.fullmatch(rf"(?:{_AMOUNT}\s*)+", amounts):
        parts = [
            float(size.replace(",", ".")) * _UNITS.get(unit, np.nan)
            for size, unit in re.findall(_AMOUNT, amounts)
        ]
        if np.isfinite(total := sum(parts)):
            return -total if plain.startswith("-") else total
    moment = _moment(text, day_first) if _DATE.search(text) else None
    if moment is None:
        return np.nan
    return (moment.replace(tzinfo=moment.tzinfo or datetime.UTC) - _EPOCH).total_seconds()


def _moment(text: str, day_first: bool) -> datetime.datetime | None:
    with suppress(ValueError):
        return datetime.datetime.fromisoformat(text)
    zones = {name: 3600 * hours for name, hours in _ZONES.items()}
    with suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
        moment: datetime.datetime = parser.parse(
            text, default=_EPOCH.replace(tzinfo=None), dayfirst=day_first, tzinfos=zones
        )
        return moment
    return None
