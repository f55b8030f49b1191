"""A compiled program as bytes, and back again on any device of the same kind."""

import copyreg
import io
import pickle
import re
from typing import Any

import jax
import numpy as np
from jax.experimental.layout import Layout
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.extend.backend import get_compile_options
from jaxlib import xla_client

from holojax.runtime import log

_LIBRARY = re.compile(r'custom_call @"?([^\W_]*)')
_OF_JAX = {"lapack", "cu", "cublas", "cusolver", "hip", "hipblas", "hipsolver"}
"""The libraries that come with JAX, by the first word of their kernels' names."""

# jax 0.12 compares this constant by identity, but pickles a copy of it with a program's types.
# The results of a loaded program could then not be differentiated in.
copyreg.pickle(type(Layout.AUTO), lambda _: (getattr, (Layout, "AUTO")))


def libraries(text: str) -> set[str]:
    """Those that a lowered program calls."""
    return set(_LIBRARY.findall(text))


def may_be_kept(called: set[str]) -> bool:
    """No key covers a callback, or a user's own kernel."""
    return called <= _OF_JAX


def as_bytes(executable: Any, device: Any, called: set[str], *, with_results: bool) -> bytes:
    """It fails after the program's first run. `with_results` adds the structure of those."""
    program, _, results = serialize(executable)
    return pickle.dumps((program, results if with_results else None, bool(called), device.id))


def load(entry: bytes, device: Any, arguments: Any, results: Any) -> Any:
    """The program on a device, from the structures of its arguments and of any `results`."""
    program, own, calls_libraries, made_on = pickle.loads(entry)
    if calls_libraries:  # LAPACK's kernels crash until JAX has lowered one of them
        with jax.default_device(device):
            jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1, dtype=np.float32))
    results = own if results is None else results
    with log.without_false_alarm():
        if made_on == device.id:
            return deserialize_and_load(program, arguments, results, device.client, [device])
        parts = _Elsewhere(program, device).load()
    # jax 0.12 puts a version first, and constants last.
    unloaded, types, no_kwargs, *constants = parts[isinstance(parts[0], int) :]
    constants, types = constants[0] if constants else [], arguments.unflatten(types)
    return jax.stages.Compiled(unloaded.load(), constants, types, results, no_kwargs=no_kwargs)


class _Elsewhere(pickle.Unpickler):
    """JAX's reader insists on the device that compiled. This moves a program as its cache does."""

    def __init__(self, program: bytes, device: Any) -> None:
        super().__init__(io.BytesIO(program))
        self._device = device

    def persistent_load(self, pid: Any) -> Any:
        device = self._device
        if pid[0] != "exec":
            return {"device": device, "client": device.client}[pid[0]]
        options = get_compile_options(1, 1, np.array([[device.id]]))
        found = device.client.deserialize_executable(
            pid[1], xla_client.DeviceList((device,)), options
        )
        if found.local_devices() != [device]:
            raise pickle.UnpicklingError(f"the program cannot move to {device}")
        return found
