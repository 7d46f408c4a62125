"""What a file was found to hold."""

from collections.abc import Callable
from typing import Any

import attrs

from .._arrays import Array
from .clock_period import Period


@attrs.frozen(eq=False, kw_only=True)
class FoundRuns:
    """Runs, with what stood beside them."""

    runs: Array | list[Array]  # shape (N, points, n), or one array for each run
    ends: Array | None = None  # if set, `runs` holds only the initial states, shape (N, n)
    length: int | None = None  # steps from first to last, if not one for each point
    names: list[str] | None = None
    inputs: list[Array] | None = None
    input_names: list[str] = attrs.field(factory=list)
    labels: list[Any] | None = None
    label_name: str = ""
    unlabelled: int = 0  # steps that were cut out for want of a label alone
    nodes: list[Any] | None = None
    period: Period | None = None  # if a clock tells the time
    where: Callable[[int, int], str] | None = None  # the line of a run's state
    passed: list[str] = attrs.field(factory=list)  # what was not used
    notes: list[str] = attrs.field(factory=list)  # what was done to the rows
    cautions: list[str] = attrs.field(factory=list)  # what speaks against this reading
    only_a_log: str | None = None  # why these are no trajectories from random states
    doubts: list[dict[str, Any]] = attrs.field(factory=list)  # options that would read it otherwise
