"""MATLAB's `.mat` files. Fields are named `structure.field`, at any depth."""

import io
import re
from typing import Any

import numpy as np

from ... import _checks
from ..limits import check_unpacked
from ..variables import Unreadable, Variables, gathered

NUMERIC = {"", "double", "single", "logical", "cell", "struct"}


def read_matlab(content: bytes) -> Variables:
    """The variables of any version."""
    from scipy.io import loadmat

    if b"\x89HDF" in (content[:4], content[512:516]):
        h5py = _checks.optional_module("h5py", "hdf5", "Reading MATLAB v7.3 files")
        with h5py.File(io.BytesIO(content), "r") as file:
            return _group(h5py, file, "")
    found: Variables = {}
    for name, value in loadmat(io.BytesIO(content)).items():
        found |= {} if name.startswith("__") else _value(name, value)
    return found


def _object(kind: str) -> Unreadable:
    if kind in ("table", "timetable"):
        return Unreadable(
            f"a MATLAB {kind}, which only MATLAB can open. Save it with write{kind}(T, 'runs.csv')"
        )
    return Unreadable(
        f"a MATLAB {kind} object, which only MATLAB can open. Save its numbers as arrays, or a "
        "table with writetable(T, 'runs.csv'); in Simulink, log in the format 'Structure with time'"
    )


def _text(value: bytes | str) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _value(name: str, value: Any) -> Variables:
    if type(value).__name__ == "MatlabOpaque":
        # Before SciPy 1.18 the variable's name is a field, s0, and the class is s2.
        fields = dict(zip(value.dtype.names, value.ravel()[0].tolist(), strict=True))
        title, kind = (
            _text(one) for one in (fields.get("s0", ""), fields.get("_Class") or fields["s2"])
        )
        return {title or name: _object(kind)}
    if not isinstance(value, np.ndarray):
        return {}
    if value.dtype.names:
        members = [
            {
                key: part
                for field in value.dtype.names
                for key, part in _value(f".{field}", one[field]).items()
            }
            for one in value.ravel(order="F")
        ]
        if len(members) == 1:
            return {name + key: part for key, part in members[0].items()}
        return gathered(name, members)
    if value.dtype == object:
        return gathered(name, [_value("", one) for one in value.ravel(order="F")])
    return {name: value}


def _group(h5py: Any, group: Any, prefix: str) -> Variables:
    found: Variables = {}
    for key in (key for key in group if not key.startswith("#")):
        if isinstance(group.get(key, getlink=True), h5py.HardLink):
            found |= _item(h5py, group[key], prefix + key)
    return found


def _item(h5py: Any, item: Any, name: str) -> Variables:
    kind = _text(item.attrs.get("MATLAB_class", ""))
    if kind == "char" or item.attrs.get("MATLAB_empty", 0):
        return {}
    if kind not in NUMERIC and not re.fullmatch(r"u?int\d+", kind):
        return {name: _object(kind)}
    if isinstance(item, h5py.Group):
        return _group(h5py, item, f"{name}.")
    if item.external or item.is_virtual:
        return {}
    check_unpacked(item.nbytes)
    if h5py.check_ref_dtype(item.dtype):
        return gathered(name, [_item(h5py, item.file[one], "") for one in item[()].ravel()])
    return {name: np.asarray(item[()]).T}  # stored column-major
