"""What we ask of XLA on each kind of device. A user's own `XLA_FLAGS` have the last word."""

import os
import re
from typing import Any

import jax

_CPU = {"xla_cpu_prefer_vector_width": 512}
"""XLA keeps to vectors of 256 bits unless asked. Our lanes fill the widest that a CPU has."""
CUDA = {"xla_gpu_enable_command_buffer": "FUSION,CUBLAS,CUBLASLT,CUSTOM_CALL,CONDITIONAL,WHILE"}
"""With loops and branches in a command buffer too, none of them waits for the host. Not on ROCm,
where such a loop can crash (openxla/xla issue 46952)."""
_REFUSED = re.compile("While setting option|No such compile option")


def effort(*, quick: bool) -> dict[str, Any]:
    """XLA's usual effort on the CPU, or that which compiles twice as fast and runs 25% slower."""
    options: dict[str, Any] = {"xla_backend_optimization_level": 1 if quick else 3}
    if jax.__version__.startswith("0.10."):  # later versions refuse this option
        options["xla_cpu_use_fusion_emitters"] = not quick
    return options


def tuning(device: Any) -> dict[str, Any]:
    is_cuda = "cuda" in device.client.platform_version.lower()
    ours: dict[str, Any] = _CPU if device.platform == "cpu" else CUDA if is_cuda else {}
    return {name: x for name, x in ours.items() if name not in os.environ.get("XLA_FLAGS", "")}


def compile_for(lowered: Any, device: Any) -> Any:
    """With our `tuning`, unless this version of XLA refuses it."""
    try:
        return lowered.compile(tuning(device))
    except jax.errors.JaxRuntimeError as error:
        if not _REFUSED.search(str(error)):
            raise
    return lowered.compile({})
