"""Which clock of a table gives `dt`, and what to say of it beside a stated one."""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..data.period import ALIKE, period_of
from ..data.timeline import Timeline
from . import names as naming
from . import times
from .clocks import FEW_GAPS
from .options import Options, spelled
from .roles import Roles, is_named_clock, run_keys
from .table import Table
from .values import whole

FEW_CUTS = 10  # runs: so few may be lost rows, however short the log
CALENDAR_UNITS = (7 * 86_400, times.MONTH, 3 * times.MONTH, 12 * times.MONTH)  # in seconds


class Period(NamedTuple):
    """What a clock says of the time between samples."""

    dt: float | None  # None if it says nothing sure
    source: str  # the column, for a message
    in_seconds: bool = False  # otherwise in the file's own unit
    obstacle: str = "it does not tick evenly"  # why there is no `dt`
    column: str | None = None  # its name

    @property
    def unit(self) -> str | None:
        """Seconds for dates and durations; or the unit that ends the name, as in `time (ms)`."""
        return "s" if self.in_seconds else times.unit_in(self.column or "")

    def __str__(self) -> str:
        return f"{self.dt:g}{' s' * self.in_seconds}"


def find_period(
    table: Table, roles: Roles, options: Options, line: Timeline, clock: Array | None
) -> Period | None:
    """From the table's own `clock`, or from a time beside its steps. None if it has no time."""
    clocks = list(roles.time)
    if options.time is None:  # naming a clock is how the user overrules the others
        keys = run_keys(table, roles.run)
        others = (index for index in roles.ignore if index not in roles.dismissed)
        clocks += [index for index in others if is_named_clock(table, index, keys)]
    real_times = (index for index in clocks if not _counts_steps(table, roles, index, line))
    if (index := next(real_times, None)) is None:
        return None
    column, source = table.columns[index], f"column {table.label(index)}"
    if times.has_unsure_unit(column):
        return Period(None, source, obstacle="its times can be read in two units")
    stamps = clock if clock is not None and index in roles.time else times.seconds(column)
    if options.gaps == "cut" and len(line.sizes) > max(FEW_GAPS * len(line.steps), FEW_CUTS):
        return Period(None, source)  # a clock with too few digits is cut at its longer ticks
    in_seconds = times.looks_like_time(column)
    return Period(period_of(stamps, line), source, in_seconds, column=table.name(index))


def _counts_steps(table: Table, roles: Roles, index: int, line: Timeline) -> bool:
    """Whole numbers that are called steps, or that go up by one under any name."""
    column = table.columns[index]
    if times.looks_like_time(column) or not whole(column.values):
        return False
    if index in roles.time and roles.counts_steps:
        return True
    called_steps = naming.suggested_role(table.name(index))[0] == "step"
    return called_steps or bool(np.median(line.gaps(column.values)) == 1)


def common_period(periods: list[Period | None]) -> Period | None:
    """That of several files, if each has it."""
    first = next(filter(None, periods), None)
    if first is None or all(one == first for one in periods):
        return first
    return Period(None, first.source, obstacle="the files differ in it")


def remark_on(period: Period | None, stated: float | None) -> str:
    """A sentence for the "Read" line; empty if there is nothing to say."""
    if period is None:
        return ""
    if period.dt is None:
        outcome = "No dt is read" if stated is None else "The stated dt cannot be confirmed"
        return f"{outcome} from {period.source}: {period.obstacle}."
    if stated is None:
        return f"dt is {period}, from {period.source}."
    if math.isclose(stated, period.dt, rel_tol=ALIKE):
        return ""
    return f"dt is {stated:g} as stated, where {period.source} moves by {period}."


def contradiction(period: Period | None, stated: float | None) -> str:
    """A warning, if no change of unit turns the clock's period into the stated one."""
    if period is None or period.dt is None or stated is None:
        return ""
    clock_units = [1.0] if period.in_seconds else times.UNIT_LENGTHS
    stated_units = [*times.UNIT_LENGTHS, *CALENDAR_UNITS * period.in_seconds]
    if any(
        math.isclose(stated * unit, period.dt * clock_unit, rel_tol=ALIKE)
        for unit in stated_units
        for clock_unit in clock_units
    ):
        return ""
    return (
        f"{period.source} moves by {period}, which is not {spelled(dt=stated)} in any usual unit. "
        "The decay time rests on the stated dt. Leave it out to follow the clock."
    )
