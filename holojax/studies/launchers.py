"""What SLURM or Open MPI tells a process through its environment: its run, and its GPUs."""

import os
import re
from typing import NamedTuple

_SLURM_PORTS = 2**12
_SLURM_VARIABLES = ("JOB_ID", "STEP_NODELIST", "NTASKS", "PROCID", "LOCALID")
"""What `srun` gives each task. A batch script has all but the step's nodes."""
_GPU_LISTS = ("CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES")
_MEMORY_VARIABLES = ("XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION")
_RESERVED = 0.75
"""The share of a GPU's memory that JAX takes at its start."""


def slurm_run() -> tuple[str, int, int]:
    """The coordinator, the processes and this one's number, as JAX would choose them."""
    env = os.environ
    if missing := _missing_from_slurm():
        raise ValueError(
            f"--slurm needs SLURM's environment, and SLURM_{missing[0]} is not set; start the "
            "command with srun, in a batch script too"
        )
    # JAX's own reading drops what follows a bracket, as in rack[1-2]-node[1-4].
    first = re.sub(r"\[(\d+)[^]]*]", r"\1", env["SLURM_STEP_NODELIST"]).partition(",")[0]
    derived = 2**16 - _SLURM_PORTS + int(env["SLURM_JOB_ID"]) % _SLURM_PORTS
    address = f"{first}:{env.get('JAX_COORDINATOR_PORT') or derived}"
    address = env.get("JAX_COORDINATOR_ADDRESS") or address
    return address, int(env["SLURM_NTASKS"]), int(env["SLURM_PROCID"])


class Gpus(NamedTuple):
    """A process's GPUs, numbered among those that it sees, and how many tasks use each.

    None leaves it all that it sees.
    """

    own: list[int] | None = None
    tasks: int = 1


def own_gpus() -> Gpus:
    """Tasks that see the same GPUs deal them out.

    JAX's own rule, the one GPU that is numbered as the task, leaves the others idle, and names one
    that is not there once SLURM binds tasks to GPUs.
    """
    env, (number, tasks) = os.environ, _place_on_node()
    if tasks == 1 or env.get("JAX_LOCAL_DEVICE_IDS"):  # JAX reads that itself
        return Gpus()
    on_node = int(env.get("SLURM_GPUS_ON_NODE") or 0)
    listed = next((env[name] for name in _GPU_LISTS if name in env), None)
    seen = on_node if listed is None else listed.count(",") + 1
    if not seen:  # nothing says how many there are
        return Gpus([number])
    if env.get("SLURM_GPUS_PER_TASK", "").rpartition(":")[2] == str(seen):
        return Gpus()
    sharing = -(-tasks * seen // max(on_node, seen))
    own = list(range(number % sharing % seen, seen, sharing))
    return Gpus(None if len(own) == seen else own, -(-sharing // seen))


def share_memory(tasks: int) -> None:
    """Before JAX starts: reserve only this task's part of a GPU, unless the user has chosen."""
    if tasks > 1 and not any(os.environ.get(name) for name in _MEMORY_VARIABLES):
        os.environ[_MEMORY_VARIABLES[0]] = f"{_RESERVED / tasks:.4f}"


def _missing_from_slurm() -> list[str]:
    return [name for name in _SLURM_VARIABLES if f"SLURM_{name}" not in os.environ]


def _place_on_node() -> tuple[int, int]:
    """This task's number on its node, and how many tasks that has."""
    env = os.environ
    # Inside a SLURM job, mpirun's processes inherit the variables of its one helper on each node.
    if "OMPI_COMM_WORLD_LOCAL_SIZE" in env:
        return int(env["OMPI_COMM_WORLD_LOCAL_RANK"]), int(env["OMPI_COMM_WORLD_LOCAL_SIZE"])
    if _missing_from_slurm():
        return 0, 1
    # 2(x3),1 stands for 2, 2, 2, 1.
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", env.get("SLURM_STEP_TASKS_PER_NODE", ""))
    counts = [int(count) for count, nodes in runs for _ in range(int(nodes or 1))]
    node = int(env.get("SLURM_NODEID", 0))
    tasks = counts[node] if node < len(counts) else int(env["SLURM_NTASKS"])
    return int(env["SLURM_LOCALID"]), tasks
