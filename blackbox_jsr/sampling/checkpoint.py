"""Finished batches, kept in an SQLite file so that a killed run can resume."""

import json
import secrets
import sqlite3
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from .._arrays import Array
from .._files import PathLike
from ..errors import InputError, JSRWarning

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
