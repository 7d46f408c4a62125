"""The bounds that are tried when none is named."""

from contextlib import suppress

from ...data.record import Record
from ...errors import InputError
from .averaging import AveragingBound
from .base import ModeBound
from .envelope import EnvelopeBound
from .hidden import HiddenBound
from .instruments import InstrumentBound
from .labelled import LabelledBound
from .odds import OddsBound

FOR_BOUNDED_ERRORS = LabelledBound(), HiddenBound(), OddsBound()  # the certain ones first
FOR_RANDOM_ERRORS = AveragingBound(), InstrumentBound(), EnvelopeBound()


def bounds_for(log: Record, risk: float) -> list[ModeBound]:
    """Those that have a proof for this log, within this risk."""
    found = list[ModeBound]()
    for bound in (
        bound for bound in FOR_BOUNDED_ERRORS + FOR_RANDOM_ERRORS if risk or not bound.spends_risk
    ):
        with suppress(InputError):
            bound.check(log)
            found.append(bound)
    return found
