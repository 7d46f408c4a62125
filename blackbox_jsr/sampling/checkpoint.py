"""Finished batches in an SQLite file, from which a killed run of the same simulator resumes."""

import hashlib
import json
import secrets
import sqlite3
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.files import PathLike
from ..errors import InputError, JSRWarning
from .base import same_states

VERSION = 2  # adds the table `notes`
APPLICATION_ID = 0x424A5352  # "BJSR"
PATIENCE = 10_000  # milliseconds to wait for another program, when there is nothing else to do
GLANCE = 50  # and in the middle of a run, where a batch can wait for the next
NOTES = "CREATE TABLE IF NOT EXISTS notes (key TEXT PRIMARY KEY, value TEXT)"


class Checkpoint:
    """Each batch is one transaction, so the file is whole whenever the process dies.

    A file of version 1 is read as it is, and upgraded when something is first added to it.
    """

    def __init__(self, path: PathLike, simulator: str) -> None:
        self._path, self._upgraded = path, False
        self._unsaved: list[tuple[str, tuple[Any, ...]]] = []
        with self._explained():
            self._database = sqlite3.connect(path, timeout=PATIENCE / 1e3, isolation_level=None)
            if self._is_empty():
                self._create(simulator)
            self.seed = self._check(simulator)

    def batches(self, run: str, shape: tuple[int, ...]) -> list[tuple[Array, Array]]:
        """The row numbers and the trajectories, each of this shape, of every stored batch."""
        with self._explained():
            query = "SELECT rows, states FROM batches WHERE run = ?"
            return [
                (
                    np.frombuffer(rows, "<i8"),
                    np.frombuffer(states, "<f8").reshape(len(rows) // 8, *shape),
                )
                for rows, states in self._database.execute(query, (run,))
            ]

    def store(self, run: str, rows: Array, states: Array) -> None:
        """Keep a finished batch."""
        record = (run, rows.astype("<i8").tobytes(), states.astype("<f8").tobytes())
        self._unsaved.append(("INSERT INTO batches VALUES (?, ?, ?)", record))
        self._save(GLANCE)

    def note(self, key: str) -> Any:
        """What `keep_note` stored under a key, or None."""
        with self._explained():
            if self._value("PRAGMA user_version") < 2:
                return None
            text = self._value("SELECT max(value) FROM notes WHERE key = ?", key)
            return None if text is None else json.loads(text)

    def keep_note(self, key: str, value: Any) -> None:
        """Store a value that JSON can hold, with the next batch or on closing."""
        self._unsaved.append(("REPLACE INTO notes VALUES (?, ?)", (key, json.dumps(value))))

    def close(self) -> None:
        """Save what is left, and release the file."""
        if self._unsaved and not self._save(PATIENCE // 5):
            warnings.warn(
                f"{self._path}: another program holds the checkpoint, so the latest runs are not "
                "in it. They are used all the same.",
                JSRWarning,
                stacklevel=2,
            )
        self._database.close()

    def _save(self, patience: int) -> bool:
        """Write all that is unsaved, unless the file is locked."""
        database = self._database
        with self._explained():
            database.execute(f"PRAGMA busy_timeout = {patience}")
            try:
                if not self._upgraded:
                    self._share()
                with database:
                    database.execute("BEGIN IMMEDIATE")
                    if not self._upgraded:
                        database.execute(NOTES)
                        database.execute(f"PRAGMA user_version = {VERSION}")
                    for statement in self._unsaved:
                        database.execute(*statement)
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY:
                    raise
                database.rollback()
                return False
        self._unsaved, self._upgraded = [], True
        return True

    def _share(self) -> None:
        """With a write-ahead log no reader blocks a write. It is folded in after each one."""
        with suppress(sqlite3.OperationalError):
            self._database.execute("PRAGMA journal_mode = WAL")
            self._database.execute("PRAGMA wal_autocheckpoint = 1")

    def _create(self, simulator: str) -> None:
        with self._database as database:
            database.execute("BEGIN IMMEDIATE")
            if not self._is_empty():  # another process was first
                return
            database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            database.execute(f"PRAGMA user_version = {VERSION}")
            database.execute("CREATE TABLE source (simulator TEXT, seed INTEGER)")
            database.execute("CREATE TABLE batches (run TEXT, rows BLOB, states BLOB)")
            database.execute(NOTES)
            database.execute("INSERT INTO source VALUES (?, ?)", (simulator, secrets.randbits(62)))
        self._share()

    def _check(self, simulator: str) -> int:
        """The file's seed, if it is a checkpoint for a simulator of this name."""
        if self._value("PRAGMA application_id") != APPLICATION_ID:
            raise ValueError("it is some other database")
        if not 1 <= (version := self._value("PRAGMA user_version")) <= VERSION:
            raise ValueError(
                f"it has format version {version}, and this release reads up to {VERSION}"
            )
        if (stored := self._value("SELECT max(simulator) FROM source")) != simulator:
            raise ValueError(f"it holds runs of {stored}, not of {simulator}")
        return int(self._value("SELECT seed FROM source"))

    def _is_empty(self) -> bool:
        return not self._value("SELECT count(*) FROM sqlite_master")

    def _value(self, query: str, *arguments: str) -> Any:
        return self._database.execute(query, arguments).fetchall()[0][0]

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, ValueError) as error:
            self._unsaved = []
            if hasattr(self, "_database"):
                self._database.close()
            raise unusable(self._path, str(error)) from error


def unusable(path: PathLike, cause: str) -> InputError:
    """The error for a file that cannot serve as this run's checkpoint."""
    return InputError(f"{path}: cannot be used as a checkpoint ({cause}). Give another path.")


# What tells one simulator from another without running it: its code and the values it uses.


Identity = dict[str, str]  # a digest for each named part

DEPTH = 4
MOST_ITEMS = 256
CODE = f"code in Python {sys.version_info.major}.{sys.version_info.minor}"


def identity_of(function: object) -> Identity:
    """Digests of the code, and of the numbers, texts and arrays that it can reach."""
    home = getattr(getattr(function, "func", function), "__module__", None)
    return {
        name: hashlib.sha256(content).hexdigest()[:16]
        for name, content in _parts("the function", function, home, DEPTH)
    }


def differences(first: Identity, second: Identity) -> set[str]:
    """The parts that both have, and that differ."""
    return {name for name in first.keys() & second.keys() if first[name] != second[name]}


def _parts(name: str, value: Any, home: str | None, depth: int) -> Iterator[tuple[str, bytes]]:
    if value is None or isinstance(value, bool | type | ModuleType):
        return
    if isinstance(value, int | float | complex | str | np.generic):
        yield name, str(value).encode()
    elif isinstance(value, np.ndarray):
        if value.dtype != object:
            yield name, str(value.shape).encode() + value.tobytes()
    elif depth:
        if isinstance(value, FunctionType):
            if depth < DEPTH - 1 and value.__module__ != home:
                return  # a library's
            yield f"the {CODE} of {name}", _code(value.__code__)
        for label, member in _members(name, value):
            yield from _parts(label, member, home, depth - 1)


def _members(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, FunctionType):
        code = value.__code__
        for label, cell in zip(code.co_freevars, value.__closure__ or (), strict=True):
            with suppress(ValueError):  # not yet assigned
                yield f"{label} in {name}", cell.cell_contents
        yield from ((label, value.__globals__.get(label)) for label in _names(code))
        yield f"the defaults of {name}", [value.__defaults__, value.__kwdefaults__]
    elif isinstance(value, partial):
        yield from [
            (name, value.func),
            ("the arguments", value.args),
            ("the keywords", value.keywords),
        ]
    elif isinstance(value, MethodType):
        yield from [(name, value.__func__), ("self", value.__self__)]
    elif isinstance(value, list | tuple):
        yield from ((f"{name}[{index}]", item) for index, item in enumerate(value[:MOST_ITEMS]))
    elif isinstance(value, Mapping):
        yield from ((f"{name}[{key!r}]", value[key]) for key in list(value)[:MOST_ITEMS])
    else:
        if callable(value):
            yield f"{name}.__call__", type(value).__call__
        attributes = getattr(value, "__dict__", {})
        yield from (
            (f"{name}.{key}", item)
            for key, item in attributes.items()
            if key[:1] != "_" or callable(value)
        )


def _code(code: CodeType) -> bytes:
    constants = [
        _code(item)
        if isinstance(item, CodeType)
        else repr(sorted(map(repr, item)) if isinstance(item, frozenset) else item).encode()
        for item in code.co_consts
    ]
    return b"\0".join([code.co_code, *constants, *(name.encode() for name in code.co_names)])


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for item in code.co_consts:
        if isinstance(item, CodeType):
            yield from _names(item)


# Decides whether stored runs are those of the simulator at hand, and takes them over.


Stored = tuple[Array, Array]  # row numbers, and their trajectories
Replay = Callable[[Sequence[Stored]], list[Array]]

REPEATS = 24  # runs that must come out the same before a simulator counts as repeatable


def restore(stored: Sequence[Stored], states: Array) -> tuple[Array, int]:
    """Fill in the trajectories that were stored with the same initial state, and mark them.

    Also returns how many were stored only with another initial state.
    """
    done = np.zeros(len(states), bool)
    offered = np.zeros(len(states), bool)
    wanted = states[:, 0].copy()
    for rows, runs in stored:
        rows, runs = rows[rows < len(states)], runs[rows < len(states)]
        same = same_states(runs[:, 0], wanted[rows])
        states[rows[same]], done[rows[same]], offered[rows] = runs[same], True, True
    return done, int((offered & ~done).sum())


def single_runs(stored: Sequence[Stored], count: int) -> list[Stored]:
    """Up to `count` of the stored trajectories, evenly spread, each as a batch of its own."""
    ends = np.cumsum([len(rows) for rows, _ in stored])
    picks = np.unique(np.linspace(0, ends[-1] - 1, count).astype(int))
    batches = np.searchsorted(ends, picks, side="right")
    return [
        (stored[batch][0][[place]], stored[batch][1][[place]])
        for batch, place in zip(batches, picks - ends[batches], strict=True)
    ]


def objection(
    function: object, recorded: Identity, samples: Sequence[Stored], replay: Replay
) -> str | None:
    """Why the stored `samples` are not this function's, or None.

    They are run again. If they come out otherwise each time, as on hardware, the function is
    compared with the identity that was `recorded`, apart from what running it changes.
    """
    before, first = identity_of(function), replay(samples)
    if _agree(first, [runs for _, runs in samples]):
        return None
    repeats = -(-REPEATS // sum(len(rows) for rows, _ in samples))
    if all(_agree(replay(samples), first) for _ in range(repeats)):
        return "it holds runs of another model: run again, they come out otherwise"
    changed = differences(recorded, before) - differences(before, identity_of(function))
    return f"it holds runs of another model: {min(changed)} has changed" if changed else None


def _agree(first: Sequence[Array], second: Sequence[Array]) -> bool:
    """Whether every state agrees, however small it has become."""
    return all(
        same_states(one.reshape(-1, one.shape[-1]), other.reshape(-1, one.shape[-1])).all()
        for one, other in zip(first, second, strict=True)
    )
