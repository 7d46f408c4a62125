"""The arrays in numpy files. Nothing is ever unpickled."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from ...data import log_storage, storage
from ...errors import InputError
from ..limits import check_unpacked
from ..variables import Variables


def read_numpy(source: Path | bytes) -> tuple[Variables, dict[str, Any]]:
    """The arrays by name, and the assumptions that `save` stored. A file on disk is mapped."""
    try:
        if isinstance(source, Path):
            content = np.load(source, mmap_mode="r", allow_pickle=False)
        else:
            content = np.load(io.BytesIO(source), allow_pickle=False)
        if isinstance(content, np.ndarray):
            return {"array": content}, {}
        with content:
            check_unpacked(sum(member.file_size for member in content.zip.infolist()))
            arrays = {name: content[name] for name in content.files}
    except ValueError as error:
        if "pickle" in str(error) or "Python objects" in str(error):
            raise InputError(
                "is not a numpy file of numbers. If it holds Python objects, they are never "
                "unpickled: save one array of shape (N, length + 1, n), or one file for each run."
            ) from None
        raise
    if (header := arrays.pop(storage.HEADER_KEY, None)) is None:
        return arrays, {}
    is_log = json.dumps(log_storage.FORMAT) in str(header)[:40]
    return arrays, (log_storage.read_header if is_log else storage.read_header)(str(header))
