"""Puts rows in order of time, and holds every clock of a table against that order."""

import re
from collections import defaultdict

import attrs
import numpy as np

from .._arrays import Array
from ..data import series
from ..data.timeline import Timeline, runs_of_clock
from ..errors import InputError
from . import times
from .options import Options, Question, spelled
from .roles import Roles, is_named_clock, run_keys
from .table import Column, Table
from .values import is_text, whole

FEW_GAPS = 0.1  # of the steps: so few are lost rows, and more may be how the rig samples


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
            period = series.usual_gap(gaps)
            slack = 0 if self.roles.counts_steps and whole(gaps) else series.JITTER * period
            self._on_gaps(self.roles.time[0], gaps, np.abs(gaps - period) > slack, binding=True)
        for index in self.roles.ignore:
            self._check_other(index)

    def _check_other(self, index: int) -> None:
        table, roles, column = self.table, self.roles, self.table.columns[index]
        named = is_named_clock(table, index, run_keys(table, roles.run))
        if not named:
            in_order = column.values[self.line.order]
            counts_rows = (np.diff(column.values) == 1).all()
            if counts_rows or not series.runs_like_clock(in_order, self.line.runs):
                self._ask_if_falling(index)
                return
        gaps = self.line.gaps(times.seconds(column))
        if np.isnan(gaps).all():
            self._ask_if_falling(index)
            return
        ahead, back = series.beyond_jitter(gaps)
        # An option settles which clock to believe, and a named one outranks a mere ramp.
        open_to_doubt = self.options.time is None and (named or not roles.time)
        unasked = index not in roles.dismissed
        if not back.any():
            self._on_gaps(index, gaps, ahead, binding=open_to_doubt and unasked)
            return
        against = f"column {table.label(roles.time[0])}" if roles.time else "the order of the rows"
        problem = f"{self._where(back)}: column {table.label(index)} runs back, against {against}"
        if not (open_to_doubt and (named or unasked)):
            self.cautions.append(f"{problem}, which is followed.")
            return
        problem += f". To order the rows by it, pass {spelled(time=table.name(index))}."
        if roles.time:
            problem += f" If it is wrong, name {table.label(roles.time[0])} as the time instead."
        elif not named:
            problem += f" If it is no clock, pass {spelled(ignore=table.name(index))}."
        raise Question(problem)

    def _ask_if_falling(self, index: int) -> None:
        """A column that is no readable clock may still show that the rows are newest first."""
        column, roles = self.table.columns[index], self.roles
        # Steps that go down the file may have been numbered after it was sorted.
        counts_rows = roles.counts_steps and not (self.options.time or self.line.is_reordered)
        outranks_them = counts_rows and is_text(column) and 2 * column.distinct > len(column)
        if (roles.time and not outranks_them) or not _falls(column, self.line):
            return
        problem = (
            f"column {self.table.label(index)} falls from row to row. If it tells the time, the "
            "rows are newest first"
        )
        if index not in roles.dismissed:
            ignored = [*map(str, self.options.ignore or ()), self.table.name(index)]
            raise Question(
                f"{problem}: reverse them, as with frame[::-1] in pandas. If they are oldest "
                f"first, pass {spelled(ignore=','.join(ignored))}."
            )
        self.cautions.append(f"{problem}. It is ignored as asked, so they are taken as they stand.")

    def _on_gaps(self, index: int, gaps: Array, uneven: Array, *, binding: bool) -> None:
        if not uneven.any() or self.options.gaps == "keep":
            return
        if self.options.gaps == "cut":
            self.lost |= uneven
            return
        problem = (
            f"{self._where(uneven)}: column {self.table.label(index)} jumps by "
            f"{gaps[uneven.argmax()]:g}, where it mostly moves by {series.usual_gap(gaps):g}. "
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
    if np.count_nonzero(moves < 0) >= series.FEWEST and not (moves > 0).any():
        return True
    if not is_text(column) or np.count_nonzero(moves) < max(
        series.MOST * len(moves), series.FEWEST
    ):
        return False  # a time changes with each row
    before, after = (rows[: series.SEEN] for rows in line.ends)
    numbers = {row: re.findall(r"\d+", str(column.cell(row))) for row in {*before, *after}}
    changes = defaultdict[int, list[float]](list)  # for the first number in a cell, the second, ...
    for first, second in zip(before, after, strict=True):
        for place, (old, new) in enumerate(zip(numbers[first], numbers[second], strict=False)):
            changes[place].append(float(new) - float(old))
    usual = (np.array(one) for one in changes.values() if len(one) > series.MOST * len(before))
    counts = (((one < 0).sum(), (one > 0).sum()) for one in usual)
    # A year never rises. A day or a quarter wraps round, after three falls at the least.
    return any(
        falls > 2 * rises and (falls >= series.FEWEST or not rises) for falls, rises in counts
    )
