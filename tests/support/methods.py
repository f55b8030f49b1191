"""A method with no search, and a count of what is compiled."""

import contextlib

import jax

import holojax as hj
from holojax.runtime import programs


class Given(hj.Method):
    def __init__(self, *answer):
        self.answer = answer

    def design(self, problem, key, **options):
        return self.answer


@contextlib.contextmanager
def compiled():
    """The names of the programs that are built meanwhile, or loaded from disk."""
    names, before = [], set(programs.state().executables)

    def listen(event, _, fun_name=None, **__):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    names += [p._function.__name__ for p, _ in programs.state().executables.keys() - before]
