"""Puts rows in order of time, holds every clock against that order, and reads `dt`."""

import math
import re
from collections import defaultdict
from typing import NamedTuple

import attrs
import numpy as np

from ..common.arrays import Array
from ..data.timeline import (
    ALIKE,
    FEWEST,
    JITTER,
    MOST,
    SEEN,
    Timeline,
    beyond_jitter,
    period_of,
    runs_like_clock,
    runs_of_clock,
    usual_gap,
)
from ..errors import InputError
from . import times
from .hints import counts_down, is_measured, is_text, suggested_role, whole
from .options import Options, Question, spelled
from .roles import Roles, is_named_clock, run_keys
from .table import Column, Table

FEW_GAPS = 0.1  # of the steps: so few are lost rows, and more may be how the rig samples
MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
WEEKDAYS = "mon tue wed thu fri sat sun"
_PLACES = {name: at for names in (MONTHS, WEEKDAYS) for at, name in enumerate(names.split())}


def clock_of(table: Table, roles: Roles, advice: str) -> Array | None:
    """The step or the time of each row."""
    if not roles.time:
        return None
    clock = times.seconds(table.columns[roles.time[0]])
    table.require(roles.time[0], np.isfinite(clock), advice, "step or time")
    return clock


def timeline_of(table: Table, roles: Roles, clock: Array | None) -> Timeline:
    """The runs in the order of their labels, each in order of time."""
    for index in roles.run:
        table.require(index, ~table.columns[index].missing, "Give each row the label of its run.")
    keys = run_keys(table, roles.run)
    keys = np.zeros(len(table)) if keys is None else keys
    if clock is None:
        if np.count_nonzero(np.diff(keys)) + 1 != len(np.unique(keys)):
            raise InputError(
                "has no step column, and the rows of its trajectories are mixed. Add a step column."
            )
        return Timeline.of(keys, np.arange(len(keys)))
    line = Timeline.of(keys if roles.run else runs_of_clock(clock, keys), clock)
    if (twice := line.gaps(clock) == 0).any():
        first, second = line.step(int(twice.argmax()))
        advice = "Remove the copy, or give each trajectory its own number."
        if second == first + 1:
            advice = "Its states differ, as at an event that resets them or with times of too few "
            advice += "digits. Keep one row for each step. If each row is one already, pass "
            advice += f"{spelled(ignore=table.name(roles.time[0]))}."
        raise InputError(
            f"{table.where(second)} repeats the step or time of {table.where(first)}. {advice}"
        )
    return line


@attrs.define
class Clocks:
    """Checks the clocks. `lost` marks the steps at which one jumps; `cautions` are warnings."""

    table: Table
    roles: Roles
    options: Options
    line: Timeline
    lost: Array = attrs.field(init=False)
    cautions: list[str] = attrs.field(factory=list)

    def check(self, clock: Array | None) -> None:
        """The table's own clock, and then each one that is passed over."""
        self.lost = np.zeros(len(self.line.steps), bool)
        if clock is not None:
            gaps = self.line.gaps(clock)
            period = usual_gap(gaps)
            slack = 0 if self.roles.counts_steps and whole(gaps) else JITTER * period
            self._on_gaps(self.roles.time[0], gaps, np.abs(gaps - period) > slack, binding=True)
        others = {index: self._gaps_of(index) for index in self.roles.ignore}
        for index, moves in others.items():
            if moves is None:
                self._ask_if_falling(index)
            else:
                self._check_other(index, moves)
        is_timed = clock is not None or any(moves is not None for moves in others.values())
        if self.options.log and not (is_timed or self.roles.run):
            self._check_breaks()

    def _is_named(self, index: int) -> bool:
        return is_named_clock(self.table, index, run_keys(self.table, self.roles.run))

    def _gaps_of(self, index: int) -> Array | None:
        """How far a column that is passed over moves in each step, if it is a clock."""
        column = self.table.columns[index]
        if self._is_named(index):
            gaps = self.line.gaps(times.seconds(column))
            return None if np.isnan(gaps).all() else gaps
        may_be_years = self.roles.counts_steps and self.line.is_reordered and column.values[0] > 1
        if (np.diff(column.values) == 1).all() and not may_be_years:
            return np.ones(len(self.line.steps))  # it numbers the rows, whatever their order
        if runs_like_clock(column.values[self.line.order], self.line.runs):
            return self.line.gaps(column.values)
        return None

    def _check_other(self, index: int, gaps: Array) -> None:
        table, roles, name = self.table, self.roles, self.table.name(index)
        named, ignored = self._is_named(index), index in roles.dismissed
        ahead, back = beyond_jitter(gaps)
        # An option settles which clock to believe, and a named one outranks a mere ramp.
        open_to_doubt = self.options.time is None and (named or not roles.time)
        if not back.any():
            self._on_gaps(index, gaps, ahead, binding=open_to_doubt and not ignored)
            return
        against = f"column {table.label(roles.time[0])}" if roles.time else "the order of the rows"
        problem = f"{self._where(back)}: column {table.label(index)} runs back, against {against}"
        # The steps of one run may have been numbered after its rows were sorted.
        mere_count = roles.counts_steps and not self.options.time and len(self.line.sizes) == 1
        newest_first = (
            (mere_count or not roles.time) and back.mean() > 0.5 and not counts_down(name)
        )
        must_agree = open_to_doubt and (named or not ignored)
        if not (must_agree or (newest_first and not self._is_overruled(index))):
            self.cautions.append(f"{problem}, which is followed.")
            return
        problem += f". To order the rows by it, pass {spelled(time=name)}"
        problem += " in place of ignoring it." if ignored else "."
        if roles.time or not named:
            problem += f" If it is wrong, or no clock, pass {self._overruling(index)}."
        raise Question(problem)

    def _ask_if_falling(self, index: int) -> None:
        """A column that is no readable clock may still show that the rows are newest first."""
        column, roles = self.table.columns[index], self.roles
        # Words such as `before` and `after` recur in each run, and tell no time.
        recurs = len(self.line.sizes) > 1 and 2 * column.distinct <= len(column)
        is_stamp = is_text(column) and not recurs
        # Steps that go down the file may have been numbered after it was sorted.
        counts_rows = roles.counts_steps and not (self.options.time or self.line.is_reordered)
        if (roles.time and not (is_stamp and counts_rows)) or not _falls(column, self.line):
            return
        problem = (
            f"column {self.table.label(index)} falls from row to row. If it tells the time, the "
            "rows are newest first"
        )
        if not (self._is_overruled(index) or (index in roles.dismissed and is_measured(column))):
            raise Question(
                f"{problem}: reverse them, as with frame[::-1] in pandas. If they are oldest "
                f"first, pass {self._overruling(index)}."
            )
        self.cautions.append(f"{problem}. It is ignored as asked, so they are taken as they stand.")

    def _is_overruled(self, index: int) -> bool:
        """`ignore` says only that a column is no state. `gaps` then vouches for the rows' order."""
        return index in self.roles.dismissed and self.options.gaps == "keep"

    def _overruling(self, index: int) -> str:
        """The options that keep the rows in their order, against a column that falls."""
        if self.roles.time:
            return spelled(time=self.table.name(self.roles.time[0]))
        ignored = map(self.table.name, dict.fromkeys([*self.roles.dismissed, index]))
        return spelled(ignore=",".join(ignored), gaps="keep")

    def _check_breaks(self) -> None:
        """With no clock, only a blank row, a comment or a second header shows that a run ends."""
        if self.table.breaks is None or self.options.gaps == "keep":
            return
        across = self.table.breaks[self.line.ends[1]]
        if across.any() and self.options.gaps != "cut":
            raise Question(
                f"{self._where(across)}: this row follows an empty row, a comment or a header, and "
                "there is no clock to show that it is the next step. If a run starts there or a "
                f"row was lost, pass {spelled(gaps='cut')}. If not, pass {spelled(gaps='keep')}."
            )
        self.lost |= across

    def _on_gaps(self, index: int, gaps: Array, uneven: Array, *, binding: bool) -> None:
        if not uneven.any() or self.options.gaps == "keep":
            return
        if self.options.gaps == "cut":
            self.lost |= uneven
            return
        problem = (
            f"{self._where(uneven)}: column {self.table.label(index)} jumps by "
            f"{gaps[uneven.argmax()]:g}, where it mostly moves by {usual_gap(gaps):g}. "
            "A row is missing, a new run lacks a label of its own, or the sampling is uneven."
        )
        if not binding:
            self.cautions.append(f"{problem} Each row is taken as one step all the same.")
            return
        is_log = self.options.log is not False
        if is_log:
            problem += f" To start a new run at each gap, pass {spelled(gaps='cut')}."
        if uneven.mean() > FEW_GAPS or not is_log:
            problem += f" If each row is one step all the same, pass {spelled(gaps='keep')}."
        raise Question(problem)

    def _where(self, steps: Array) -> str:
        return self.table.where(self.line.step(int(steps.argmax()))[1])


def _falls(column: Column, line: Timeline) -> bool:
    """Whether the cells only ever fall, or some number in them does, as in `März 2021`."""
    moves = line.gaps(column.ranks)
    if np.count_nonzero(moves < 0) >= FEWEST and not (moves > 0).any():
        return True
    changes_each_row = np.count_nonzero(moves) >= max(MOST * len(moves), FEWEST)
    if not (is_text(column) and changes_each_row):
        return False
    before, after = (rows[:SEEN] for rows in line.ends)
    numbers = {row: _numbers_in(str(column.cell(row))) for row in {*before, *after}}
    changes = defaultdict[int, list[float]](list)  # for the first number in a cell, the second, ...
    for first, second in zip(before, after, strict=True):
        for place, (old, new) in enumerate(zip(numbers[first], numbers[second], strict=False)):
            changes[place].append(new - old)
    in_most_cells = (one for one in changes.values() if len(one) > MOST * len(before))
    return any(_mostly_negative(np.array(one)) for one in in_most_cells)


def _mostly_negative(changes: Array) -> bool:
    """Backwards, a year never rises. A day or a quarter does, after three falls at the least."""
    falls, rises = np.count_nonzero(changes < 0), np.count_nonzero(changes > 0)
    return bool(falls > 2 * rises and (falls >= FEWEST or not rises))


def _numbers_in(text: str) -> list[float]:
    """Signed to rise with time, so `t-3` and `3 days ago` give −3. `Mar` and `Wed` count too."""
    text = text.lower()
    sign = -1 if text.startswith("t-") or text.endswith(" ago") else 1
    places = [_PLACES[word[:3]] for word in re.findall("[a-z]+", text) if word[:3] in _PLACES]
    return [*(sign * float(digits) for digits in re.findall(r"\d+", text)), *places]


# Which clock of a table gives `dt`, and what to say of it beside a stated one.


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
    called_steps = suggested_role(table.name(index))[0] == "step"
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
