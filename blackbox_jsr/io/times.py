"""Times in their common spellings, as seconds."""

import datetime
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from dateutil import parser

from ..common.arrays import Array
from ..data.timeline import JITTER
from .table import Column, is_missing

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
UNIT_LENGTHS = sorted(set(_UNITS.values()))  # in seconds
_SYMBOLS = dict(zip(UNIT_LENGTHS, ("ns", "µs", "ms", "s", "min", "h", "d"), strict=True))
# Hours east of Greenwich. dateutil knows no name but UTC and those of the machine it runs on.
_ZONES: dict[str, float] = {"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1}
_ZONES |= {"EEST": 3, "AWST": 8, "JST": 9, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11}
_ZONES |= {"NZST": 12, "NZDT": 13, "NST": -3.5, "NDT": -2.5, "AST": -4, "ADT": -3, "EST": -5}
_ZONES |= {"EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_ZONES |= {"MESZ": 2, "EET": 2, "AKST": -9, "AKDT": -8, "GMT": 0}
_OFFSETS = {name: int(3600 * hours) for name, hours in _ZONES.items()}
MONTH = 365.25 / 12 * 86400
# The frequencies of pandas, in its old and new spellings. A business day counts as a day.
_PERIODS = {"Y": 12 * MONTH, "A": 12 * MONTH, "Q": 3 * MONTH, "M": MONTH, "W": 7 * 86400.0}
_PERIODS |= {"D": 86400.0, "B": 86400.0, "H": 3600.0, "T": 60.0, "S": 1.0, "L": 1e-3, "U": 1e-6}
_PERIODS |= {"N": 1e-9} | _UNITS
_MONTH_SLACK = 0.12  # months: the calendar strays up to three days from even ones
_AMOUNT = r"(\d*[.,]?\d+(?:e[-+]?\d+)?)\s*([a-zµμ]+)"
_CLOCK = re.compile(r"(?:(-?\d+) days?,? \+?)?(-?)(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)")
_DATE = re.compile(
    r"\d{1,4}[-/. ](?:\d{1,2}|[a-z]{3,9})[-/. ]\d{1,4}|[a-z]{3,9}\.? \d{1,2},? \d|\d:\d\d"
    r"|^\d{4}-\d\d$|^[a-z]{3,9}[ -]\d{4}$|^\d{4}[-/ ]?Q[1-4]$|^Q[1-4][-/ ]\d{4}$",
    re.I,
)
_DAY_AND_MONTH = re.compile(r"\d\d?[-/.]\d\d?[-/.]")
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
        return _with_even_months(column.values) if column.is_time else column.values
    found = min(_readings(column, column.codes), key=_disorder)
    if _CLOCK.fullmatch(_first(column.texts)):  # a time of day that passes midnight
        known = found[rows := np.isfinite(found)]
        found[rows] += 86400 * np.cumsum((np.r_[0, known[:-1]] >= 82800) & (known < 3600))
    return np.asarray(found)


def elapsed(moments: Array) -> Array:
    """The seconds since the first of numpy's times that is known, with NaN for the others."""
    return np.asarray((moments - moments[np.isnat(moments).argmin()]) / np.timedelta64(1, "s"))


def of_periods(ordinals: Array, absent: Array, frequency: str) -> Column:
    """The periods of pandas, which it numbers in the unit of their frequency."""
    since = (ordinals - ordinals[absent.argmin()]) * _PERIODS[frequency]
    return Column(np.where(absent, np.nan, since), is_time=True)


def unit_in(name: str) -> str | None:
    """The symbol of the unit of time in which a column's name ends. `m` may be minutes or not."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).lower())
    seconds = _UNITS.get(words[-1]) if words and words[-1] != "m" else None
    return _SYMBOLS.get(seconds or 0.0)


def has_unsure_unit(column: Column) -> bool:
    """Whether `12:30` may be hours or minutes, or dates are as even by the day as by the month."""
    if column.codes is None:
        return False
    if all(re.fullmatch(r"\d+:\d\d", text) or is_missing(text) for text in column.texts):
        return looks_like_time(column)
    dates = [text for text in column.texts[:24] if not is_missing(text)]
    if len(dates) > 12 or not _DAY_AND_MONTH.match(_first(dates)):
        return False  # past the twelfth date, one of the two readings jumps
    one, other = _readings(column, column.codes)
    as_even = _disorder(one)[:2] == _disorder(other)[:2]
    return as_even and not np.isclose(*(np.nanmedian(np.diff(clock)) for clock in (one, other)))


def _first(texts: Sequence[str]) -> str:
    """The cell that shows how a column is spelled."""
    return next((text for text in texts if not is_missing(text)), "")


def _readings(column: Column, codes: Array) -> list[Array]:
    """With the month first; and with the day first, if the spelling allows it."""
    orders = (False, True) if _DAY_AND_MONTH.match(_first(column.texts)) else (False,)
    spelled = (_spelled(column.texts, day_first)[codes] for day_first in orders)
    return [_with_even_months(np.where(codes < 0, column.values, one)) for one in spelled]


def _with_even_months(clock: Array) -> Array:
    """Times that are whole months apart, as if all months were equally long."""
    known = np.isfinite(clock)
    months = (clock - clock[known.argmax()]) / MONTH
    nearest = np.rint(months)
    if not (np.abs(months - nearest)[known] < _MONTH_SLACK).all():
        return clock
    apart = np.array_equal(np.diff(nearest[known]) != 0, np.diff(clock[known]) != 0)
    return nearest * MONTH if apart else clock


def _disorder(clock: Array) -> tuple[int, int, float]:
    """The cells that are no time, the steps of an unusual size, and the length of all steps."""
    gaps = np.nan_to_num(np.abs(np.diff(clock, append=clock[-1])))
    unusual = ~np.isclose(gaps, np.median(gaps), rtol=JITTER)
    return int(np.isnan(clock).sum()), int(unusual.sum()), float(gaps.sum())


def _spelled(texts: Sequence[str], day_first: bool) -> Array:
    if re.match(r"\d{4}-\d\d-\d\d", _first(texts)):  # numpy is far faster, where it can
        with suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
            return elapsed(np.array(texts, "datetime64"))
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
    text = re.sub(r"^(\d{4}-\d\d-\d\d)/.*", r"\1", text)  # a period, as pandas writes a week
    if (quarter := re.search("[qQ]([1-4])", text)) and (year := re.search(r"\d{4}", text)):
        text = f"{year[0]}-{3 * int(quarter[1]) - 2:02}-01"
    with suppress(ValueError):
        return datetime.datetime.fromisoformat(text)
    # dateutil takes GMT+0100 as POSIX does, for west of Greenwich. JavaScript adds a name.
    text = re.sub(r"(?:GMT|UTC) ?([-+][\d:]+)(?: \(.*\))?", r"\1", text)
    with suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
        moment: datetime.datetime = parser.parse(
            text, default=_EPOCH.replace(tzinfo=None), dayfirst=day_first, tzinfos=_OFFSETS
        )
        moment.utcoffset()  # raises for a zone that dateutil made of something else
        return moment
    return None
