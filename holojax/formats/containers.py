"""The numeric arrays in a file: NumPy, MATLAB, HDF5 or netCDF. Nothing is ever unpickled."""

import contextlib
import functools
import math
import re
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from holojax import limits

_HDF5 = b"\x89HDF\r\n\x1a\n"
_DEEPEST = 8


class Variable(NamedTuple):
    """An array whose shape is known before it is loaded. MATLAB's axes are in MATLAB's order."""

    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]
    from_matlab: bool = False


Catalogue = dict[str, Variable]


class _Refusal(ValueError):
    """Our own message, as opposed to a library's complaint about a damaged file."""


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (_Refusal, FileNotFoundError, PermissionError, IsADirectoryError):
        raise
    except Exception as error:  # each library fails in its own ways on a damaged file
        reason = str(error) or type(error).__name__
        raise ValueError(
            f"{path} is damaged or cut short ({reason}); save or copy it again"
        ) from None


def _check_size(name: str, shape: tuple[int, ...]) -> None:
    n_bytes = 16 * math.prod(shape)
    try:
        what = f"the entries of {name} {shape}"
        limits.refuse_past(what, n_bytes // 16, limits.ARRAY_BYTES // 16, n_bytes, "split the file")
    except ValueError as error:
        raise _Refusal(error) from None


@contextlib.contextmanager
def open_arrays(path: Path) -> Iterator[Catalogue]:
    """The file's arrays by name, whatever its extension.

    Cells are `name{1}`, fields and groups `name.field`. A cell of equal arrays also appears
    stacked, and `x_real` with `x_imag` as `x`. Arrays load as complex128 or float64.
    """

    def guarded(name: str, variable: Variable) -> np.ndarray:
        _check_size(name, variable.shape)
        with _reading(path):
            return _widen(variable.load())

    with contextlib.ExitStack() as stack:
        with _reading(path):
            found = _join_parts(_catalogue(path, stack))
        yield {
            name: v._replace(load=functools.partial(guarded, name, v)) for name, v in found.items()
        }


def only_matrix(path: str) -> np.ndarray:
    """The one square matrix in a file."""
    with open_arrays(Path(path)) as arrays:
        square = [v for v in arrays.values() if len(v.shape) == 2 and v.shape[0] == v.shape[1] > 1]
        if len(square) != 1:
            raise ValueError(f"{path} must hold exactly one square matrix; {describe(arrays)}")
        return square[0].load()


def describe(arrays: Catalogue) -> str:
    listed = [f"{name} {variable.shape}" for name, variable in arrays.items()]
    more = f" and {len(listed) - 20} more" if len(listed) > 20 else ""
    return (
        f"the file holds {', '.join(listed[:20])}{more}"
        if listed
        else "the file holds no array of numbers"
    )


def _catalogue(path: Path, stack: contextlib.ExitStack) -> Catalogue:
    with path.open("rb") as file:
        head = file.read(1024)
    if head.startswith(b"\x93NUMPY"):
        return _npy(path.stem, lambda: path.open("rb"), alone=True)
    if head.startswith(b"PK"):
        archive = stack.enter_context(zipfile.ZipFile(path))
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        found = [_npy(m[:-4], functools.partial(archive.open, m), alone=False) for m in members]
        return {name: variable for one in found for name, variable in one.items()}
    if _HDF5 in (head[:8], head[512:520]):
        import h5py

        root = stack.enter_context(h5py.File(path, "r"))
        return _hdf5("", root, head.startswith(b"MATLAB"), 0)
    if head[126:128] in (b"IM", b"MI"):
        return _mat5(path)
    if head.startswith(b"CDF"):
        return _netcdf3(path, stack)
    raise _Refusal(
        f"{path} is empty, cut short, or not a .npy, .npz, .mat, HDF5 or netCDF file; "
        "save it with numpy.savez or MATLAB's save"
    )


def _is_numeric(dtype: np.dtype) -> bool:
    return dtype.kind in "iufc" or _part_names(dtype) is not None


def _part_names(dtype: np.dtype) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or ()}
    pairs = [
        (a, b) for a, b in (("real", "imag"), ("re", "im"), ("r", "i")) if {a, b} == set(names)
    ]
    return (names[pairs[0][0]], names[pairs[0][1]]) if pairs else None


def _widen(array: np.ndarray) -> np.ndarray:
    if parts := _part_names(array.dtype):
        return as_complex(array[parts[0]], array[parts[1]])
    return np.asarray(array, complex if array.dtype.kind == "c" else float)


def as_complex(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    joined = np.array(real, complex)
    joined.imag = imag
    return joined


def _npy(name: str, opener: Callable[[], IO[bytes]], *, alone: bool) -> Catalogue:
    with opener() as file:
        version = np.lib.format.read_magic(file)
        header = (
            np.lib.format.read_array_header_1_0
            if version == (1, 0)
            else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = header(file)

    def load() -> np.ndarray:
        if dtype.hasobject:
            raise _Refusal(
                f"{name} holds pickled objects, which are never loaded; save plain arrays"
            )
        with opener() as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    if alone and dtype.hasobject:
        load()
    return {name: Variable(shape, load)} if dtype.hasobject or _is_numeric(dtype) else {}


def _cell(name: str, items: list[Catalogue]) -> Catalogue:
    found = {key: variable for item in items for key, variable in item.items()}
    members = [found.get(f"{name}{{{i + 1}}}") for i in range(len(items))]
    arrays = [m for m in members if m is not None]
    if len(arrays) < len(members) or len({m.shape for m in arrays}) != 1:
        return found
    shape = (len(arrays), *arrays[0].shape)
    return {
        name: Variable(shape, lambda: np.stack([_widen(m.load()) for m in arrays]), True)
    } | found


def _mat5(path: Path) -> Catalogue:
    import scipy.io
    import scipy.sparse

    def load(name: str) -> Any:
        value = scipy.io.loadmat(path, variable_names=[name], appendmat=False, spmatrix=False)[name]
        return value.toarray() if scipy.sparse.issparse(value) else value

    def walk(name: str, value: Any) -> Catalogue:
        if not isinstance(value, np.ndarray):
            return {}
        items = value.ravel("F")
        if value.dtype.names:
            labels = [name] if value.size == 1 else [f"{name}({i + 1})" for i in range(value.size)]
            inner = (
                walk(f"{label}.{f}", item[f])
                for label, item in zip(labels, items, strict=True)
                for f in value.dtype.names
            )
            return {key: variable for one in inner for key, variable in one.items()}
        if value.dtype.hasobject:
            return _cell(name, [walk(f"{name}{{{i + 1}}}", item) for i, item in enumerate(items)])
        return (
            {name: Variable(value.shape, lambda: value, True)} if _is_numeric(value.dtype) else {}
        )

    found: Catalogue = {}
    for name, shape, kind in scipy.io.whosmat(path, appendmat=False):
        if kind in ("cell", "struct"):
            _check_size(name, shape)
            found |= walk(name, load(name))
        elif kind in ("double", "single", "sparse") or "int" in kind:
            found[name] = Variable(shape, functools.partial(load, name), True)
    return found


def _hdf5(name: str, node: Any, matlab: bool, depth: int) -> Catalogue:
    import h5py

    found: Catalogue = {}
    if depth > _DEEPEST:
        return found
    if isinstance(node, h5py.Group):
        for key in node:
            # Links may lead into other files, and MATLAB's "#refs#" is reached through its cells.
            if not key.startswith("#") and isinstance(node.get(key, getlink=True), h5py.HardLink):
                found |= _hdf5(f"{name}.{key}".lstrip("."), node[key], matlab, depth + 1)
        return found
    if not isinstance(node, h5py.Dataset) or node.shape is None or node.is_scale or node.external:
        return found
    if matlab and h5py.check_ref_dtype(node.dtype):
        _check_size(name, node.shape)
        cells = enumerate(node[()].ravel())
        return _cell(
            name, [_hdf5(f"{name}{{{i + 1}}}", node.file[ref], True, depth + 1) for i, ref in cells]
        )
    if not _is_numeric(node.dtype) or node.attrs.get("MATLAB_class") in (b"char", b"logical"):
        return found
    if node.attrs.get("MATLAB_empty"):
        return {name: Variable((0, 0), lambda: np.zeros((0, 0)), True)}
    if matlab:
        return {name: Variable(node.shape[::-1], lambda: node[()].T, True)}
    return {name: Variable(node.shape, lambda: _unpack(np.asarray(node[()]), node.attrs))}


def _netcdf3(path: Path, stack: contextlib.ExitStack) -> Catalogue:
    import scipy.io

    file = stack.enter_context(
        scipy.io.netcdf_file(stack.enter_context(path.open("rb")), mmap=False)
    )
    return {
        name: Variable(v.shape, functools.partial(_unpack, v.data, vars(v)))
        for name, v in file.variables.items()
        if name not in file.dimensions and _is_numeric(v.data.dtype)
    }


def _unpack(array: np.ndarray, attributes: Any) -> np.ndarray:
    """Apply netCDF's fill value, scale and offset."""
    values = _widen(array)
    if "_FillValue" in attributes and not array.dtype.names:
        values = np.where(array == attributes["_FillValue"], np.nan, values)
    return values * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)


def _join_parts(arrays: Catalogue) -> Catalogue:
    """Replace each pair such as `h_re` and `h_im`, or `real_h` and `imag_h`, by `h`."""
    lower, joined = {name.lower(): name for name in arrays}, dict(arrays)
    for name, real in arrays.items():
        suffix = re.fullmatch(r"(.+?)([_.]?)(real|re|(?<=[_.])r)", name, re.IGNORECASE)
        prefix = re.fullmatch(r"(real|re)([_.])(.+)", name, re.IGNORECASE)
        other = {"real": "imag", "re": "im", "r": "i"}
        if suffix:
            stem, partner = suffix[1], suffix[1] + suffix[2] + other[suffix[3].lower()]
        elif prefix:
            stem, partner = prefix[3], other[prefix[1].lower()] + prefix[2] + prefix[3]
        else:
            continue
        imag = arrays.get(lower.get(partner.lower(), ""))
        if imag is not None and imag.shape == real.shape and stem not in joined:
            del joined[name], joined[lower[partner.lower()]]
            joined[stem] = real._replace(load=functools.partial(_load_parts, real, imag))
    return joined


def _load_parts(real: Variable, imag: Variable) -> np.ndarray:
    return as_complex(real.load(), imag.load())
