"""Several processes on one sweep, through `jax.distributed` and a shared folder.

The processes exchange no arrays. They only agree on the plan and wait for each other at the end,
through the coordinator's key-value store, so no other port is opened. A process that fails or
leaves says why in that store. One that is killed cannot, and JAX's heartbeat ends the others.
"""

import atexit
import contextlib
import itertools
import json
import os
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from os import _exit as exit_at_once  # public, despite its name
from typing import Any

import jax

from holojax.studies import launchers

_HEARTBEAT_SECONDS = 30
_GRACE_SECONDS = 20.0
"""How long after a failure a process may take to store its chunk and stop, before it is ended."""
_FIRST_PAUSE, _LONGEST_PAUSE = 0.01, 1.0
"""Seconds between looks at the store."""
_LONGEST_CAUSE = 2000
_LEFT = "holojax/left/"
_meetings = itertools.count()
_failed_elsewhere = threading.Event()


class _StopError(Exception):
    """Ends this process's work because another's failed."""


def connect(
    coordinator: str | None, processes: int | None, process_id: int | None, bind: str | None
) -> None:
    """Join a run. With nothing given, SLURM's environment describes it.

    A coordinator on loopback listens on loopback alone, unless `bind` says otherwise.
    """
    given = [x is not None for x in (coordinator, processes, process_id)]
    if any(given) and not all(given):
        raise ValueError("give all of --coordinator, --processes and --process-id, or --slurm")
    source = "--coordinator"
    if coordinator is None:
        coordinator, processes, process_id = launchers.slurm_run()
        source = "SLURM's coordinator, or JAX_COORDINATOR_ADDRESS,"
    host, _, port = coordinator.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 2**16):
        raise ValueError(f"{source} must be HOST:PORT, got {coordinator!r}")
    if not 0 <= (process_id or 0) < (processes or 0):
        raise ValueError("--process-id must be from 0 to one less than --processes")
    on_loopback = host in ("localhost", "[::1]") or host.startswith("127.")
    usual = coordinator if on_loopback else f"[::]:{port}"
    bind = bind or os.environ.get("JAX_COORDINATOR_BIND_ADDRESS") or usual
    _run()  # if JAX has moved it, say so before any process waits
    if process_id == 0:
        _check_free(bind)
    # That service would swallow SIGTERM, which is how SLURM ends a job.
    jax.config.update("jax_enable_preemption_service", False)
    jax.config.update("jax_cpu_collectives_implementation", None)
    gpus = launchers.own_gpus()
    launchers.share_memory(gpus.tasks)
    jax.distributed.initialize(
        coordinator,
        processes,
        process_id,
        local_device_ids=gpus.own,
        cluster_detection_method="deactivate",
        coordinator_bind_address=bind,
        heartbeat_timeout_seconds=_HEARTBEAT_SECONDS,
    )
    together(jax.device_count)  # JAX waits for minutes if one process cannot start its devices


def _run() -> Any:
    """JAX's record of the run, with its client. It has no public name, so only hosts import it."""
    try:
        from jax._src.distributed import global_state
    except ImportError as error:
        raise ImportError(
            f"holojax cannot join several hosts with jax {jax.__version__}, which has moved its "
            "client; upgrade holojax, install an earlier jax, or run one process"
        ) from error
    return global_state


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
    """Run `work` in every process, and return all their results. If one fails, all raise.

    Long work calls `stop_if_failed` as it goes. If some process has still not stopped soon after a
    failure, each prints the cause and exits.
    """
    if _is_alone():
        return [work()]
    topic, failure = f"holojax/{next(_meetings)}/", None
    with _watching(topic):
        try:
            _post(topic, result=work())
        except _StopError:
            _post(topic)
        except BaseException as error:
            failure = error
            _post(topic, error=_cause(error))
        pause = _FIRST_PAUSE
        while len(messages := _messages(topic)) < _run().num_processes:
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)
    if cause := _first_failure(messages):
        raise failure or ValueError(cause)
    return [messages[i]["result"] for i in sorted(messages)]


def stop_if_failed() -> None:
    """Inside `together`, end the work if another process has failed."""
    if _failed_elsewhere.is_set():
        raise _StopError


@contextlib.contextmanager
def leaving_on_error() -> Iterator[None]:
    """Around a whole command: tell the other processes of an error, and do not linger after it."""
    try:
        yield
    except BaseException as error:
        if not _is_alone():
            _leave(error)
            # Python would wait for the chunks under way, and then JAX for every process.
            timer = threading.Timer(_GRACE_SECONDS, exit_at_once, [1])
            timer.daemon = True
            timer.start()
        raise


@atexit.register  # after JAX's own handler, so that it runs before that one waits for the others
def _leave(error: BaseException | None = None) -> None:
    """Tell those who wait for this process, now or later, that it will not come."""
    if not _is_alone():
        error = error or getattr(sys, "last_value", None)
        with contextlib.suppress(jax.errors.JaxRuntimeError):  # it has said so already
            _post(_LEFT, error=_cause(error) if error else "it exited; run the same program in all")


def _is_alone() -> bool:
    return not jax.distributed.is_initialized() or _run().num_processes == 1


def _cause(error: BaseException) -> str:
    if isinstance(error, OSError | ValueError | ImportError) and str(error):
        return str(error)[:_LONGEST_CAUSE]
    return f"{type(error).__name__}: {error}".removesuffix(": ")[:_LONGEST_CAUSE]


def _post(topic: str, **message: Any) -> None:
    _run().client.key_value_set(f"{topic}{_run().process_id}", json.dumps(message))


def _messages(topic: str) -> dict[int, dict[str, Any]]:
    """What each process has said at a meeting, or else on leaving."""
    client = _run().client
    pairs = client.key_value_dir_get(_LEFT) + client.key_value_dir_get(topic)
    return {int(key.rpartition("/")[2]): json.loads(text) for key, text in pairs}


def _first_failure(messages: dict[int, dict[str, Any]]) -> str | None:
    failed = (i for i in sorted(messages) if "error" in messages[i])
    return next((f"process {i}: {messages[i]['error']}" for i in failed), None)


@contextlib.contextmanager
def _watching(topic: str) -> Iterator[None]:
    """Look out for a failure on a thread, since nothing can interrupt a compiled call."""
    over = threading.Event()

    def watch() -> None:
        while not over.wait(_LONGEST_PAUSE):
            if cause := _first_failure(_messages(topic)):
                _failed_elsewhere.set()
                # The coordinator goes last, or JAX would abort the others before they speak.
                if not over.wait(_GRACE_SECONDS + 2 * _LONGEST_PAUSE * (not _run().process_id)):
                    message = f"holojax: {cause}; finished chunks are kept, so run it again"
                    print(message, file=sys.__stderr__, flush=True)
                    exit_at_once(1)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        over.set()
        watcher.join()
        _failed_elsewhere.clear()
