"""Results and progress, in a terminal and in a notebook."""

import decimal
import html
import math
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

Lines = Iterable[tuple[str, str]]


def outward(value: float, *, up: bool) -> str:
    """Six digits, rounded away from the bracket; more if that keeps the value off 1."""
    if math.isinf(value):
        return "+inf"
    mode = decimal.ROUND_CEILING if up else decimal.ROUND_FLOOR
    for digits in range(6, 18):
        rounded = decimal.Context(digits, mode).create_decimal_from_float(value)
        if rounded != 1 or (value >= 1 if up else value <= 1):
            break
    return f"{float(rounded):.{digits}g}"


def percent(confidence: float) -> str:
    """The confidence, with all the digits that it has."""
    return f"{(decimal.Decimal(repr(confidence)) * 100).normalize():f}%"


def as_text(headline: str, lines: Lines) -> str:
    """The headline, and one labelled line for each entry."""
    rows, last = [headline], None
    for label, text in lines:
        lead = f"  {label if label != last else '':<9}"
        rows.append(textwrap.fill(text, 100, initial_indent=lead, subsequent_indent=" " * 13))
        last = label
    return "\n".join(rows)


def as_html(headline: str, lines: Lines) -> str:
    """The same as a table, with every text escaped."""
    cell, rows, last = 'style="text-align:left;vertical-align:top"', [], None
    for label, text in lines:
        shown = html.escape(label) if label != last else ""
        rows.append(f"<tr><th {cell}>{shown}</th><td {cell}>{html.escape(text)}</td></tr>")
        last = label
    return (
        f"<div><p><strong>{html.escape(headline)}</strong></p><table>{''.join(rows)}</table></div>"
    )


def counted(count: int, noun: str) -> str:
    """Such as "1 run" or "2 runs"."""
    return f"{count} {noun}{'s' * (count != 1)}"


def two_digits(value: Any, *, up: bool) -> str:
    """A size for a message, rounded to the safe side."""
    mode = decimal.ROUND_CEILING if up else decimal.ROUND_FLOOR
    return f"{float(decimal.Context(2, mode).create_decimal_from_float(float(value))):g}"


# A rate for each step as a time, in the unit of `dt`.


Span = tuple[float, float]  # the shortest time and the longest

WORST_RUN, MEAN_RUN = "the worst run", "the root mean square"  # what it is that decays
MEANING = "per factor e, for {} in the long term"


def decay_time(rate: float, dt: float) -> float:
    """The time in which `rate ** (time / dt)` falls by a factor e; +inf if it never does."""
    if rate >= 1:
        return math.inf
    return -dt / math.log(rate) if rate > 0 else 0.0


def decay_span(lower: float, upper: float, dt: float | None) -> Span | None:
    """The decay times at the two bounds of a bracket or an interval; None with no `dt`."""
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
    """In words, with the digits that tell the two bounds apart."""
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


# The progress bar.


_open_bar: ContextVar[Any] = ContextVar("open_bar", default=None)


def progress_bar(total: int | None, unit: str, *, enabled: bool = True, done: int = 0) -> Any:
    """A bar that appears after a second, and only on a terminal or in a notebook."""
    from tqdm import tqdm

    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    watched = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        total=total,
        initial=done,
        unit=unit,
        delay=1,
        leave=False,
        disable=not (enabled and watched),
    )


@contextmanager
def showing_progress(unit: str) -> Iterator[None]:
    """A bar that counts each `tick`, for work whose length is not known."""
    with progress_bar(None, unit) as bar:
        token = _open_bar.set(bar)
        try:
            yield
        finally:
            _open_bar.reset(token)


def tick() -> None:
    """One more unit of that work is done."""
    if (bar := _open_bar.get()) is not None:
        bar.update()
