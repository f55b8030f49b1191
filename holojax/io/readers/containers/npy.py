"""NumPy's `.npy` and `.npz`."""

import functools
import zipfile
from collections.abc import Callable
from typing import IO

import numpy as np

from holojax.io.readers.containers.catalogue import Catalogue, Refusal, Variable, entry


def archive(file: zipfile.ZipFile) -> Catalogue:
    members = [name for name in file.namelist() if name.endswith(".npy")]
    found = (array(m[:-4], functools.partial(file.open, m), alone=False) for m in members)
    return {name: variable for one in found for name, variable in one.items()}


def array(name: str, opener: Callable[[], IO[bytes]], *, alone: bool) -> Catalogue:
    with opener() as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = header(file)

    def load() -> np.ndarray:
        if dtype.hasobject:
            raise Refusal(
                f"{name} holds pickled objects, which are never loaded; save plain arrays"
            )
        with opener() as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    if alone and dtype.hasobject:
        load()
    return {name: Variable(shape, load)} if dtype.hasobject else entry(name, shape, dtype, load)
