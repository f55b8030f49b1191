"""Our methods by name."""

from holojax.solvers.alternating.admm import Admm
from holojax.solvers.alternating.socp import Socp
from holojax.solvers.joint.solver import Joint
from holojax.solvers.method import Method, Solver
from holojax.solvers.slsqp.solver import Slsqp
from holojax.text.words import known

METHODS: dict[str, type[Solver]] = {"joint": Joint, "admm": Admm, "socp": Socp, "slsqp": Slsqp}


def built_in(name: str) -> Solver:
    return METHODS[known(name, METHODS, "method")]()


def as_method(method: Method | str) -> Method:
    if isinstance(method, type):
        raise TypeError(f"method must be an instance: write {method.__name__}()")
    if not isinstance(method, Method | str):
        raise TypeError(
            "method must be Joint(), Admm(), Socp(), Slsqp(), one of their names, or an instance "
            f"of your own subclass of Method, got {method!r}"
        )
    return method if isinstance(method, Method) else built_in(method)
