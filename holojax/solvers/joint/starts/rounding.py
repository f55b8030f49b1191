"""A start on a grid: the free design's best rounding, over a common turn of all its phases.

A turn of everything that the receivers hear changes no power, but it does change the rounding. To
first order the Lagrangian is Re⟨G, H⟩ for some G, so the grid's best |⟨G, H⟩| is sought. For each
turn, every element then has one best level. With one receiver and one feed that is the optimum.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.lanes import Cx, grand_total, select, to_draws
from holojax.kernels.loops import match_varying_axes
from holojax.kernels.turns import phasor
from holojax.runtime import programs
from holojax.solvers.formulation.scaled import Design, Scaled, design_lanes
from holojax.solvers.formulation.terms import Terms, with_objective
from holojax.solvers.joint.refine import coordinates
from holojax.solvers.joint.refine.coordinates import Snapshot
from holojax.solvers.joint.refine.refinement import Starts
from holojax.solvers.joint.starts import population
from holojax.solvers.joint.starts.base import Space
from holojax.solvers.joint.starts.codebook import Codebook

_TURNS = 128
"""Of the whole circle. The nearest loses at most (π / this)² of the power, which is 0.06%."""


@functools.partial(programs.light, static_argnums=2)
def turned_rounding(scaled: Scaled, free: Design, top: int) -> Starts:
    terms, space = Terms.of(scaled), Space.of(scaled, False, top)
    beams = free.w[..., : terms.model.k + terms.energy_beams]
    w, psi, multipliers = design_lanes(scaled.states, beams, free.psi, free.multipliers)
    at, model, element = coordinates.enter(terms, w, psi), terms.model, scaled.element
    w = model.at_full_power(w, psi)

    def lagrangian(y: Cx) -> Array:
        got = terms.delivered(terms.levels(y, w, psi, at.power, at.point.spent))
        return (with_objective(multipliers) * terms.rows_of(got, at.t)).sum()

    in_h = jax.grad(lagrangian)(at.y) @ w.H
    across = Cx(-in_h.im, in_h.re)
    pulls = [model.in_weights(psi, x) for x in (in_h, across)]
    pulls = [x if isinstance(x, Cx) else Cx(x, 0 * x) for x in pulls]
    codebook = Codebook(element if element.is_amplitude else element.on_grid(top, psi), None)

    def better(i: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        turn = phasor(i.astype(psi.dtype) / _TURNS)
        levels = population.exact(
            codebook.best(pulls[0] * turn.re + pulls[1] * turn.im, 0.0)[1], space
        )
        h = model.channel(levels)
        gain = model.states.total(
            grand_total(in_h.inner(h)) ** 2 + grand_total(across.inner(h)) ** 2
        )
        return select(gain > best[0], (gain, levels), best)

    first = match_varying_axes((0 * at.power, population.exact(psi, space)), scaled)
    levels = lax.fori_loop(0, _TURNS, better, first)[1]
    point = coordinates.enter(terms, _delivering(terms, at, levels), levels).point
    return to_draws((point, multipliers), len(free.psi), 1)


def _delivering(terms: Terms, at: Snapshot, psi: Array) -> Cx:
    """Beams with which the receivers hear at ψ what they hear at that design, whatever the cost."""
    model, (_, _, v, _), spent = terms.model.at(psi), at.point, at.point.spent
    steer, gram = model.steering(psi)
    wanted = at.y if v is None else at.y - model.channel(psi) @ v
    z = coordinates.least_norm(gram, wanted[: model.structure.followed])
    w = at.point._replace(z=z).beams(steer)
    return w if spent is None else w * model.states.each(jnp.sqrt(spent))
