"""Rates and powers of a design."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.kernels.numerics import abs2, einsum, over_any_batch, root
from holojax.model import feasibility
from holojax.model.batches import (
    draws_shape,
    state_axis,
)
from holojax.model.budgets import BUDGETS
from holojax.model.coupling import GridCoupling, coupling_of
from holojax.model.derived import (
    at_variables,
    constraints_of,
    first_state,
    has_error,
    total_noise,
    values_of,
)
from holojax.model.evaluation import Evaluation
from holojax.model.parts import LOSSES, NATS_PER_BIT, Delivered, delivered
from holojax.model.problem import USUAL_OUTAGE, Problem, channels
from holojax.model.responses import response_of
from holojax.model.responses.amplitude import Amplitude
from holojax.model.responses.base import weights
from holojax.model.surfaces.judged import emission


def fold_coupling(problem: Problem, live: Array | None = None) -> Problem:
    """The same problem with C_M moved into the channels: h ← C_Mᴴ h.

    Those of the draws that are not `live` `[D]` may be left out.
    """
    coupling, given = coupling_of(problem), channels(problem)
    if coupling is None:
        return problem
    if not isinstance(coupling, GridCoupling):
        folded = [einsum("...kn,...nm->...km", h.conj(), coupling).conj() for h in given.values()]
        return problem.replace(**dict(zip(given, folded, strict=True)), coupling=None)
    # All rows go through one solve, which then compiles once.
    ends = np.cumsum([math.prod(h.shape[:-1]) for h in given.values()])
    wanted = (h if live is None else jnp.where(live, h.T, 0).T for h in given.values())
    rows = jnp.concatenate([h.reshape(-1, h.shape[-1]) for h in wanted])
    parts = zip(given.items(), jnp.split(coupling.times(rows.conj()).conj(), ends), strict=False)
    return problem.replace(**{name: x.reshape(h.shape) for (name, h), x in parts}, coupling=None)


def element_weights(problem: Problem, psi: Array) -> Array:
    """q `[..., N]`; for amplitudes, ψ itself. Its batch broadcasts with the states."""
    response = response_of(problem.response)
    psi = psi[..., None, :] if problem.shared_psi else psi
    if type(response) is Amplitude:
        return psi
    return weights(response, psi, problem.relative_frequency)


def error_margin(problem: Problem) -> Array:
    """z √(error/2), with z the normal quantile of 1 - outage."""
    outage = USUAL_OUTAGE if problem.outage is None else problem.outage
    z = -jax.scipy.special.ndtri(jnp.asarray(outage, problem.power.dtype))
    return z * root(problem.eh_error / 2)


def draws_last_evaluation(got: Delivered, feasible: Array) -> Evaluation:
    """With None for what `got` lacks."""
    if got.has_states:
        got = got._replace(sinr=jnp.expm1(got.rates * NATS_PER_BIT))
    fields = {name: x for name, x in got._asdict().items() if name in Evaluation.__annotations__}
    fields["feed_power"] = None if got.feed_powers is None else got.feed_powers.sum(0)
    return Evaluation(**fields, sum_rate=(got.weights * got.rates).sum(0), feasible=feasible)


def evaluation_of(got: Delivered, feasible: Array) -> Evaluation:
    batch = list(range(feasible.ndim))
    last = [i - len(batch) for i in batch]
    return jax.tree.map(
        lambda x: jnp.moveaxis(x, last, batch), draws_last_evaluation(got, feasible)
    )


def _emission(
    problem: Problem, w: Array, q: Array, batch: tuple[int, ...]
) -> tuple[Array, Array, Array]:
    """T, X `[*batch, N, beams]`; and `[*batch, ...]` the radiated power, then any `LOSSES`."""
    if problem.surface is not None:
        return emission(problem.surface, q, problem.feed, w, batch)
    emitted = q[..., None] * einsum("...nl,...lj->...nj", problem.feed, w)
    emitted = jnp.broadcast_to(emitted, batch + emitted.shape[-2:])
    return q[..., None] * problem.feed, emitted, abs2(emitted).sum((-2, -1))[..., None]


@over_any_batch
def measure(problem: Problem, w: Array, psi: Array) -> tuple[Delivered, Array]:
    """What a design delivers, and whether it keeps every limit of the problem."""
    batch, states = draws_shape(problem, w, psi), state_axis(problem)
    coupling = problem.coupling if has_error(problem) else None
    problem, limits = fold_coupling(at_variables(problem)), first_state(problem)
    k, g = problem.sizes["K"], problem.sizes["G"]

    def mean(x: Array, core: int = 1) -> Array:
        return x.mean(-1 - core) if states else x

    def last(x: Array, *core: int) -> Array:
        """From `[..., *core]`."""
        axes = list(range(len(core)))
        return jnp.moveaxis(jnp.broadcast_to(x, batch + core), [i - len(core) for i in axes], axes)

    q, values = element_weights(problem, psi), values_of(limits)
    transfer, emitted, powers = _emission(problem, w, q, batch + states)
    parts = [einsum("...kn,...nj->...kj", h.conj(), emitted) for h in channels(problem).values()]
    noise, spread = total_noise(problem), None
    heard = abs2(parts[0] / jnp.sqrt(noise)[..., None])
    x = emitted if coupling is None else einsum("...nm,...mj->...nj", coupling, emitted)
    if problem.id_error is not None:
        heard += (problem.id_error / noise)[..., None] * abs2(x).sum(-2)[..., None, :]
    if problem.eh_error is not None:
        # The states' deviations are added, which holds however their errors are correlated.
        along = root(abs2(einsum("...nj,...gj->...gn", x, parts[1].conj())).sum(-1))
        spread = last(limits.efficiency * mean(error_margin(problem) * along), g)
    heard, noise = last(heard, *states, *heard.shape[-2:]), last(noise, *states, k)
    feeds = last(mean(abs2(w).sum(-1)), w.shape[-2])
    radiated, *losses = jnp.unstack(mean(powers), axis=-1)
    own = jnp.zeros(0, psi.dtype) if limits.draw_values is None else limits.draw_values
    amplitudes = {"signals": jnp.concatenate(parts, -2), "w": w, "emitted": emitted}
    amplitudes["transfer"] = transfer
    each_element = mean(abs2(emitted).sum(-1).mean(-1), 0)[..., None]
    unaimed = [each_element * mean(abs2(h).sum(-1)) for h in channels(problem).values()]
    got = delivered(
        jnp.moveaxis(heard, 0, 2) if states else heard,
        jnp.moveaxis(noise, 0, 1) if states else noise,
        last(limits.efficiency * mean(abs2(parts[1]).sum(-1)), g),
        spread,
        last(limits.harvest_floor, g),
        weights=last(limits.weights, k),
        spent=BUDGETS[problem.power_limit].watts(feeds.sum(0), radiated),
        unaimed={
            "signals": last(root(jnp.concatenate(unaimed, -1)), problem.receivers),
            "harvested": last(limits.efficiency * unaimed[1], g),
        }
        | (
            {}
            if values is None
            else {"variables": last(problem.variables.least_size, values.shape[-1])}
        ),
        feed_powers=feeds,
        radiated_power=radiated,
        **dict(zip(LOSSES, losses, strict=False)),
        psi=last(psi, psi.shape[-1]),
        q=last(q.astype(w.dtype), *states, q.shape[-1]),
        variables=None if values is None else last(values, values.shape[-1]),
        draw_values=last(own, own.shape[-1]),
        **{name: last(a, *states, *a.shape[-2:]) for name, a in amplitudes.items()},
    )
    feasible = feasibility.at_most(got.spent, limits.power, feasibility.tolerance(psi))
    feasible &= ((psi >= 0) & (psi <= 1)).all(-1) & ~jnp.isnan(radiated)
    if values is not None:
        feasible &= problem.variables.are_in_range(values)
    if problem.beam_mask is not None:
        feasible &= ((w == 0) | problem.beam_mask).all(tuple(range(-2 - len(states), 0)))
    constraints = constraints_of(problem, batch)
    for constraint in constraints:
        got = constraint.applied(got, searching=False)
    for constraint in constraints:
        feasible &= constraint.is_met(got).all(0)
    return got, feasible
