"""The arrays in numpy and MATLAB files. Nothing is ever unpickled."""

from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks
from .._arrays import Array
from ..data import storage
from ..errors import InputError


def read_numpy(path: Path) -> tuple[dict[str, Array], dict[str, Any]]:
    """The arrays by name, and the assumptions that `Trajectories.save` stored."""
    try:
        content = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(content, np.ndarray):
            return {"array": content}, {}
        with content:
            arrays = {name: content[name] for name in content.files}
    except ValueError as error:
        if "pickle" in str(error) or "Python objects" in str(error):
            raise InputError(
                "is not a numpy file of numbers. If it holds Python objects, they are never "
                "unpickled: save one array of shape (N, length + 1, n)."
            ) from None
        raise
    header = arrays.pop(storage.HEADER_KEY, None)
    return arrays, {} if header is None else storage.read_header(str(header))


def read_matlab(path: Path) -> dict[str, Array]:
    """The variables by name, with the fields of a structure as `name.field`."""
    from scipy import io

    with open(path, "rb") as stream:
        head = stream.read(520)
    if b"\x89HDF" in (head[:4], head[512:516]):
        return _read_hdf5(path)
    arrays: dict[str, Array] = {}
    for name, value in io.loadmat(path).items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            arrays |= {
                f"{name}.{field}": np.asarray(value[field].item()) for field in value.dtype.names
            }
        elif isinstance(value, np.ndarray):
            arrays[name] = value
    return arrays


def _read_hdf5(path: Path) -> dict[str, Array]:
    h5py = _checks.optional_module("h5py", "hdf5", "Reading MATLAB v7.3 files")
    arrays = {}

    def keep(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#"):
            is_text = item.attrs.get("MATLAB_class", b"") in (b"char", "char")
            if not (is_text or item.external or item.is_virtual):
                arrays[name.replace("/", ".")] = np.asarray(item[()]).T  # stored column-major

    with h5py.File(path, "r") as file:
        file.visititems(keep)
    return arrays
