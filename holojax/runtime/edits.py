"""Following edits to users' code, as when a notebook's cell is run again.

A compiled program is found by the classes of its arguments, so it would not see a change in a value
or a helper that one of their methods reads. So each public call traces those methods alone, which
takes milliseconds. If they now compute something else, the programs that hold them are dropped.
"""

import hashlib
import threading
import weakref
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np

from holojax.runtime import checks, fingerprint, programs
from holojax.runtime.traced import Traced

_Probe = tuple[Callable[..., Any], Any, tuple]
"""A function, and the structure and the types of its arguments."""
_traces: weakref.WeakKeyDictionary[type, dict[Hashable, dict[_Probe, Hashable]]]
_traces = weakref.WeakKeyDictionary()
"""For each of a user's classes and each state of JAX's settings, what its probes last gave."""
_tracing, _lock = threading.local(), threading.RLock()


def notice(f: Callable[..., Any], record: Any, *arguments: Any) -> None:
    """Drop the programs that hold a user's `record`, if `f(record, *arguments)` has changed.

    Only the shapes and types of the arguments count, and they must not follow the batch's.
    """
    kinds = fingerprint.users_classes(jax.tree.structure(record))
    if not kinds or getattr(_tracing, "is_on", False):
        return
    leaves, structure = jax.tree.flatten((record, *arguments))
    try:
        probe = (f, structure, tuple((np.shape(x), jax.dtypes.result_type(x)) for x in leaves))
    except TypeError:  # no program takes such a field
        return
    with _lock:
        known = _traces.setdefault(kinds[0], {}).setdefault(fingerprint.settings(), {})
        # A new probe has nothing to be compared with, but may share programs with an earlier one.
        earlier = [] if probe in known else [each for each in known if each[0] is f][-1:]
        for each in (*earlier, probe):
            now = _traced(*each)
            if known.get(each, now) != now:
                programs.forget(kinds)
            known[each] = now


def _traced(f: Callable[..., Any], structure: Any, types: tuple) -> Hashable:
    arguments = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*each) for each in types])
    _tracing.is_on = True
    try:
        with jax.numpy_rank_promotion("allow"):
            traced = jax.make_jaxpr(lambda *x: f(*x))(*arguments)  # JAX remembers a trace of `f`
    except Exception as error:  # the call itself reports it, once no program answers in its place
        return type(error).__name__
    finally:
        _tracing.is_on = False
    if checks.is_traced(traced.consts):
        return object()
    return Traced(traced.jaxpr), *map(_digest, traced.consts)


def _digest(x: Any) -> bytes:
    is_key = isinstance(x, jax.Array) and jax.dtypes.issubdtype(x.dtype, jax.dtypes.prng_key)
    with jax.ensure_compile_time_eval():
        return hashlib.sha256(
            np.asarray(jax.random.key_data(x) if is_key else x).tobytes()
        ).digest()
