"""Channels, and the files in which users' tools would write them."""

import h5py
import numpy as np
import scipy.io
import scipy.sparse

import holojax as hj
from tests.support.compare import assert_close

RNG = np.random.default_rng(0)
H = (RNG.normal(size=(3, 4, 25, 2)) @ [1, 1j]).astype(np.complex64).astype(complex)
ID, EH = H[:, :2], H[:, 2:]
USERS = {"decode": "0,1", "harvest": "2-3"}


def save_v73(path, arrays):
    def put(group, name, x):
        if isinstance(x, list):
            refs = [
                put(group.require_group("#refs#"), str(i), item).ref for i, item in enumerate(x)
            ]
            return group.create_dataset(name, data=np.array(refs, h5py.ref_dtype)[:, None])
        return group.create_dataset(
            name, data=np.rec.fromarrays([x.real.T, x.imag.T], names="real,imag")
        )

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, x in arrays.items():
            put(file, name, x)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_npz(path, arrays):
    with open(path, "wb") as file:
        np.savez(file, **arrays)


def save_v5(path, arrays):
    scipy.io.savemat(path, arrays, appendmat=False)


def assert_read(path, h=H, **options):
    problem = hj.read_channels(path, **options)
    assert_close(np.concatenate([problem.h_id, problem.h_eh], 1), h, 1e-12)
    return problem


def cell(items, shape):
    made = np.empty(len(items), object)
    made[:] = items
    return made.reshape(shape)
