"""Several processes on one sweep, through `jax.distributed` and a shared folder.

The processes exchange no arrays. They only agree on the plan and wait for each other at the end,
through the coordinator's key-value store, so no other port is opened.
"""

import itertools
import json
import os
import socket
from collections.abc import Callable
from typing import Any

import jax

_A_MONTH_MS = 30 * 24 * 3600 * 1000
_SLURM_PORTS = 2**12
_meetings = itertools.count()


def connect(
    coordinator: str | None, processes: int | None, process_id: int | None, bind: str | None
) -> None:
    """Join a run. With nothing given, SLURM's environment describes it.

    A coordinator on loopback listens on loopback alone, unless `bind` says otherwise.
    """
    given = [x is not None for x in (coordinator, processes, process_id)]
    if any(given) and not all(given):
        raise ValueError("give all of --coordinator, --processes and --process-id, or --slurm")
    if coordinator is not None:
        host, _, port = coordinator.rpartition(":")
        if not (host and port.isdecimal() and 0 < int(port) < 2**16):
            raise ValueError(f"--coordinator must be HOST:PORT, got {coordinator!r}")
        if not 0 <= (process_id or 0) < (processes or 0):
            raise ValueError("--process-id must be from 0 to one less than --processes")
        if bind is None and (host in ("localhost", "[::1]") or host.startswith("127.")):
            bind = coordinator
    if (int(os.environ.get("SLURM_PROCID", 0)) if process_id is None else process_id) == 0:
        _check_free(bind or f"[::]:{(coordinator or _slurm_port()).rpartition(':')[2]}")
    # That service would swallow SIGTERM, which is how SLURM ends a job.
    jax.config.update("jax_enable_preemption_service", False)
    jax.config.update("jax_cpu_collectives_implementation", None)
    jax.distributed.initialize(
        coordinator,
        processes,
        process_id,
        coordinator_bind_address=bind,
        heartbeat_timeout_seconds=30,
    )


def _slurm_port() -> str:
    """The port that JAX derives from a job's number."""
    derived = 2**16 - _SLURM_PORTS + int(os.environ.get("SLURM_JOB_ID", 0)) % _SLURM_PORTS
    return os.environ.get("JAX_COORDINATOR_PORT") or str(derived)


def _check_free(address: str) -> None:
    """JAX crashes if the coordinator cannot listen, so try that first."""
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and int(port) < 2**16):
        raise ValueError(f"--bind must be HOST:PORT, got {address!r}")
    host = host.strip("[]")
    both = host == "::" and socket.has_dualstack_ipv6()
    host = "" if host == "::" else host
    family = socket.AF_INET6 if both or ":" in host else socket.AF_INET
    try:
        socket.create_server((host, int(port)), family=family, dualstack_ipv6=both).close()
    except OSError as error:
        raise ValueError(
            f"the coordinator cannot listen on {address}: {os.strerror(error.errno or 0)}; choose "
            "another port with --coordinator, or under SLURM with JAX_COORDINATOR_PORT"
        ) from None


def together(work: Callable[[], Any]) -> list[Any]:
    """Run `work` in every process, and return all their results. If one fails, all raise."""
    if jax.process_count() == 1:
        return [work()]
    from jax._src.distributed import global_state  # JAX has no public name for its client

    client: Any = global_state.client
    topic = f"holojax/{next(_meetings)}/"
    failure = None
    try:
        message = {"result": work()}
    except (OSError, ValueError, ImportError) as error:
        failure, message = error, {"error": str(error)}
    client.key_value_set(f"{topic}{jax.process_index()}", json.dumps(message))
    messages = [
        json.loads(client.blocking_key_value_get(f"{topic}{i}", _A_MONTH_MS))
        for i in range(jax.process_count())
    ]
    for i, message in enumerate(messages):
        if "error" in message:
            raise failure or ValueError(f"process {i}: {message['error']}")
    return [message["result"] for message in messages]
