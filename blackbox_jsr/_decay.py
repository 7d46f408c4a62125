"""A rate for each step as a time, in the unit of `dt`."""

import math
from collections.abc import Callable

from ._display import outward

Span = tuple[float, float]  # the shortest time and the longest

WORST_RUN, MEAN_RUN = "the worst run", "the root mean square"  # what it is that decays
MEANING = "per factor e, for {} in the long term"


def decay_time(rate: float, dt: float) -> float:
    """The time in which `rate ** (time / dt)` falls by a factor e; +inf if it never does."""
    if rate >= 1:
        return math.inf
    return -dt / math.log(rate) if rate > 0 else 0.0


def decay_span(lower: float, upper: float, dt: float | None) -> Span | None:
    """The decay times at the two ends of a bracket or an interval; None with no `dt`."""
    return None if dt is None else (decay_time(lower, dt), decay_time(upper, dt))


def proved_decay(span: Span, dt: float, what: str) -> str:
    """In words, rounded outward."""
    shortest, longest = outward(span[0], up=False), outward(span[1], up=True)
    meaning = MEANING.format(what)
    if span[0] == math.inf:
        text = f"none: {what} does not die out"
    elif span[1] < math.inf:
        text = f"time {shortest} to {longest} {meaning}"
    elif span[0] > 0:
        text = f"time at least {shortest} {meaning}; it may never die out"
    else:
        text = "time unknown: the bracket allows any"
    return f"{text} (dt = {dt:g})"


def estimated_decay(time: float, span: Span, dt: float, what: str, unit: str | None = None) -> str:
    """In words, with the digits that tell the two ends apart."""
    shown = _with_enough_digits(span)
    shortest, longest = map(shown, span)
    meaning, unit = MEANING.format(what), f" {unit}" if unit else ""
    if span[0] == math.inf:
        text = f"probably none: {what} does not seem to die out"
    elif span[1] < math.inf:
        text = f"time about {shown(time)}{unit}, roughly {shortest} to {longest}{unit}, {meaning}"
    elif time < math.inf:
        text = f"time about {shown(time)}{unit} {meaning}; it may never die out"
    else:
        text = "none for the fitted modes, but the interval allows one"
    return f"{text} (dt = {dt:g}{unit})"


def _with_enough_digits(span: Span) -> Callable[[float], str]:
    """Three digits, or up to the six of a certificate."""
    enough = (count for count in range(3, 6) if len({f"{end:.{count}g}" for end in span}) > 1)
    digits = next(enough, 6)
    return lambda time: f"{float(f'{time:.{digits}g}'):g}"  # 1230, and not 1.23e+03
