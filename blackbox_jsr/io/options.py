"""What a user can say about a file, and the sizes past which one is refused."""

import gzip
import io
import shlex
import zlib
from collections.abc import Sequence
from typing import Any, TypeAlias, get_args

import attrs

from ..common import checks
from ..common.lazy import Gaps, Layout
from ..errors import InputError

Columns: TypeAlias = Sequence[str | int] | str | int | None  # names, or numbers from 1


def _listed(value: Any) -> tuple[str | int, ...] | None:
    if isinstance(value, str):
        return tuple(name.strip() for name in value.split(","))
    return value if value is None else (value,) if isinstance(value, int) else tuple(value)


def _length(value: object) -> int | None:
    return None if value is None else checks.whole_number(value, "length")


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


# Sizes past which a file is refused, before time and memory are spent on it.


MAX_COLUMNS = 10_000
MAX_ARRAY_BYTES = 2 * 10**9  # they are copied at least once
MAX_GZIP_BYTES = 500 * 10**6  # some five million rows of text
MAX_RATIO, ANY_RATIO_BYTES = 100, 20 * 10**6  # recorded numbers pack to about a third


def check_width(columns: int) -> None:
    """Refuse a table that is too wide."""
    if columns > MAX_COLUMNS:
        raise InputError(
            f"has {columns} columns, and the limit is {MAX_COLUMNS}. If each is a sample, save "
            "the table transposed, or as an array."
        )


def check_unpacked(size: int) -> None:
    """Refuse compressed arrays that take so many bytes."""
    if size > MAX_ARRAY_BYTES:
        raise InputError(
            f"expands to {size // 10**6} MB, and the limit is {MAX_ARRAY_BYTES // 10**6} MB. Save "
            "the states as one .npy file, which stays on disk."
        )


def gunzipped(content: bytes) -> bytes:
    """What a gzip file holds."""
    limit = min(max(MAX_RATIO * len(content), ANY_RATIO_BYTES), MAX_GZIP_BYTES)
    try:
        unpacked = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limit + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"is a damaged gzip file ({error}).") from error
    if len(unpacked) > limit:
        raise InputError(
            f"expands to over {limit // 10**6} MB, the limit for a gzip file of its size. If it "
            "really holds that much, unpack it first."
        )
    return unpacked
