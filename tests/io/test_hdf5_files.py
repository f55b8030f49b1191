"""Octave's HDF5, and sound files that cannot be read for another cause than damage."""

import subprocess
import sys

import h5py
import numpy as np
import pytest

import holojax as hj
from tests.support.compare import assert_equal
from tests.support.files import ID, USERS, H, assert_read, save_npz, save_v5

PLAIN = {"axes": "draw,user,element", "convention": "paper"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "h.h5"


def octave(parent, name, kind, value=None):
    """A variable as Octave 7 saves it. It returns the value."""
    group = parent.create_group(name)
    group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
    group["type"] = np.bytes_(kind)
    if value is None:
        return group.create_group("value")
    x = np.asarray(value).T
    pairs = np.rec.fromarrays([x.real, x.imag], names="real,imag") if "complex" in kind else x
    return group.create_dataset("value", data=pairs)


def octave_cell(parent, name, items):
    cell = octave(parent, name, "cell")
    cell["dims"] = items.shape[1::-1]
    for number, (column, row) in enumerate(np.ndindex(items.shape[1::-1])):
        octave(cell, f"_{number:02}", "complex matrix", items[row, column])


def test_octaves_arrays_have_its_own_axes_and_names(path):
    feed = np.eye(25, 3, -1) * [2, 3, 4]
    with h5py.File(path, "w") as file:
        octave(octave(file, "run", "scalar struct"), "h_id", "complex matrix", ID)
        octave(file, "h_eh", "matrix", [0, 0]).parent.attrs["OCTAVE_EMPTY_MATRIX"] = 1
        octave(file, "power", "scalar", 2.5)
        octave(file, "note", "sq_string", np.int8([[104, 105]]))
        steps = np.array((1.0, 3.0, 2.0), [(name, "f8") for name in ("base", "limit", "increment")])
        octave(file, "weights", "double_range", steps).attrs["OCTAVE_RANGE_NELEM"] = 2
        columns = {"data": [2.0, 3, 4], "ridx": [1, 2, 3], "cidx": [0, 1, 2, 3]}
        sparse = {name: np.c_[x] for name, x in columns.items()} | {"nr": 25, "nc": 3}
        octave(file, "feed", "sparse matrix").update(sparse)
    problem = assert_read(path, ID)
    assert problem.power == 2.5 and problem.weights.tolist() == [1, 3]
    assert_equal(problem.feed, feed)
    with pytest.raises(ValueError, match="note is text"):
        hj.read_channels(path, variable="note", **PLAIN)


def test_octaves_cells_and_struct_arrays(path):
    with h5py.File(path, "w") as file:
        octave_cell(file, "C", H[:, :, None])
        octave_cell(octave(file, "runs", "struct"), "H", H[None])
    assert_read(path, variable="C", **PLAIN, **USERS)
    assert_read(path, variable="runs.H", **PLAIN, **USERS)
    assert_read(
        path, H[1:2], variable="runs(2).H", **PLAIN | {"axes": "user,element,draw"}, **USERS
    )


def test_a_file_that_another_program_holds_open(path, monkeypatch):
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    with h5py.File(path, "w") as file:
        file["h_id"] = ID
    hold = "import h5py, sys; f = h5py.File(sys.argv[1], 'a'); print(flush=True); sys.stdin.read()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold, path], **pipes) as other:
        other.stdout.readline()
        with pytest.raises(ValueError, match=r"h5 is held open by another program"):
            hj.read_channels(path)
    assert_read(path, ID)


def test_a_missing_plugin_is_named(path):
    for_testing = 300  # HDF5 gives no plugin a number from 256 to 511
    with h5py.File(path, "w") as file:
        options = {"compression": for_testing, "allow_unknown_filter": True, "chunks": ID.shape}
        data = file.create_dataset("h_id", ID.shape, complex, **options)
        data.id.write_direct_chunk((0, 0, 0), b"compressed")
    with pytest.raises(
        ValueError, match=r"h5: h_id is compressed by the HDF5 plugin 300.*hdf5plug"
    ):
        hj.read_channels(path)


def test_only_known_damage_is_called_so(path):
    save_npz(path, {"h_id": ID})
    sound = path.read_bytes()
    path.write_bytes(sound[:500] + bytes(8) + sound[508:])
    with pytest.raises(ValueError, match=r"is damaged.*CRC"):
        hj.read_channels(path)
    method = sound.rindex(b"PK\1\2") + 10
    path.write_bytes(sound[:method] + bytes([9]) + sound[method + 1 :])  # Deflate64
    with pytest.raises(ValueError, match=r"h5 cannot be read \(.*compression"):
        hj.read_channels(path)
    path.write_text("PK1,PK2\n1+2i,3+4i\n")
    assert_read(path, [[[1 + 2j, 3 + 4j]]], axes="user,element", convention="paper", feeds=1)


def test_the_likely_arrays_are_listed_first(path):
    ragged = np.array([np.ones((40, 40 + n)) for n in range(24)] + [None], object)[:-1]
    settings = {f"p{n}": 1.0 for n in range(24)}
    save_v5(path, {"settings": settings, "rays": ragged, "A": ID, "Heve": ID, "Hdown": H})
    with pytest.raises(ValueError, match=r"holds Hdown [^a-z]*Heve [^a-z]*(rays[^a-z]*){3}A \("):
        hj.read_channels(path, **PLAIN)
