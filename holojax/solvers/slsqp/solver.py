"""`Slsqp`: a general solver from plain random designs."""

import warnings
from collections.abc import Iterator
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from holojax.model.goal import Goal
from holojax.runtime import checks
from holojax.runtime.pytree import static
from holojax.solvers.formulation.scaled import Design, Task
from holojax.solvers.method import Solver, adopted
from holojax.solvers.slsqp.descent import Candidate, descend
from holojax.solvers.slsqp.program import Program

_USUAL_STARTS = 8
_MOST_UNKNOWNS = 4096
"""SLSQP holds dense matrices, so a step takes the cube of this. Here that is about a minute."""


class Slsqp(Solver):
    """An independent check of `Joint`: SciPy's sequential least-squares programming (SLSQP).

    It takes every problem with continuous settings. It reads the problem through the definitions
    that `evaluate` uses, with exact derivatives, and starts from Gaussian beams and uniform
    settings. It shares no coordinates, start or tuning with `Joint`, so the two err differently.

    It runs on the host, one draw at a time, and cannot be traced or differentiated. It takes
    about a second for a small draw, and a step costs the cube of the number of unknowns.

    Attributes:
        starts: how many runs each draw gets, of which the best counts: 8 by default. With `init`
            the given design is the first of them, and by default the only one.
        max_steps: the most steps of one run.
        tolerance: as in `Method`.

    Example:
        >>> import holojax as hj
        >>> problem = hj.Scenario().sample(0, 2)
        >>> best, check = hj.solve(problem), hj.solve(problem, hj.Slsqp(starts=2))
        >>> print((best.objective > 0.99 * check.objective).all())
        True
    """

    starts: int | None = static(default=None)
    max_steps: int = static(default=1500)
    on_host: ClassVar[bool] = True
    is_one_program: ClassVar[bool] = False
    general: ClassVar[bool] = True
    is_continuous: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.starts is not None:
            checks.count("starts", self.starts, 1, 1024)
        checks.count("max_steps", self.max_steps, 1)

    def search(self, task: Task) -> Design:
        scaled, problem = task.scaled, task.problem
        assert problem is not None
        goal = Goal(scaled.objective, tuple(c for c in scaled.constraints if c.limit is None))
        w = None if task.w is None else np.asarray(scaled.beams_in_watts(task.w), complex)
        psi = None if task.psi is None else np.asarray(task.psi, float)
        seed, found = np.asarray(jax.random.key_data(task.key)).ravel(), []
        for i, is_wanted in enumerate(np.asarray(scaled.live & (scaled.units.budget > 0))):
            program = Program(problem.select(slice(i, i + 1)), goal)
            given = (None if w is None else w[i], None if psi is None else psi[i])
            beams, settings = program.blank()
            idle = Candidate(beams, settings if given[1] is None else given[1], (False, 0))
            found.append(self._best(program, seed, *given, task.move_psi) if is_wanted else idle)
        beams, settings, _, steps = zip(*found, strict=True)
        design = adopted(
            scaled,
            jnp.asarray(np.array(beams), scaled.rows.dtype),
            jnp.asarray(np.array(settings), scaled.weights.dtype),
            task.move_psi,
        )
        return design.replace(iterations=jnp.asarray(np.array(steps), jnp.int32))

    def _best(
        self,
        program: Program,
        seed: np.ndarray,
        w: np.ndarray | None,
        psi: np.ndarray | None,
        move_psi: bool,
    ) -> Candidate:
        unknowns = 2 * np.prod(program.beam_shape) + program.settings * move_psi
        if unknowns > _MOST_UNKNOWNS:
            raise ValueError(
                f"Slsqp takes at most {_MOST_UNKNOWNS:,} real unknowns, and a draw has "
                f"{unknowns:,}; check a problem with fewer elements, feeds, beams or states"
            )
        given = [] if w is None or psi is None else [(w, psi)]
        random = _random_designs(program, seed, None if move_psi else psi)
        count = self.starts or len(given) or _USUAL_STARTS
        starts = given + [next(random) for _ in range(count - len(given))]
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            runs = [descend(program, *start, self.max_steps, move_psi=move_psi) for start in starts]
        return max(runs, key=lambda run: run.rank)


def _random_designs(
    program: Program, seed: np.ndarray, held: np.ndarray | None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each spends the budget. All draws get the same numbers, so none depends on its batch."""
    rng = np.random.default_rng(seed)
    while True:
        w, psi = rng.normal(size=(*program.beam_shape, 2)) @ [1, 1j], rng.random(program.settings)
        psi = psi if held is None else held
        spent = program.judged(w, psi).spent
        yield w / np.sqrt(spent if 0 < spent < np.inf else 1), psi
