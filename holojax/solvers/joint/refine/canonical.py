"""The one design that `Joint` reports among its equivalents."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from holojax.kernels.lanes import Cx, select, total
from holojax.kernels.numerics import by_precision, nonzero
from holojax.solvers.formulation.terms import Terms
from holojax.solvers.joint.refine.coordinates import Point

# A pair of constants holds the values for float64 and for float32.
_NO_PHASE = (1e-24, 1e-12)
"""A received power below this has no phase worth fixing."""
_DEAD_BEAM = (1e-16, 1e-9)
"""A beam with less of the power is what convergence leaves of 0. More would lose a weak user."""
_ROUNDING_ALLOWANCE = 16
"""The reported design spends so many eps less than the budget, and so never more."""


def design(terms: Terms, point: Point, *, move_psi: bool) -> tuple[Cx, Array]:
    """The beams that were searched, and ψ.

    Unless a part reads the amplitudes, no power goes to a beam that has died, each information
    user hears its own beam real and positive, and any other beam has a real, positive first entry.
    Where only the shape of ψ counts, its largest entry is 1. A periodic ψ lies in its first period.
    """
    model, psi, states = terms.model, point.psi, terms.model.states
    w = point.beams(model.steering(psi)[0])
    if terms.scale_free and move_psi:
        top = nonzero(psi.max(0))
        psi = jnp.where(psi == top[None], 1, psi / top[None])
    if np.any(model.periodic) and move_psi:
        psi -= jnp.floor(psi) * model.periodic
    if model.structure.is_held:
        return model.held_w, psi
    if not terms.reads_amplitudes:  # there the faintest beam can count, as in a Fisher matrix
        power = total(w.abs2())
        whole = states.each(states.mean(total(power)))
        w = w * (power > by_precision(psi, *_DEAD_BEAM) * whole[None])
    size = states.each(nonzero(model.power(w, psi)))
    size *= 1 + _ROUNDING_ALLOWANCE * jnp.finfo(psi.dtype).eps
    size = size if point.spent is None else size / states.each(point.spent)
    if terms.reads_amplitudes:
        return w * lax.rsqrt(size), psi
    own = (model.channel(psi)[: model.k].T * w[:, : model.k]).sum()
    own = own.map(lambda a: jnp.pad(a, ((0, w.shape[1] - model.k), (0, 0))))
    tiny = by_precision(psi, *_NO_PHASE)
    anchor = select(own.abs2() > tiny, own, w[0])
    anchor = select(anchor.abs2() > tiny, anchor, Cx(jnp.ones_like(own.re), jnp.zeros_like(own.re)))
    return w * (anchor.conj() * lax.rsqrt(anchor.abs2() * size[None])), psi
