"""Asks about a column of labels that may be no list of modes."""

import html
import re
import unicodedata

import numpy as np

from .._arrays import Array
from .._checks import Label, sorted_labels
from .formats.cells import is_number
from .names import suggested_role
from .options import Question, spelled
from .runs import FoundRuns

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
