"""Our compiled programs: compiled once, kept for later processes, and dropped to make room.

A kept program has one entry, under one key. It is compiled with every argument, read or not, so
its key need not say which of them it reads.
"""

import concurrent.futures
import contextlib
import functools
import gc
import threading
import types
import warnings
import weakref
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, TypeVar, cast

import jax
import numpy as np
from jax.extend.backend import register_backend_cache
from jax.sharding import NamedSharding

from holojax.runtime import (
    blocks,
    checks,
    compiler,
    devices,
    executables,
    fingerprint,
    program_files,
)
from holojax.runtime.fingerprint import Call

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

_MAPS, _MOST_MAPS = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
_FULL = 0.7
"""The share of the allowed maps at which programs are dropped."""
_DEBUGGING = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs")
_ARRAYS = (jax.Array, np.ndarray, np.generic, bool, int, float, complex)
_jits: list[Any] = []
_rehearsal = threading.local()


@functools.cache
def state() -> types.SimpleNamespace:
    """The executables in memory, the jobs that will keep theirs, by key, and whether JAX holds a
    trace of our code with a name replaced."""
    return types.SimpleNamespace(
        executables={}, jobs=weakref.WeakValueDictionary(), is_patched=False
    )


register_backend_cache(state, "holojax")  # so that `jax.clear_caches` forgets both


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
            alike = call.on_any_device()
            with self._locks.setdefault(alike, threading.Lock()):  # the first thread traces it
                found = loaded[slot] = loaded.get(slot) or self._executable(args, call)
            self._locks.pop(alike, None)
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
        arrays = [x for x in leaves if isinstance(x, jax.Array)]
        if (
            any(isinstance(x, jax.core.Tracer) for x in arrays)
            or any(getattr(jax.config, name) for name in _DEBUGGING)
            or any(map(_is_on_a_mesh, {x.sharding for x in arrays}))
            or not all(isinstance(x, _ARRAYS) for x in leaves)
            or not jax.sharding.get_abstract_mesh().empty
            or len(places := {x.device for x in arrays if x.committed}) > 1
            or not blocks.is_eager(())
        ):
            return dynamic, None
        types = tuple(map(_type_of, leaves))
        static = tuple(x for i, x in enumerate(args) if i in self._static)
        device = places.pop() if places else devices.current()
        return dynamic, Call(device, fingerprint.settings(), static, structure, types)

    def _key(self, call: Call) -> str | None:
        is_patched = state().is_patched
        return None if is_patched else fingerprint.of_source(call, self._options, self._function)

    def _executable(self, args: tuple, call: Call) -> Any:
        lowered = functools.cache(lambda: self._jit.lower(*args))
        key, results, device = None, None, call.device
        if (place := program_files.folder()) and (key := self._key(call)) is None:
            # A user's classes may not pickle, so their results' structure comes from the trace.
            key, results = fingerprint.of_text(call, self._options, lowered()), lowered().out_tree
        if not (place and key):
            return _Job(lambda: compiler.compile_for(lowered(), device), lowered().out_info)

        def kept() -> Any:
            if entry := program_files.read(place, key):
                make_room()
                with contextlib.suppress(Exception):  # what JAX cannot load is compiled again
                    return executables.load(entry, device, call.structure, results)
            return None

        def compile_and_keep(called: set[str]) -> Any:
            executable = compiler.compile_for(lowered(), device)
            if executables.may_be_kept(called):
                with contextlib.suppress(Exception):  # not every device's programs can be written
                    entry = executables.as_bytes(
                        executable, device, called, with_results=results is None
                    )
                    # One from JAX's own cache is written without its kernels, as only a run shows.
                    if jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
                        again = executables.load(entry, device, call.structure, results)
                        jax.device_get(again(*self._split(args)[0]))
                    program_files.write(place, key, entry)
            return executable

        def after(first: _Job) -> Any:
            first.result()
            return kept() or compiler.compile_for(lowered(), device)

        first = state().jobs.get(key)  # an equal device may be compiling it
        if found := kept():
            return found
        if first is not None:
            return _Job(functools.partial(after, first), first.out_info)
        called = executables.libraries(lowered().as_text())
        job = _Job(functools.partial(compile_and_keep, called), lowered().out_info)
        if executables.may_be_kept(called):
            state().jobs[key] = job
        return job


def _type_of(x: Any) -> tuple:
    kind = getattr(x, "aval", None) or jax.typeof(x)
    return kind.shape, kind.dtype, kind.weak_type, getattr(x, "committed", False)


def _is_on_a_mesh(sharding: jax.sharding.Sharding) -> bool:
    return isinstance(sharding, NamedSharding) or sharding.num_devices > 1


def compiled(f: F, **options: Any) -> F:
    """A `Program` with the function's own signature."""
    return cast(F, Program(f, **options))


def light(f: F, static_argnums: int | tuple[int, ...] = ()) -> F:
    """`compiled`, for work that runs in far less time than it compiles.

    JAX takes compiler options only in the outermost `jit`, so a traced call goes without them.
    """
    usual = Program(f, static_argnums)
    quick = Program(f, static_argnums, compiler_options=compiler.effort(quick=True))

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
