"""All that a compiled program depends on, as a key. A stale program would be wrong in silence.

A call of our own code alone is known by our source and its arguments' types, so it is found without
tracing. Any other is known by the text that tracing gives, which holds all that it does. Every key
holds our source, so no release ever loads another's entries.
"""

import dataclasses
import functools
import hashlib
import os
import platform
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jaxlib
import numpy as np
import scipy
from jax.extend.backend import get_compile_options

from holojax.runtime import devices
from holojax.runtime.pytree import Ranks

_PACKAGE = __name__.partition(".")[0]
_VARIABLES = ("XLA_FLAGS", "LIBTPU_INIT_ARGS", "PJRT_NPROC", "NVIDIA_TF32_OVERRIDE")
_IDLE_SETTING = re.compile("cache|log_|logging|traceback")
"""JAX's settings that cannot change a program."""
_PROCESSOR = re.compile(r"^(?:model name|flags|Features|CPU \w+|isa)\s*:.*$", re.M)
_HIDDEN_CONSTANT = "jax.const"
"""Marks a large constant, which jax 0.12 leaves out of the text but stores with the program."""
_CONTAINERS = (tuple, list, dict, type(None))

_source: list[str] = []
_modules: set[str] = set()
_bindings: list[tuple[Any, dict[str, Any]]] = []


class Call(NamedTuple):
    """What tells one executable of a program from another. `types` has one entry for each array."""

    device: Any
    settings: tuple
    static: tuple
    structure: Any
    types: tuple

    def on_any_device(self) -> "Call":
        return self._replace(device=None)


class _Foreign(Exception):
    """Something that our source does not describe."""


def remember() -> None:
    """Note our source and what its names stand for, once it is imported and before any edit."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    try:
        files = sorted(root.rglob("*.py"))
        for path in files:
            digest.update(repr((path.relative_to(root).parts, path.read_bytes())).encode())
    except OSError:
        return
    if files and not _source:  # after a reload, the modules are of two sources
        _source.append(digest.hexdigest())
        _modules.update(name for name in list(sys.modules) if name.startswith(f"{_PACKAGE}."))
        _bindings.extend((space, dict(space)) for space in _namespaces())


def _namespaces() -> Iterator[Any]:
    """Of our modules, and of their classes and tables."""
    for name in _modules:
        yield (space := vars(sys.modules[name]))
        for own, x in space.items():
            if isinstance(x, type) and x.__module__ == name:
                yield vars(x)
            elif isinstance(x, dict) and own.isupper():
                yield x


def is_as_imported() -> bool:
    """False once a program has replaced one of our functions or constants, or reloaded it."""
    for space, then in _bindings:
        for name in then.keys() | space.keys():
            now = space.get(name)
            is_own = name in then or not (str(name).startswith("__") or isinstance(now, type(sys)))
            if is_own and now is not then.get(name):
                return False
    return bool(_source)


def _is_ours(kind: type) -> bool:
    """A class can claim any module: one that `exec` made claims `builtins`."""
    listed = getattr(sys.modules.get(kind.__module__), kind.__qualname__, None)
    return listed is kind and kind.__module__ in _modules


def users_classes(structure: Any) -> list[type]:
    """Those in a tree's structure, from the outermost in."""
    kind = (structure.node_data() or (tuple,))[0]
    own = [] if kind in _CONTAINERS or _is_ours(kind) else [kind]
    return own + [each for child in structure.children() for each in users_classes(child)]


def _described(x: Any) -> Any:
    """A static argument or a tree's structure, in a form whose text says all about it."""
    if x is None or type(x) in (bool, int, float, str):
        return x
    if isinstance(x, Ranks):  # the types of a call hold them
        return None
    if isinstance(x, jax.tree_util.PyTreeDef):
        return _described((x.node_data(), *x.children()))
    if isinstance(x, type):
        if x not in _CONTAINERS and not _is_ours(x):
            raise _Foreign
        return x.__module__, x.__qualname__
    if isinstance(x, tuple | list):
        return _described(type(x)), *map(_described, x)
    if dataclasses.is_dataclass(x):
        return _described((type(x), *(getattr(x, f.name) for f in dataclasses.fields(x))))
    raise _Foreign


@functools.cache
def _processor() -> Any:
    """The CPU's features; where they cannot be read, a program keeps to the host that made it."""
    try:
        features = sorted(set(_PROCESSOR.findall(Path("/proc/cpuinfo").read_text())))
    except OSError:
        features = []
    return platform.machine(), features or (platform.node(), platform.processor())


@functools.cache
def _setting_names() -> list[str]:
    return sorted(name for name in jax.config.values if not _IDLE_SETTING.search(name))


def settings() -> tuple:
    """JAX's settings in this thread, the precision among them."""
    values = jax.config.values
    return tuple(values[name] for name in _setting_names())


def _key(call: Call, *parts: Any) -> str:
    device = call.device
    surroundings = (
        (_source, sys.version, [package.__version__ for package in (jax, jaxlib, np, scipy)]),
        (device.platform, device.device_kind, device.client.platform_version),
        ((device.memory_stats() or {}).get("bytes_limit"), _processor(), devices.cores()),
        (_setting_names(), call.settings, [os.environ.get(name) for name in _VARIABLES]),
        get_compile_options(1, 1).SerializeAsString(),  # the flags as XLA read them at its start
    )
    return hashlib.sha256(repr((surroundings, call.types, parts)).encode()).hexdigest()


def of_source(call: Call, options: Any, f: Any) -> str | None:
    """The key of a call that runs our source alone; None for any other, and for a closure."""
    if f.__module__ not in _modules or "<" in f.__qualname__ or not is_as_imported():
        return None
    try:
        arguments = _described((call.static, call.structure))
    except _Foreign:
        return None
    return _key(call, options, f.__module__, f.__qualname__, arguments)


def of_text(call: Call, options: Any, lowered: Any) -> str | None:
    """The key of a program that was lowered with all its arguments; None if its text is partial."""
    text = lowered.as_text()
    results = [(x.shape, x.dtype, x.weak_type) for x in jax.tree.leaves(lowered.out_info)]
    return None if _HIDDEN_CONSTANT in text else _key(call, options, text, results)
