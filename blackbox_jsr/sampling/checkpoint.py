"""Finished batches, kept in an SQLite file so that a killed run can resume."""

import secrets
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .._arrays import Array
from .._files import PathLike
from ..errors import InputError

VERSION = 1
APPLICATION_ID = 0x424A5352  # "BJSR"


class Checkpoint:
    """Each batch is one transaction, so the file is whole whenever the process dies.

    With no path, nothing is kept.
    """

    def __init__(self, path: PathLike | None, simulator: str) -> None:
        self._path = path
        self._database: sqlite3.Connection | None = None
        self.seed = secrets.randbits(62)
        if path is not None:
            with self._explained():
                self._database = sqlite3.connect(path, isolation_level=None)
                self._prepare(self._database, simulator)

    def restore(self, run: str, states: Array) -> Array:
        """Fill the trajectories that were stored with the same initial state, and mark them."""
        done = np.zeros(len(states), bool)
        if self._database is None:
            return done
        with self._explained():
            query = "SELECT rows, states FROM batches WHERE run = ?"
            for row_bytes, state_bytes in self._database.execute(query, (run,)):
                rows = np.frombuffer(row_bytes, "<i8")
                stored = np.frombuffer(state_bytes, "<f8").reshape(len(rows), *states.shape[1:])
                rows, stored = rows[rows < len(states)], stored[rows < len(states)]
                same = (stored[:, 0] == states[rows, 0]).all(axis=1)
                states[rows[same]] = stored[same]
                done[rows[same]] = True
        return done

    def store(self, run: str, rows: Array, states: Array) -> None:
        """Keep a finished batch."""
        if self._database is not None:
            record = (run, rows.astype("<i8").tobytes(), states.astype("<f8").tobytes())
            with self._explained():
                self._database.execute("INSERT INTO batches VALUES (?, ?, ?)", record)

    def close(self) -> None:
        """Release the file."""
        if self._database is not None:
            self._database.close()

    def _prepare(self, database: sqlite3.Connection, simulator: str) -> None:
        if not database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            database.execute("BEGIN IMMEDIATE")
            database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            database.execute(f"PRAGMA user_version = {VERSION}")
            database.execute("CREATE TABLE source (simulator TEXT, seed INTEGER)")
            database.execute("CREATE TABLE batches (run TEXT, rows BLOB, states BLOB)")
            database.execute("INSERT INTO source VALUES (?, ?)", (simulator, self.seed))
            database.execute("COMMIT")
        if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise ValueError("it is some other database")
        if (version := database.execute("PRAGMA user_version").fetchone()[0]) != VERSION:
            raise ValueError(f"it has format version {version}, and this release reads {VERSION}")
        stored, self.seed = database.execute("SELECT simulator, seed FROM source").fetchone()
        if stored != simulator:
            raise ValueError(f"it holds runs of {stored}, not of {simulator}")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, ValueError) as error:
            self.close()
            raise InputError(
                f"{self._path}: cannot be used as a checkpoint ({error}). Give another path."
            ) from error
