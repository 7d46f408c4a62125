"""The runs that a file was found to hold, and the trajectories or the log that they make."""

import html
import math
import re
import unicodedata
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ..common import checks
from ..common.arrays import Array
from ..common.checks import Label, sorted_labels
from ..data import storage
from ..data.log import Log
from ..data.record import Columns, Record
from ..data.timeline import ALIKE
from ..data.trajectories import Trajectories
from ..errors import InputError
from .clocks import Period
from .hints import suggested_role
from .options import Options, Question, spelled
from .table import is_number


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


# Asks about a column of labels that may be no list of modes.


MOST_FRACTIONS = 12  # a schedule has a few gains, such as 0.5 and 1.5; a measured signal has more
BETWEEN_LEVELS = 0.3  # of its range: so wide a gap in a signal parts the levels of a switch
FEWEST_ROWS = 30  # fewer values can leave such a gap by chance
SHOWN = 12
_MARKUP = re.compile(r"\x1b\[[\d;]*m|</?[a-z]+ ?/?>")  # a terminal's colours, and tags of HTML
THRESHOLD = (
    "holds many different fractions, which is no list of modes. If it measures the switch, "
    "threshold it into a label for each mode."
)


def check_labels(reading: FoundRuns, modes: int | None) -> None:
    """Ask about doubtful labels, unless `modes` has room for them all, which confirms each."""
    if reading.labels is None or not reading.label_name:
        return
    acting = (part[: len(run) - 1] for part, run in zip(reading.labels, reading.runs, strict=True))
    labels, name = sorted_labels(np.concatenate(list(acting)).tolist()), reading.label_name
    if modes is not None and modes >= len(labels):
        return
    dismiss = f"pass {spelled(ignore=name)} in place of any mode="
    if sum(isinstance(one, str) and is_number(one) for one in labels) > MOST_FRACTIONS:
        raise Question(
            f"column {name!r} {THRESHOLD} To do without it, {dismiss}. If each is a mode after "
            "all, state their number with modes=."
        )
    seen = dict[Label, Label]()
    for label in labels:
        if (twin := seen.setdefault(_folded(label), label)) != label:
            raise Question(
                f"in column {name!r}, the labels {twin!r} and {label!r} differ only in case or "
                f"punctuation. Spell them alike. If they are two modes, pass "
                f"{spelled(modes=len(labels))}."
            )
    if modes is None and reading.unlabelled > reading.runs[0].shape[1]:  # enough to be a mode
        raise Question(
            f"{reading.unlabelled} steps lack only their label in column {name!r}, and may be a "
            "mode of their own. Cutting them out would hide it, so give them a label. If you know "
            "how many modes there are, state that with modes=."
        )
    if modes is not None:
        raise Question(
            f"modes is {modes}, but column {name!r} is taken for the labels, and has {len(labels)} "
            f"different labels: {', '.join(map(repr, labels[:SHOWN]))}. If it is no mode, "
            f"{dismiss}; or if it is a state, name all the states with states=. Otherwise leave "
            "modes out, or correct the labels."
        )


def check_switch(reading: FoundRuns, modes: int | None) -> None:
    """A state that is called the mode is asked about if it has levels, or if labels are needed."""
    names = reading.names or []
    for index, name in enumerate(names if reading.labels is None else []):
        if suggested_role(name) != ("mode", True):
            continue
        needs_labels = modes is None and not reading.nodes
        if needs_labels or _has_levels(np.concatenate([run[:, index] for run in reading.runs])):
            raise Question(
                f"column {name!r} {THRESHOLD} To do without it, pass {spelled(ignore=name)}. If it "
                f"is a state, pass {spelled(states=','.join(names))}."
            )


def _has_levels(signal: Array) -> bool:
    values = np.sort(signal)
    inner = values[len(values) // 10 : -len(values) // 10]  # a state's tails have gaps too
    widest = np.diff(inner).max(initial=0)
    return len(values) >= FEWEST_ROWS and bool(widest > BETWEEN_LEVELS * np.ptp(values))


def _folded(label: Label) -> Label:
    """Without case, punctuation, spaces and markup. Numbers stay, and symbols as in `u>0`."""
    if not isinstance(label, str) or is_number(label):
        return label
    text = unicodedata.normalize("NFKC", _MARKUP.sub("", html.unescape(label))).casefold()
    kept = "".join(sign for sign in text if unicodedata.category(sign)[0] not in "PZC")
    return int(kept) if kept.isdecimal() else kept or label


# Makes trajectories or a log of the runs that were read, under what is assumed of them.


OF_TRAJECTORIES = ("min_density", "assume_uniform")


def record_of(
    reading: FoundRuns, options: Options, stored: dict[str, Any], given: dict[str, Any]
) -> Record:
    """What is `given` replaces what the file has `stored`."""
    if options.log or (options.log is None and reading.only_a_log):
        if not stored:
            modes = checks.whole_number(given["modes"], "modes") if given.get("modes") else None
            check_labels(reading, modes)
            if options.states is None:
                check_switch(reading, modes)
        log = _log(reading, stored, given)
        return log.replace(columns=_columns(reading, log))
    return _trajectories(reading, stored | given)


def _trajectories(reading: FoundRuns, settings: dict[str, Any]) -> Trajectories:
    if settings.get("modes") is None:
        raise InputError("give an upper bound on the number of modes, with modes= (--modes).")
    origin, _ = settings.pop("origin", "recorded"), settings.pop("length", None)
    fed_back = settings.pop("fed_back", False)
    settings.setdefault("names", reading.names)
    first, length = np.asanyarray(reading.runs), reading.length
    if reading.ends is None and length in (None, first.shape[1] - 1):
        data = Trajectories(first, **settings)
    else:
        x, y = (first[:, 0], first[:, -1]) if reading.ends is None else (first, reading.ends)
        if first.ndim == 3 and first.shape[1] > 2 and (length or 1) % (first.shape[1] - 1):
            raise InputError(
                f"length is {length}, but the trajectories have {first.shape[1] - 1} steps."
            )
        data = Trajectories.from_pairs(x, y, length=length or 1, **settings)
    # A file can be edited, so uniform samples are tested again like any record.
    return data.with_origin("recorded" if origin == "sampled" else origin, fed_back=fed_back)


def _log(reading: FoundRuns, stored: dict[str, Any], given: dict[str, Any]) -> Log:
    for name in given.keys() & OF_TRAJECTORIES:
        raise InputError(f"{name} does not apply: this is a log, whose runs may start anywhere.")
    runs = reading.runs if reading.ends is None else np.stack([reading.runs, reading.ends], axis=1)
    if reading.length not in (None, len(runs[0]) - 1):
        raise InputError("a log needs every step, and only the ends of these runs are recorded.")
    settings = {
        name: stored[name] for name in (*storage.ASSUMED, "names") if name in stored
    } | given
    if stored.get("fed_back") and "disturbance" not in given:
        settings["disturbance"], settings["noise"] = stored["noise"], given.get("noise", 0.0)
    settings = (
        {"names": reading.names, "inputs": reading.inputs}
        | {"dt": reading.period.dt if reading.period else None}
        | settings
        | {"modes": settings.get("modes") or None}
    )
    for role, codes, names in (
        ("labels", reading.labels, "mode_names"),
        ("nodes", reading.nodes, "node_names"),
    ):
        try:
            if codes is None or names not in stored:
                settings[role] = codes
            else:
                settings[role] = [np.array(stored[names], object)[part] for part in codes]
        except IndexError:
            raise InputError(f"the saved {role} are damaged.") from None
    if stored.get("lags") and not stored["auto_lags"]:
        settings |= _stacked_errors(given, len(stored["names"]) // stored["lags"], stored["lags"])
    lags, order = settings.pop("lags", None), settings.pop("order", None)
    if stored.get("auto_order") and not lags:
        order = order or "auto"
    if order and (stored.get("auto_lags") or not stored.get("lags")):
        return Log.from_outputs(runs, lags, order=order, **settings)
    if order:
        raise InputError(f"it was saved with lags={stored['lags']}, which rules out an order.")
    if stored.get("auto_lags"):  # the outputs were saved as they are
        return Log.from_outputs(runs, lags or "auto", **settings)
    if stored.get("lags") and lags not in (None, stored["lags"]):
        raise InputError(f"it was saved with lags={stored['lags']}, which cannot be changed.")
    if lags and not stored.get("lags"):
        return Log.from_outputs(runs, lags, **settings)
    return Log(runs, **settings).replace(lags=stored.get("lags", 0))


def _columns(reading: FoundRuns, log: Log) -> Columns:
    """The clock's unit is that of `dt` only if `dt` is the clock's."""
    period, unit = reading.period, log.columns.time_unit
    if period and period.dt and log.dt and math.isclose(period.dt, log.dt, rel_tol=ALIKE):
        unit = period.unit
    time = period.column if period else None
    return Columns(tuple(reading.input_names), reading.label_name or None, time, unit)


def _stacked_errors(given: dict[str, Any], outputs: int, lags: int) -> dict[str, Any]:
    """Errors are stated for the outputs, and a log that was saved with lags holds their stack."""
    errors = {name: given[name] for name in storage.ERRORS if name in given}
    errors = {name: size for name, size in errors.items() if np.size(size) != outputs * lags}
    stack = Log.from_outputs(np.zeros((lags + 1, outputs)), lags, 1, **errors)
    return {name: getattr(stack, name) for name in errors}
