"""Our compiled programs: compiled once, kept for later processes, and dropped to make room.

A kept program has one entry, under one key. It is compiled with every argument, read or not, so
its key need not say which of them it reads.
"""

import concurrent.futures
import contextlib
import copyreg
import functools
import gc
import os
import pickle
import re
import threading
import types
import warnings
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, TypeVar, cast

import jax
import numpy as np
from jax.experimental.layout import Layout
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.extend.backend import register_backend_cache
from jax.sharding import NamedSharding

from holojax.runtime import blocks, checks, devices, fingerprint, log, program_files
from holojax.runtime.fingerprint import Call

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

_MAPS, _MOST_MAPS = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
_FULL = 0.7
"""The share of the allowed maps at which programs are dropped."""
_DEBUGGING = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs")
_ARRAYS = (jax.Array, np.ndarray, np.generic, bool, int, float, complex)
_LIBRARY = re.compile(r'custom_call @"?([^\W_]*)')
_VECTOR_WIDTH, _WIDEST_BITS = "xla_cpu_prefer_vector_width", 512
_jits: list[Any] = []
_rehearsal = threading.local()

# jax 0.12 compares this constant by identity, but pickles a copy of it with a program's types.
# The results of a loaded program could then not be differentiated in.
copyreg.pickle(type(Layout.AUTO), lambda _: (getattr, (Layout, "AUTO")))


@functools.cache
def state() -> types.SimpleNamespace:
    """The executables in memory, and whether JAX holds a trace of our code with a name replaced."""
    return types.SimpleNamespace(executables={}, is_patched=False)


register_backend_cache(state, "holojax")  # so that `jax.clear_caches` forgets both


def compiler_options(*, quick: bool) -> dict[str, Any]:
    """XLA's usual effort on the CPU, or that which compiles twice as fast and runs 25% slower."""
    options: dict[str, Any] = {"xla_backend_optimization_level": 1 if quick else 3}
    if jax.__version__.startswith("0.10."):  # later versions refuse this option
        options["xla_cpu_use_fusion_emitters"] = not quick
    return options


def _tuning(device: Any) -> dict[str, Any]:
    """XLA keeps to vectors of 256 bits unless asked. Our lanes fill the widest that a CPU has."""
    if device.platform != "cpu" or _VECTOR_WIDTH in os.environ.get("XLA_FLAGS", ""):
        return {}
    return {_VECTOR_WIDTH: _WIDEST_BITS}


class _Job:
    """A program that is traced, and compiles once: in the first thread that asks for it."""

    def __init__(self, compile_: Callable[[], Any], out_info: Any) -> None:
        self.executable, self.out_info = None, out_info
        self._compile, self._lock = compile_, threading.Lock()

    def result(self) -> Any:
        with self._lock:
            self.executable = self.executable or self._compile()
        return self.executable

    def start(self) -> concurrent.futures.Future:
        pool = concurrent.futures.ThreadPoolExecutor(1)
        try:
            return pool.submit(devices.as_here(self.result))
        finally:
            pool.shutdown(wait=False)


def compiling_together(run: Callable[[], T]) -> T:
    """`run()`, whose programs compile side by side, since the compiler leaves cores idle.

    From the first one that must compile on, each is only traced, and returns zeros. `run` is then
    called again, so it must have no other effect.
    """
    if getattr(_rehearsal, "jobs", None) is not None or devices.cores() == 1:
        return run()
    jobs: list[concurrent.futures.Future] = []
    _rehearsal.jobs = jobs
    try:
        found = run()
    finally:
        _rehearsal.jobs = None
    for job in jobs:
        job.result()
    return run() if jobs else found


class Program:
    """`jax.jit`, with its executables kept between processes. Arguments go by position.

    A call that is traced, or spread over several devices, is left to `jax.jit`.
    """

    def __init__(
        self, f: Callable[..., Any], static_argnums: int | tuple[int, ...] = (), **options: Any
    ) -> None:
        @functools.wraps(f)
        def named(*args: Any) -> Any:  # it runs only while a new program is traced
            make_room()
            state().is_patched |= not fingerprint.is_as_imported()
            return f(*args)

        named.__name__ = named.__qualname__ = "holojax_" + f.__name__.strip("_<>")
        self._static = (static_argnums,) if isinstance(static_argnums, int) else static_argnums
        self._jit = jax.jit(named, static_argnums=self._static, keep_unused=True, **options)
        self._function, self._options = f, (self._static, options)
        self._locks: dict[Hashable, threading.Lock] = {}
        _jits.append(self._jit)

    def __call__(self, *args: Any) -> Any:
        dynamic, call = self._split(args)
        if call is None:
            return self._jit(*args)
        slot, loaded, jobs = (self, call), state().executables, getattr(_rehearsal, "jobs", None)
        if (found := loaded.get(slot)) is None:
            with self._locks.setdefault(slot, threading.Lock()):  # the first thread compiles it
                found = loaded[slot] = loaded.get(slot) or self._executable(args, call)
            self._locks.pop(slot, None)
        if isinstance(found, _Job) and jobs is not None and found.executable is None:
            jobs.append(found.start())
        elif isinstance(found, _Job):
            found = loaded[slot] = found.result()
        if jobs:
            place = devices.holder(dynamic)
            blanks = jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), found.out_info)
            return jax.device_put(blanks, place)
        return found(*dynamic)

    def bound(self, *args: Any) -> Callable[[Any], Any]:
        """It as a function of its last argument, for a loop on the host: no call looks it up."""
        self(*args)
        dynamic, call = self._split(args)
        if (found := state().executables.get((self, call))) is None:
            return functools.partial(self, *args[:-1])
        return functools.partial(found, *dynamic[:-1])

    def _split(self, args: tuple) -> tuple[tuple, Call | None]:
        dynamic = tuple(x for i, x in enumerate(args) if i not in self._static)
        leaves, structure = jax.tree.flatten((dynamic, {}))
        arrays, settings = [x for x in leaves if isinstance(x, jax.Array)], fingerprint.settings()
        if (
            checks.is_traced(arrays)
            or any(getattr(jax.config, name) for name in _DEBUGGING)
            or any(_is_on_a_mesh(x.sharding) for x in arrays)
            or not all(isinstance(x, _ARRAYS) for x in leaves)
            or not jax.sharding.get_abstract_mesh().empty
            or not blocks.is_eager(())
        ):
            return dynamic, None
        types = tuple(
            (t.shape, t.dtype, t.weak_type, getattr(x, "committed", False) and x.device)
            for x, t in zip(leaves, map(jax.typeof, leaves), strict=True)
        )
        static = tuple(x for i, x in enumerate(args) if i in self._static)
        device = devices.holder(arrays) or devices.current()
        return dynamic, Call(device, settings, static, structure, types)

    def _key(self, call: Call) -> str | None:
        is_patched = state().is_patched
        return None if is_patched else fingerprint.of_source(call, self._options, self._function)

    def _executable(self, args: tuple, call: Call) -> Any:
        lowered = functools.cache(lambda: self._jit.lower(*args))
        if not (place := program_files.folder()):
            return _Job(lambda: lowered().compile(_tuning(call.device)), lowered().out_info)
        # A user's classes may not pickle, so the structure of their results comes from the trace.
        key, results = self._key(call), None
        if key is None:
            key, results = fingerprint.of_text(call, self._options, lowered()), lowered().out_tree
        if key and (entry := program_files.read(place, key)):
            make_room()
            with contextlib.suppress(Exception):  # what JAX cannot load is compiled again
                return _load(entry, call, results)
        libraries = set(_LIBRARY.findall(lowered().as_text()))
        compile_ = functools.partial(
            self._compile, lowered(), args, call, place, key, results, libraries
        )
        return _Job(compile_, lowered().out_info)

    def _compile(
        self,
        lowered: Any,
        args: tuple,
        call: Call,
        place: Path,
        key: str | None,
        results: Any,
        libraries: set[str],
    ) -> Any:
        executable = lowered.compile(_tuning(call.device))
        if key and libraries <= {"lapack"}:  # no key covers a callback, or a user's own kernel
            with contextlib.suppress(Exception):  # not every device's programs can be written
                program, _, own = serialize(executable)  # which fails after its first run
                entry = pickle.dumps((program, own if results is None else None, bool(libraries)))
                # One from JAX's own cache is written without its kernels, as only a run shows.
                if jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
                    jax.device_get(_load(entry, call, results)(*self._split(args)[0]))
                program_files.write(place, key, entry)
        return executable


def _is_on_a_mesh(sharding: jax.sharding.Sharding) -> bool:
    return isinstance(sharding, NamedSharding) or sharding.num_devices > 1


def _load(entry: bytes, call: Call, results: Any) -> Any:
    program, own, uses_lapack = pickle.loads(entry)
    if uses_lapack:  # its kernels crash until JAX has lowered one of them
        with jax.default_device(call.device):  # for a GPU it would lower cuSOLVER's instead
            jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1, dtype=np.float32))
    results, where = own if results is None else results, (call.device.client, [call.device])
    with log.without_false_alarm():
        return deserialize_and_load(program, call.structure, results, *where)


def compiled(f: F, **options: Any) -> F:
    """A `Program` with the function's own signature."""
    return cast(F, Program(f, **options))


def light(f: F, static_argnums: int | tuple[int, ...] = ()) -> F:
    """`compiled`, for work that runs in far less time than it compiles.

    JAX takes compiler options only in the outermost `jit`, so a traced call goes without them.
    """
    usual = Program(f, static_argnums)
    quick = Program(f, static_argnums, compiler_options=compiler_options(quick=True))

    @functools.wraps(f)
    def call(*args: Any) -> Any:
        outermost = not checks.is_traced(args) and blocks.is_eager(())
        return (quick if outermost and devices.on_cpu() else usual)(*args)

    return cast(F, call)


def forget(kinds: list[type]) -> None:
    """Drop the programs whose arguments hold any of these classes of a user's, and every trace."""
    loaded = state().executables
    for slot in list(loaded):
        if set(kinds) & set(fingerprint.users_classes(slot[1].structure)):
            loaded.pop(slot, None)
    for program in _jits:
        program.clear_cache()


def is_full() -> bool:
    """Whether the process is running out of memory maps."""
    try:
        used, most = _MAPS.read_bytes().count(b"\n"), int(_MOST_MAPS.read_text())
    except (OSError, ValueError):  # not Linux
        return False
    return used > _FULL * most


def make_room() -> None:
    """Drop our compiled programs if the maps are running out. They compile again on demand.

    On the CPU a solver's program holds over a thousand maps, JAX keeps every program, and Linux
    allows a process 65,530 by default. So the fiftieth or so new shape would crash.
    """
    if not is_full():
        return
    state().executables.clear()
    for program in _jits:
        program.clear_cache()
    gc.collect()
    if is_full():
        warnings.warn(
            "compiled programs that are not holojax's hold most of the memory maps that Linux "
            "allows, so a later compile may crash; call jax.clear_caches()",
            stacklevel=2,
        )
