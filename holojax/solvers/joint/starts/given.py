"""The start from a design that the user gives."""

import functools

import jax.numpy as jnp
from jax import Array

from holojax.kernels.lanes import grand_total, select, to_draws, total
from holojax.kernels.numerics import abs2, root
from holojax.runtime import programs
from holojax.solvers.formulation import kkt
from holojax.solvers.formulation.scaled import Scaled, design_lanes
from holojax.solvers.formulation.terms import Terms
from holojax.solvers.joint.refine import coordinates
from holojax.solvers.joint.refine.refinement import Starts, guarded
from holojax.solvers.joint.starts.base import noise

_FAINT = 1e-6
"""Where the refinement cannot take up a beam of 0, each starts with about this share or more."""


@functools.partial(programs.light, static_argnums=3)
def from_design(scaled: Scaled, w: Array, psi: Array, move_psi: bool) -> tuple[Starts, Array]:
    """A design `[D, ...]`, with the multipliers that hold it in place if it is optimal.

    Also the draws in which it has no gradient, since the objective is flat there or no receiver
    hears it. In the second case other beams take its place, and other settings too.
    """
    terms = Terms.of(guarded(scaled, move_psi))
    model, k, states = terms.model, terms.model.k, scaled.states
    if k + terms.energy_beams < scaled.beams:
        strongest = jnp.argsort(-abs2(w[..., k:]).sum(-2), -1)[..., None, : terms.energy_beams]
        w = jnp.concatenate([w[..., :k], jnp.take_along_axis(w[..., k:], strongest, -1)], -1)
    beams, psi = design_lanes(states, w, psi)
    other = noise(jnp.uint32(0), (beams.shape[0], beams.shape[1]), psi)
    is_heard = states.total(grand_total(model.received_power(beams, psi))) > 0
    if move_psi:
        psi = jnp.where((states.total(grand_total(model.channel(psi).abs2())) > 0)[None], psi, 0.5)
    if not model.structure.is_held:
        other, beams = model.structure.allowed(other), model.structure.allowed(beams)
        beams = select(is_heard, beams, model.at_full_power(beams * 0.0 + other, psi))
    if terms.keeps_every_beam and not model.structure.is_held:
        powers = total(beams.abs2())
        least = _FAINT * states.each(states.mean(total(powers)))
        beams += other * (root(least)[None] * (powers < least[None]))
    multipliers = kkt.estimate_multipliers(terms, beams, psi, move_psi=move_psi)
    at = coordinates.enter(terms, beams, psi)
    is_flat = ~is_heard | terms.objective.is_flat(terms.delivered(at.levels))
    return to_draws((at.point, multipliers), len(w), 1), scaled.live & is_flat
