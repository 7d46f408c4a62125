"""A result in a terminal and in a notebook."""

import decimal
import html
import math
import textwrap
from collections.abc import Iterable, Sequence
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


def shortened(cycle: Sequence[object], most: int = 8) -> str:
    """A sequence of modes in brackets, cut short if it is long."""
    rest = f", ... ({len(cycle)} steps)" * (len(cycle) > most)
    return f"[{', '.join(map(str, cycle[:most]))}{rest}]"


def two_digits(value: Any, *, up: bool) -> str:
    """A size for a message, rounded to the safe side."""
    mode = decimal.ROUND_CEILING if up else decimal.ROUND_FLOOR
    return f"{float(decimal.Context(2, mode).create_decimal_from_float(float(value))):g}"
