"""What a user can say about a file."""

import shlex
from collections.abc import Sequence
from typing import Any, TypeAlias, get_args

import attrs

from .. import _checks
from .._choices import Gaps, Layout
from ..errors import InputError

Columns: TypeAlias = Sequence[str | int] | str | int | None  # names, or numbers from 1


def _listed(value: Any) -> tuple[str | int, ...] | None:
    if isinstance(value, str):
        return tuple(name.strip() for name in value.split(","))
    return value if value is None else (value,) if isinstance(value, int) else tuple(value)


def _length(value: object) -> int | None:
    return None if value is None else _checks.whole_number(value, "length")


@attrs.frozen(kw_only=True)
class Options:
    """The arguments of `load` and `load_log` that say how to read. See there."""

    layout: Layout | None = None
    length: int | None = attrs.field(default=None, converter=_length)
    axes: tuple[str | int, ...] | None = attrs.field(default=None, converter=_listed)
    variable: tuple[str | int, ...] | None = attrs.field(default=None, converter=_listed)
    sheet: str | None = None
    states: tuple[str | int, ...] | None = attrs.field(default=None, converter=_listed)
    run: tuple[str | int, ...] | None = attrs.field(default=None, converter=_listed)
    time: tuple[str | int, ...] | None = attrs.field(default=None, converter=_listed)
    mode: tuple[str | int, ...] | None = attrs.field(default=None, converter=_listed)
    node: tuple[str | int, ...] | None = attrs.field(default=None, converter=_listed)
    inputs: tuple[str | int, ...] | None = attrs.field(default=None, converter=_listed)
    ignore: tuple[str | int, ...] | None = attrs.field(default=None, converter=_listed)
    gaps: Gaps | None = None
    log: bool | None = None  # whether a log is wanted; None if either kind will do
    outputs: bool = False  # the columns are outputs, and not states

    def __attrs_post_init__(self) -> None:
        for name, known in (("layout", get_args(Layout)), ("gaps", get_args(Gaps))):
            if (value := getattr(self, name)) not in (None, *known):
                raise InputError(f"{name} must be one of {', '.join(known)}, not {value!r}.")
        for role in ("time", "mode", "node"):
            if len(getattr(self, role) or ()) > 1:
                raise InputError(f"{role} takes one column, not {getattr(self, role)}.")

    def forbid(self, names: Sequence[str], because: str) -> None:
        """Refuse options that would have no effect."""
        for name in (name for name in names if getattr(self, name) is not None):
            raise InputError(f"{name}= (--{name}) does not apply: {because}. Leave it out.")


def spelled(**options: object) -> str:
    """Options as Python and as the command line take them."""
    python = ", ".join(f"{name}={value!r}" for name, value in options.items())
    flags = " ".join(f"--{name} {shlex.quote(str(value))}" for name, value in options.items())
    return f"{python} ({flags})"


class Question(InputError):
    """An error that names the options which settle it."""


class Ambiguous(Question):
    """A file can be read in several ways. A `decisive` one is taken if the modes fit it alone."""

    def __init__(
        self, problem: str, ways: Sequence[dict[str, Any]], decisive: Sequence[dict[str, Any]] = ()
    ) -> None:
        super().__init__(f"{problem}. Pass {' or '.join(spelled(**way) for way in ways[:6])}.")
        self.problem, self.ways, self.decisive = problem, ways, decisive
