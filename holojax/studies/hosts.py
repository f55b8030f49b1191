"""Several processes on one sweep, through `jax.distributed` and a shared folder.

The processes exchange no arrays. They only agree on the plan and wait for each other at the end,
through the coordinator's key-value store, so no other port is opened.
"""

import itertools
import json
from collections.abc import Callable
from typing import Any

import jax

_A_MONTH_MS = 30 * 24 * 3600 * 1000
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
        if not (host and port.isdecimal()):
            raise ValueError(f"--coordinator must be HOST:PORT, got {coordinator!r}")
        if not 0 <= (process_id or 0) < (processes or 0):
            raise ValueError("--process-id must be from 0 to one less than --processes")
        if bind is None and (host in ("localhost", "[::1]") or host.startswith("127.")):
            bind = coordinator
    jax.config.update("jax_cpu_collectives_implementation", None)
    jax.distributed.initialize(
        coordinator,
        processes,
        process_id,
        coordinator_bind_address=bind,
        heartbeat_timeout_seconds=30,
    )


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
