"""The bounds that are tried when none is named."""

from contextlib import suppress

from ...data.record import Record
from ...errors import InputError
from .averaging import AveragingBound
from .base import ModeBound
from .hidden import HiddenBound
from .labelled import LabelledBound
from .odds import OddsBound

DEFAULTS = LabelledBound(), HiddenBound(), OddsBound(), AveragingBound()  # the certain ones first


def bounds_for(log: Record, risk: float) -> list[ModeBound]:
    """Those that have a proof for this log, within this risk."""
    found = list[ModeBound]()
    for bound in (bound for bound in DEFAULTS if risk or not bound.spends_risk):
        with suppress(InputError):
            bound.check(log)
            found.append(bound)
    return found
