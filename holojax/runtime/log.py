"""A false alarm in XLA's log.

On some processors jax 0.10 logs a risk of SIGILL for each program that it loads from the cache,
since it takes a hint for a feature. Failures still raise. Whoever sets `JAX_LOGGING_LEVEL` gets
every message.
"""

import contextlib
import os
import threading
from collections.abc import Iterator

import jax

_FATAL = 3
_lock = threading.Lock()


@contextlib.contextmanager
def without_false_alarm() -> Iterator[None]:
    """Hold XLA's log back while a program of ours is loaded."""
    chosen = jax.config.values["jax_logging_level"] not in (None, "NOTSET")
    if chosen or not jax.__version__.startswith("0.10."):
        yield
        return
    from jaxlib import utils  # type: ignore[attr-defined]

    usual = os.environ.get("TF_CPP_MIN_LOG_LEVEL", "")
    with _lock:
        utils.absl_set_min_log_level(_FATAL)
        try:
            yield
        finally:
            utils.absl_set_min_log_level(int(usual) if usual.isdecimal() else 0)
