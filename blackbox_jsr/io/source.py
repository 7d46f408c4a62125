"""From a path, several, or a data frame, to the runs that they hold."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from .._choices import ROLES
from ..data import log_storage
from ..errors import InputError, JSRError
from .arrays import from_variables
from .axes import AXES
from .clock_period import common_period
from .files import Content, files_of, read_file
from .formats.frames import is_frame, read_frame
from .layouts import from_table
from .options import Options
from .pivots import unpivoted
from .runs import FoundRuns
from .table import Table, stacked


class Source:
    """Files that have been opened, and can be arranged under any options."""

    def __init__(self, source: Any, options: Options) -> None:
        self._others: list[str] = []
        if is_frame(source):
            options.forbid(["sheet"], "this is no workbook")
            self.title, self._paths = "The DataFrame", [Path()]
            with self.named():
                if not source.size:
                    raise InputError("holds no rows of numbers.")
                self._contents = [Content(read_frame(source), {})]
        else:
            self._paths, self._others = files_of(source)
            self.title = (
                str(self._paths[0]) if len(self._paths) == 1 else f"{self._paths[0]} and the others"
            )
            self._contents = []
            for path in self._paths:
                with self.named(str(path)):
                    self._contents.append(read_file(path, options))
        headers = [
            {key: value for key, value in content.stored.items() if key != "rows"}
            for content in self._contents
        ]
        if any(header.get("dt") != headers[0].get("dt") for header in headers):
            headers = [header | {"dt": None} for header in headers]  # no bound rests on it
        self.stored = headers[0]
        if any(header != self.stored for header in headers):
            raise InputError(f"{self.title}: they were saved with different assumptions.")

    @contextmanager
    def named(self, title: str | None = None) -> Iterator[None]:
        """Lead each error with the name of the file."""
        try:
            yield
        except InputError as error:
            if str(error).startswith(tuple(f"{path}, " for path in self._paths)):
                raise
            joint = ", " if str(error).startswith(("line ", "row ")) else ": "
            raise InputError(f"{title or self.title}{joint}{error}") from None
        except OSError as error:
            raise InputError(
                f"{title or self.title}: cannot be read ({error.strerror or error})."
            ) from error

    def lines(self, options: Options) -> "Lines | None":
        """What finds the lines of the states that these options read. A data frame has none."""
        return (
            None
            if self._paths == [Path()]
            else Lines([path.absolute() for path in self._paths], options)
        )

    def read(self, options: Options) -> FoundRuns:
        """The runs."""
        found, passed = list[Table | FoundRuns](), list(self._others)
        for content in self._contents:
            part, own = _as_saved(content, options)
            if isinstance(part, dict):
                part, own, unused = from_variables(part, own)
                passed += unused
            if isinstance(part, Table):
                part, own = unpivoted(part, own)
            found.append(part)
        tables = [part for part in found if isinstance(part, Table)]
        if len(tables) == len(found):
            table = tables[0] if len(tables) == 1 else stacked(tables, list(map(str, self._paths)))
            reading = from_table(table, own)
        else:
            reading = _joined(
                [from_table(one, own) if isinstance(one, Table) else one for one in found]
            )
        return attrs.evolve(reading, passed=list(dict.fromkeys(reading.passed + passed)))


def _as_saved(content: Content, options: Options) -> tuple[Any, Options]:
    """A file of this library says itself what is what."""
    found, stored = content
    if not stored:
        return found, options
    states = options.states or [f"x{i + 1}" for i in range(len(stored["names"]))]
    if stored.get("format") != log_storage.FORMAT:
        length = options.length or stored["length"]
        if isinstance(found, Table):
            return found, attrs.evolve(options, length=length, states=states)
        return found, attrs.evolve(options, length=length, axes=options.axes or AXES)
    options.forbid(["layout", "length", "axes", "variable", *ROLES], "this is a saved log")
    if isinstance(found, Table):
        names = found.names or []
        roles: dict[str, Any] = {role: role if role in names else None for role in ("mode", "node")}
        inputs = [name for name in names if name.startswith("u")]
        return found, attrs.evolve(
            options, states=states, run="run", time="step", inputs=inputs, log=True, **roles
        )
    return _saved_log(found), options


def _saved_log(arrays: Any) -> FoundRuns:
    def split(name: str, places: Any) -> Any:
        return np.split(arrays[name], places) if name in arrays and arrays[name].size else None

    try:
        starts = arrays["starts"]
        steps = (starts - np.arange(len(starts)))[1:-1]
        return FoundRuns(
            runs=split("states", starts[1:-1]),
            inputs=split("input_rows", steps),
            labels=split("mode_codes", steps),
            nodes=split("node_codes", starts[1:-1]),
        )
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"the saved log is damaged ({error!r}).") from None


def _joined(readings: list[FoundRuns]) -> FoundRuns:
    """Files that each hold whole arrays of runs."""
    if len(readings) == 1:
        return readings[0]
    if any(one.inputs or one.labels or one.nodes for one in readings):
        raise InputError("these files cannot be joined. Load each, and make one Log of their runs.")
    blocks = [
        one.runs if one.ends is None else np.stack([one.runs, one.ends], axis=1) for one in readings
    ]
    runs = [run for block in blocks for run in block]
    first = attrs.evolve(readings[0], period=common_period([one.period for one in readings]))
    if len({run.shape for run in runs}) == 1:
        return attrs.evolve(first, runs=np.array(runs), ends=None)
    return attrs.evolve(
        first,
        runs=runs,
        ends=None,
        only_a_log="the runs have different lengths. Read them as a log.",
    )


@attrs.frozen(eq=False, slots=False)
class Lines:
    """Finds the line of a run's state. It reads the files again, since that is seldom asked for."""

    paths: list[Path]
    options: Options

    def __call__(self, run: int, time: int) -> str | None:
        """None if the files no longer tell."""
        with suppress(JSRError, IndexError):
            where = _lines_of(self)
            return None if where is None else where(run, time)
        return None


@lru_cache(maxsize=1)
def _lines_of(lines: Lines) -> Callable[[int, int], str] | None:
    return Source(lines.paths, lines.options).read(lines.options).where
