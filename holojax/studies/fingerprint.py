"""A digest of a user's own solver or channel model, which changes when they edit it.

It covers the object's settings and its class's code, and whatever that code names: functions,
classes and data, in globals, closures, defaults and the user's own modules. Comments and line
numbers do not count. Installed packages count by their version. Files that the code reads while
it runs are beyond it.
"""

import dis
import functools
import hashlib
import importlib
import importlib.util
import inspect
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

_INSTALLED = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]
_BOOKKEEPING = {
    "__abstractmethods__", "__annotations__", "__dataclass_fields__", "__dataclass_params__",
    "__dict__", "__doc__", "__firstlineno__", "__module__", "__slotnames__",
    "__static_attributes__", "__weakref__", "_abc_impl",
}  # fmt: skip


def is_users(value: Any) -> bool:
    """Whether an object's class is not one of holojax's."""
    return _package(type(value).__module__) != "holojax"


def fingerprint(value: Any) -> str:
    walk = _Walk(_package(type(value).__module__))
    walk.add(value)
    return walk.digest.hexdigest()


def _package(module: str | None) -> str:
    return (module or "").partition(".")[0]


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _imports(function: types.FunctionType, code: types.CodeType) -> Iterator[types.ModuleType]:
    """The modules that a function imports in its own body."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, step in zip(steps, steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            try:
                name = "." * level.argval + step.argval
                yield importlib.import_module(name, function.__globals__.get("__package__"))
            except ImportError:  # an optional import, which the function handles itself
                continue


class _Walk:
    def __init__(self, own_package: str) -> None:
        self.digest, self._own = hashlib.sha256(), own_package
        self._seen: dict[Any, Any] = {}

    def _note(self, *parts: Any) -> None:
        self.digest.update(repr(parts).encode())

    def _is_library(self, module: str | None) -> bool:
        """Whether a module is installed, and so is followed no further than its version."""
        package = _package(module)
        if package == self._own:
            return False
        top = sys.modules.get(package)
        file = Path(getattr(top, "__file__", None) or "")
        installed = "site-packages" in file.parts or any(map(file.is_relative_to, _INSTALLED))
        if package == "holojax" or package in sys.stdlib_module_names or installed:
            self._note(module, str(getattr(top, "__version__", "")))
            return True
        return False

    def _is_new(self, value: Any, *context: Any) -> bool:
        key = (id(value), *context)
        new = key not in self._seen
        self._seen[key] = value  # held, so that its id is not used again
        return new

    def add(self, value: Any, names: tuple[str, ...] = ()) -> None:
        """`names` are those in the code that led here: a module counts by these attributes."""
        if value is None or isinstance(value, int | float | complex | str | bytes | Path | range):
            self._note(value)
        elif isinstance(value, np.ndarray | np.generic | jax.Array):
            self._array(value)
        elif isinstance(value, tuple):
            self._items(value)
        elif isinstance(value, set | frozenset):
            self._items(sorted(value, key=repr))
        elif isinstance(value, types.ModuleType):
            if self._is_new(value, names) and not self._is_library(value.__name__):
                self._named(vars(value), names)
        elif self._is_new(value):
            self._object(value)

    def _items(self, items: Any) -> None:
        self._note(len(items))
        for item in items:
            self.add(item)

    def _named(self, namespace: Mapping[str, Any], names: tuple[str, ...]) -> None:
        for name in names:
            if name in namespace:
                self.add(namespace[name], names)

    def _array(self, value: Any) -> None:
        if jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            value = jax.random.key_data(value)
        array = np.asarray(value)
        self._note(array.shape, str(array.dtype))
        if array.dtype.hasobject:
            self._items(array.ravel())
        else:
            self.digest.update(array.tobytes())

    def _object(self, value: Any) -> None:
        if isinstance(value, list):
            self._items(value)
        elif isinstance(value, Mapping):
            self._items(list(value.items()))
        elif isinstance(value, type):
            self._class(value)
        elif isinstance(value, types.CodeType):
            self._note(value.co_code, value.co_names, value.co_exceptiontable)
            self._items(value.co_consts)
        elif isinstance(value, functools.partial):
            self._items((value.func, value.args, value.keywords))
        elif isinstance(value, types.MethodType):
            self._items((value.__func__, value.__self__))
        elif isinstance(value, property):
            self.add(value.fget)
        elif isinstance(value, types.FunctionType):
            self._function(value)
        elif callable(value) and hasattr(value, "__wrapped__"):  # jit, cache, staticmethod
            self.add(value.__wrapped__)
        elif isinstance(value, classmethod):
            self.add(value.__func__)
        else:
            self.add(type(value))
            self._note(str(getattr(value, "__name__", "")))
            if is_users(value) and self._is_library(type(value).__module__):
                self._library_data(value)
            else:
                self.add(getattr(value, "__dict__", None))
                self._items([getattr(value, s, None) for s in getattr(value, "__slots__", ())])

    def _library_data(self, value: Any) -> None:
        """Tables and namespaces count by their contents; loggers, locks and the like do not."""
        if isinstance(value, types.SimpleNamespace) or type(value).__name__ == "Namespace":
            self.add(vars(value))
        elif isinstance(value, functools.cached_property):
            self.add(value.func)
        elif hasattr(value, "toarray"):
            self.add(value.toarray())
        elif hasattr(value, "to_dict"):
            self.add(value.to_dict())

    def _class(self, cls: type) -> None:
        self._note(cls.__qualname__)
        if not self._is_library(cls.__module__):
            self._items(cls.__bases__)
            self._items([item for item in vars(cls).items() if item[0] not in _BOOKKEEPING])

    def _function(self, function: types.FunctionType) -> None:
        self._note(function.__name__)
        if (inner := inspect.unwrap(function)) is not function:
            self.add(inner)
        if self._is_library(function.__globals__.get("__name__")):
            return
        codes = list(_nested(function.__code__))
        names = tuple(sorted({name for code in codes for name in code.co_names}))
        self._items((function.__code__, function.__defaults__, function.__kwdefaults__))
        if function.__code__.co_filename.startswith("<string>") and function.__name__ == "__init__":
            return  # written by `dataclass`; its closure holds only the fields' types
        steps = [step for code in codes for step in dis.get_instructions(code)]
        used = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        self._named({k: v for k, v in function.__globals__.items() if k in used}, names)
        for cell in function.__closure__ or ():
            try:
                self.add(cell.cell_contents, names)
            except ValueError:  # an empty cell
                continue
        for code in codes:
            for module in _imports(function, code):
                self.add(module, names)
