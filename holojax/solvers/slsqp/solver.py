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
from holojax.solvers.slsqp.descent import Candidate, descend, with_less_power
from holojax.solvers.slsqp.program import Program

_USUAL_STARTS = 8
_MOST_UNKNOWNS = 4096
"""SLSQP holds dense matrices, so a step takes the cube of this. Here that is about a minute."""


class Slsqp(Solver):
    """An independent check of `Joint`: SciPy's sequential least-squares programming (SLSQP).

    It takes every problem with continuous settings. It reads the problem through the definitions
    that `evaluate` uses, with exact derivatives, and starts from Gaussian beams and uniform
    settings and variables. It shares no coordinates, start or tuning with `Joint`, so the two err
    differently.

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
        w, rest, move_psi = _given(task)
        seed, found = np.asarray(jax.random.key_data(task.key)).ravel(), []
        for i, is_wanted in enumerate(np.asarray(scaled.live & (scaled.units.budget > 0))):
            draw = problem.select(slice(i, i + 1))
            program = Program(draw, goal, move_w=scaled.held_w is None, move_psi=move_psi)
            x = program.packed(w[i], rest[i])
            best = (
                self._best(program, seed, x, task.w is not None)
                if is_wanted
                else Candidate(x, (False, 0))
            )
            found.append((*program.unpacked(best.x), best.steps))
        beams, rests, steps = map(np.array, zip(*found, strict=True))
        design = adopted(
            scaled,
            jnp.asarray(beams, scaled.rows.dtype),
            jnp.asarray(rests[:, rests.shape[1] - scaled.settings :], scaled.weights.dtype),
            task.move_psi,
        )
        return design.replace(iterations=jnp.asarray(steps, jnp.int32))

    def _best(self, program: Program, seed: np.ndarray, x: np.ndarray, is_start: bool) -> Candidate:
        """`x` has what is held, and if it `is_start` a whole design."""
        if (unknowns := program.moves.sum()) > _MOST_UNKNOWNS:
            raise ValueError(
                f"Slsqp takes at most {_MOST_UNKNOWNS:,} real unknowns, and a draw has "
                f"{unknowns:,}; check a problem with fewer elements, feeds, beams or states"
            )
        random = _random_designs(program, seed, x)
        count = self.starts or int(is_start) or _USUAL_STARTS
        starts = [x] * is_start + [next(random) for _ in range(count - is_start)]
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            runs = [descend(program, start, self.max_steps) for start in starts]
        return max(runs, key=Candidate.merit)


def _given(task: Task) -> tuple[np.ndarray, np.ndarray, bool]:
    """W in √W, and ψ with the variables' shares, with 0 for what is unknown; and if ψ moves."""
    scaled, problem = task.scaled, task.problem
    w = np.zeros((*scaled.rows.shape[:-2], problem.sizes["L"], problem.beams), complex)
    if scaled.held_w is not None:
        w += np.asarray(scaled.held_w)
    elif task.w is not None:
        w += np.asarray(scaled.beams_in_watts(task.w)) * (
            True if problem.beam_mask is None else problem.beam_mask
        )
    rest = np.zeros((len(w), scaled.settings)) if task.psi is None else np.asarray(task.psi, float)
    if scaled.own is None or scaled.own.psi is None:
        return w, rest, task.move_psi
    return w, np.hstack([scaled.own.psi, rest]), False


def _random_designs(program: Program, seed: np.ndarray, held: np.ndarray) -> Iterator[np.ndarray]:
    """Each spends the budget. All draws get the same numbers, so none depends on its batch."""
    rng = np.random.default_rng(seed)
    while True:
        w = rng.normal(size=(*program.beam_shape, 2)) @ [1, 1j]
        x = np.where(program.moves, program.packed(w, rng.random((~program.is_beam).sum())), held)
        spent = program.judged(x).spent
        yield with_less_power(program, x, spent if 0 < spent < np.inf else 1)
