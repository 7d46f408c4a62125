import sys
from itertools import permutations

import h5py
import numpy as np
import pytest
from helpers import STABLE
from scipy.io import savemat

import blackbox_jsr as bj

STATES = bj.MatrixSampler(STABLE).draw(30, length=2, rng=0).states
AXES = np.array(["trajectory", "step", "state"])


def save_v73(path, variables):
    """MATLAB's layout: HDF5 behind a 512-byte header, with the axes reversed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in variables.items():
            file[name] = np.asarray(array).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


WRITERS = {
    "a.npz": lambda path, variables: np.savez(path, **variables),
    "a.mat": savemat,
    "v73.mat": save_v73,
}


@pytest.fixture(params=WRITERS)
def read(request, tmp_path):
    def read(variables, **options):
        WRITERS[request.param](tmp_path / request.param, variables)
        return bj.load(tmp_path / request.param, modes=2, **options).states

    return read


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_any_order_of_axes_is_read_or_asked_about(read, order):
    np.testing.assert_array_equal(read({"runs": STATES.transpose(order), "dt": [[0.1]]}), STATES)
    longer = {"runs": 2 * STATES.transpose(order)}
    np.testing.assert_array_equal(read(longer, axes=",".join(AXES[list(order)])), 2 * STATES)
    if order[0]:
        with pytest.raises(bj.InputError, match=r"ambiguous.*axes="):
            read(longer)


def test_pairs_as_rows_or_as_columns(read):
    x, y = STATES[:, 0], STATES[:, 1]
    for variables in ({"x": x, "y": y}, {"X": x.T, "Y": y.T}):
        np.testing.assert_array_equal(read(variables), STATES[:, :2])
    np.testing.assert_array_equal(read({"a": x, "b": y}, variable="a,b"), STATES[:, :2])
    np.testing.assert_array_equal(read({"table": np.hstack([x, y])}), STATES[:, :2])


def test_several_arrays_need_a_choice(read):
    variables = {"first": STATES, "second": 2 * STATES}
    with pytest.raises(bj.InputError, match="variable="):
        read(variables)
    np.testing.assert_array_equal(read(variables, variable="second"), 2 * STATES)


def test_a_matlab_structure(tmp_path):
    savemat(tmp_path / "a.mat", {"bench": {"states": STATES, "name": "seven"}})
    np.testing.assert_array_equal(bj.load(tmp_path / "a.mat", modes=2).states, STATES)


def test_an_npy_file_stays_on_disk(tmp_path):
    np.save(tmp_path / "a.npy", STATES)
    base = bj.load(tmp_path / "a.npy", modes=2).states
    while not isinstance(base, np.memmap):
        base = base.base
    np.testing.assert_array_equal(base, STATES)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("was unpickled",)


@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.npz", np.savez)])
def test_objects_are_never_unpickled(name, save, tmp_path):
    save(tmp_path / name, np.array([Trap()]))
    with pytest.raises(bj.InputError, match="never unpickled"):
        bj.load(tmp_path / name, modes=2)


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat", ".xlsx", ".xls"])
@pytest.mark.parametrize("content", [b"", b"PK\x03\x04 cut short", b"x" * 600])
def test_damaged_files(suffix, content, tmp_path):
    (tmp_path / f"a{suffix}").write_bytes(content)
    with pytest.raises(bj.InputError, match=rf"a\{suffix}"):
        bj.load(tmp_path / f"a{suffix}", modes=2)


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    save_v73(tmp_path / "a.mat", {"states": STATES})
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(bj.JSRError, match=r"blackbox-jsr\[hdf5\]"):
        bj.load(tmp_path / "a.mat", modes=2)
