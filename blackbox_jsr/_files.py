"""Writing a file whole or not at all."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeAlias

from .errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A stream whose contents replace `path` once the block has ended without an error.

    A file that is replaced passes on its permissions.
    """
    check_replaceable(path)
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{target.name}.{secrets.token_hex(4)}.tmp"
    try:
        old = target.stat() if target.exists() else None
        mode = 0o666 if old is None else 0o600  # private until it has the old file's permissions
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
            if old is not None:
                _inherit(draft, old)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error}).") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def check_replaceable(path: PathLike) -> None:
    """Renaming over a file needs no right to write it, so that is checked apart."""
    if not os.path.exists(path):
        return
    if not os.path.isfile(path):
        raise InputError(
            f"{path}: cannot be written, since it is no plain file. Give another name."
        )
    # The administrator may write any file, but a file that nobody may write is marked as such.
    if not (os.access(path, os.W_OK) and os.stat(path).st_mode & 0o222):
        raise InputError(f"{path}: is read-only. Give another name, or make it writable.")


def _inherit(path: Path, old: os.stat_result) -> None:
    mode = stat.S_IMODE(old.st_mode)
    new = path.stat()
    if (new.st_uid, new.st_gid) != (old.st_uid, old.st_gid):
        with suppress(OSError):
            os.chown(path, -1, old.st_gid)
            os.chown(path, old.st_uid, -1)
        if path.stat().st_gid != old.st_gid:
            mode &= ~stat.S_IRWXG  # those rights were for another group
    with suppress(OSError):  # some file systems have no permissions
        path.chmod(mode)
