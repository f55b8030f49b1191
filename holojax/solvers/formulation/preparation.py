"""From a `Problem` to a `Scaled` one: a single batch axis, no NaN and no units."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from holojax.kernels.numerics import abs2, nonzero, over_any_batch, root
from holojax.kernels.states import States
from holojax.model.arrays import as_fields, changed, given
from holojax.model.batches import draws_shape, state_axis
from holojax.model.budgets import BUDGETS
from holojax.model.budgets.held import with_beams_held
from holojax.model.constraints.base import Cap
from holojax.model.coupling import GridCoupling, coupling_of
from holojax.model.derived import (
    at_variables,
    constraints_of,
    first_state,
    keeps_coupling,
    total_noise,
    values_of,
    with_coupling_matrix,
)
from holojax.model.designs import at_values
from holojax.model.goal import Goal
from holojax.model.metrics import element_weights, fold_coupling
from holojax.model.objectives.sum_rate import SumRate
from holojax.model.problem import Problem, channels
from holojax.model.responses import response_of
from holojax.model.surfaces.base import part_of
from holojax.model.surfaces.judged import transfer_matrix
from holojax.runtime import checks, programs
from holojax.runtime.limits import count_followed
from holojax.solvers.formulation.channel_error import ChannelError
from holojax.solvers.formulation.element import Element, is_finite
from holojax.solvers.formulation.scaled import Scaled, Task, Units, per_draw
from holojax.solvers.formulation.structure import Structure
from holojax.solvers.formulation.transfer import Transfer
from holojax.solvers.formulation.variables import Linked, Own, VariableModel

_SPARE = 0.5
"""Stands for an unusable entry. Every field's rule allows it."""
_LOOSEST_CAP = 1e30
"""Stands for a cap of inf, whose derivatives would be NaN."""
_PROBE_STEP = (5**0.5 - 1) / 2
"""From one setting to the next, in the design that gives a surface its scale."""


class Holds(NamedTuple):
    """Which of a given W and ψ are held, and whether the rest is a design to start from."""

    w: bool = False
    psi: bool = False
    has_init: bool = False


def flatten(x: Array, core: int, batch: tuple[int, ...]) -> Array:
    """Broadcast the axes before the last `core` to the batch, and merge them into one."""
    tail = x.shape[x.ndim - core :]
    return jnp.broadcast_to(x, batch + tail).reshape(math.prod(batch), *tail)


def sanitise(
    x: Array, core: int, wrong: Callable[[Array], Array] | None = None
) -> tuple[Array, Array]:
    """x with a spare value for its unusable entries, and which draws had none."""
    good = jnp.isfinite(x) if wrong is None else jnp.isfinite(x) & ~wrong(x)
    return jnp.where(good, x, _SPARE), good.all(tuple(range(-min(core, x.ndim), 0)))


@over_any_batch
def clean(
    problem: Problem, batch: tuple[int, ...], live: Array | None = None
) -> tuple[Problem, Array]:
    """The problem with one batch axis and no NaN, and which draws are valid.

    The coupling is folded into the channels, unless it is needed at every step.
    """
    problem, states = with_coupling_matrix(problem), state_axis(problem)
    if isinstance(coupling_of(problem), GridCoupling):  # first, as a solve that fails gives NaN
        problem = fold_coupling(problem, live)
    valid, fields = jnp.ones(batch + states, bool), {}
    for name, field, x in given(problem):
        if field.kind and issubclass(field.kind, Cap):
            x = jnp.minimum(x, _LOOSEST_CAP)
        if states and not field.by_state:
            x = jnp.where(x == field.first_state(x, keep=True), x, jnp.nan)
        fields[name], good = sanitise(x, field.core, field.rule[0] if field.rule else None)
        valid &= good
    problem = problem.replace(**as_fields(problem, fields))
    if not keeps_coupling(problem):
        problem = fold_coupling(problem)
    fields = {}
    for name, field, x in given(problem):
        if not field.is_hardware or x.ndim > field.core:
            shape = states + field.shape(problem.sizes)
            fields[name] = flatten(jnp.broadcast_to(x, batch + shape), len(shape), batch)
    valid = (valid.all(-1) if states else valid).ravel()
    return problem.replace(**as_fields(problem, fields)), valid


def _settings_like(problem: Problem) -> Array:
    return jnp.zeros_like(problem.power, shape=problem.settings)


def _typical(problem: Problem, count: int) -> Array:
    """`[1, count]`, shares of a range that have no pattern."""
    return jnp.asarray((np.arange(1, count + 1) * _PROBE_STEP) % 1, problem.power.dtype)[None]


def _transfer_at(problem: Problem, psi: Array | None) -> Array:
    """T of a cleaned problem's surface: at `psi`, or else at some typical settings."""
    problem = at_variables(problem)
    assert problem.surface is not None
    q = element_weights(problem, _typical(problem, problem.settings) if psi is None else psi)
    return transfer_matrix(problem.surface, q, problem.feed, problem.batch_shape)


def _rms(matrices: Array, states: States) -> Array:
    """Of the entries of each draw's matrices, or of the one that they share; 1 in place of 0."""
    entries = math.prod(matrices.shape[-2:])
    size = abs2(matrices.reshape(*matrices.shape[:-2], entries)).sum(-1)
    return nonzero(root(states.averaged(size) if size.ndim else size)) / entries**0.5


def _unit_hardware(
    problem: Problem, states: States, element: Element
) -> tuple[Array, Transfer | None, Array]:
    """The scaled Q and surface, and the entry of T that a scaled entry of 1 stands for."""
    feed = problem.feed
    if problem.surface is None:
        gain = _rms(feed, states)
        feed = feed / (per_draw(gain, feed) if gain.ndim else gain)
        return feed, None, gain if element.peak is None else gain * element.peak
    typical = _transfer_at(lax.stop_gradient(problem), None)
    gain = _rms(jnp.where(jnp.isfinite(typical), typical, 0), states)
    peak = jnp.ones_like(gain) * (1 if element.peak is None else element.peak)
    part = part_of(problem.surface).in_precision(gain)
    return feed, Transfer(part=part, peak=peak, gain=gain, settings=problem.settings), gain


def scale(problem: Problem, goal: Goal | None = None, held_w: Array | None = None) -> Scaled:
    """Divide the units out of a cleaned problem, at its variables' values."""
    whole, problem = problem, fold_coupling(at_variables(problem))
    budget, goal = BUDGETS[problem.power_limit], goal or Goal(SumRate())
    budget = budget if held_w is None else with_beams_held(budget)
    states, limits = States(*state_axis(problem)), first_state(problem)
    element = Element.of(
        response_of(problem.response), problem.relative_frequency, _settings_like(problem)
    )
    feed, surface, whole_gain = _unit_hardware(problem, states, element)
    beam = budget.beam_unit(root(budget.allowance * limits.power), whole_gain)
    amplitude, noise = (beam * whole_gain)[:, None], total_noise(problem)

    to_id = states.across(amplitude) / jnp.sqrt(noise)
    at_id = problem.h_id * to_id[..., None]
    others, g = problem.h_eh, problem.sizes["G"]
    if problem.h_probe is not None and ("signals" in goal.reads or not problem.sizes["K"] + g):
        others = jnp.concatenate([others, problem.h_probe], -2)
    norms = root(states.averaged(abs2(others).sum(-1)))
    others, reach = others / states.across(nonzero(norms))[..., None], norms[:, :g]
    others *= per_draw(amplitude > 0, others)
    unit = limits.efficiency * (amplitude * reach) ** 2
    # Any positive floor is out of reach without power or channel; so is one past the cap.
    floors = jnp.where(unit > 0, limits.harvest_floor / nonzero(unit), limits.harvest_floor > 0)
    units = Units(beam, unit, amplitude[:, 0] ** 2, limits.power, noise, None, limits.draw_values)
    if "signals" in goal.reads:
        heard = jnp.broadcast_to(states.across(amplitude * norms), others.shape[:-1])
        units = units._replace(signal=jnp.concatenate([jnp.sqrt(noise), heard], -1))
    users, rows = problem.sizes["K"] + g, at_id.shape[-2] + others.shape[-2]
    followed = count_followed(users, rows - users)
    to_others = jnp.broadcast_to(states.across((amplitude > 0) / nonzero(norms)), others.shape[:-1])
    scaled = Scaled(
        rows=jnp.concatenate([at_id, others], -2).conj(),
        feed=feed,
        weights=limits.weights,
        floors=floors,
        live=jnp.ones(len(floors), bool),
        budget=budget,
        units=units,
        objective=goal.objective,
        constraints=constraints_of(problem, beam.shape, budget) + goal.constraints,
        error=ChannelError.of(whole, states, units.radiated, reach),
        element=element,
        fed=None if budget.caps is None else jnp.ones_like(beam) / whole_gain**2,
        states=states,
        columns=problem.beams,
        surface=surface,
        structure=Structure.of(
            vars(problem)["beam_mask"],
            followed if followed < rows else None,
            is_held=held_w is not None,
        ),
        held_w=held_w,
        own=_own(whole, jnp.concatenate([to_id, to_others], -1)),
    )
    return scaled.replace(floors=jnp.minimum(floors, scaled.most_floor))


def _own(problem: Problem, factors: Array) -> Own | None:
    """Of a cleaned problem, whose channels the `factors` turn into scaled rows."""
    if (values := values_of(first_state(problem))) is None:
        return None
    own = Own(variables=problem.variables.replace(values=None), held=values)
    if problem.link is None or not own.count:
        return own
    h = jnp.concatenate(list(channels(problem).values()), -2)
    return own.replace(
        linked=Linked(link=problem.link, h=h, factors=factors, coupling=problem.coupling)
    )


def _at_typical_values(problem: Problem) -> Problem:
    """A cleaned problem, with values for its free variables that can give it a scale."""
    variables, draws = problem.variables, len(problem.h_id)
    shares = jnp.repeat(_typical(problem, len(variables.free)), draws, 0)
    held = None if variables.values is None else values_of(first_state(problem))
    problem = at_values(problem, variables.at_shares(shares, held))
    values = jnp.broadcast_to(values_of(problem), (*problem.batch_shape, len(variables.low)))  # type: ignore[arg-type]
    return changed(problem, {"variables.values": values})


def _with_free_variables(scaled: Scaled, problem: Problem, held_psi: Array | None) -> Scaled:
    """With the settings as data if they are held, and with each variable's unit."""
    assert scaled.own is not None
    own = scaled.own.replace(psi=held_psi)
    typical = jnp.repeat(_typical(problem, problem.settings), len(own.held), 0)
    model, psi = lax.stop_gradient((scaled.replace(own=own).model(), own.joined(typical, own.held)))
    assert isinstance(model, VariableModel)
    return scaled.replace(own=own.replace(unit=model.natural_units(psi.T).T))


def _without_nan_weights(
    problem: Problem, psi: Array | None, valid: Array
) -> tuple[Problem, Array | None, Array]:
    """A draw is invalid if its response is NaN at `psi`, or with no `psi` at any setting.

    It then borrows a sound draw's arguments, or NaN would reach the gradient in the response.
    """
    frequency = problem.relative_frequency
    if psi is None:
        sound = is_finite(response_of(problem.response), frequency, _settings_like(problem))
    else:
        sound = jnp.isfinite(element_weights(problem, psi)).reshape(len(psi), -1).all(1)
    valid &= sound
    donor = jnp.where(valid, jnp.arange(len(valid)), valid.argmax())
    frequency, psi = jax.tree.map(lambda x: x[donor], (frequency, psi))
    return problem.replace(relative_frequency=frequency), psi, valid


def _without_singular_draws(
    problem: Problem, psi: Array | None, valid: Array
) -> tuple[Problem, Array | None, Array]:
    """Likewise, a draw is invalid if its surface's T is not finite, and borrows a sound draw's."""
    transfer = _transfer_at(*lax.stop_gradient((problem, psi)))
    valid &= jnp.isfinite(transfer).reshape(len(valid), -1).all(1)
    donor = jnp.where(valid, jnp.arange(len(valid)), valid.argmax())
    arrays = [(n, f, x) for n, f, x in given(problem) if f.is_hardware or n.startswith("surface")]
    own = {name: x[donor] for name, field, x in arrays if x.ndim > field.core}
    return changed(problem, own), None if psi is None else psi[donor], valid


@functools.partial(programs.light, static_argnums=5)
def prepare(
    problem: Problem,
    w: Array | None,
    psi: Array | None,
    live: Array | None,
    goal: Goal | None,
    holds: Holds,
) -> Task:
    """With one batch axis: cleaned, scaled, and with only its valid draws `live`."""
    batch, states = draws_shape(problem, w, psi), state_axis(problem)
    problem, valid = clean(problem, batch, live)
    valid = valid if live is None else valid & live
    if psi is not None:
        psi, good = sanitise(flatten(psi, 1, batch), 1, checks.AMPLITUDE[0])
        valid &= good
    if w is not None:
        w, core = jnp.broadcast_to(w, batch + states + w.shape[-2:]), 2 + len(states)
        w, good = sanitise(flatten(w, core, batch), core)
        valid &= good
    values = values_of(first_state(problem)) if holds.has_init else None
    problem = problem if problem.variables is None else _at_typical_values(problem)
    if problem.settings and not isinstance(problem.response, str):
        problem, psi, valid = _without_nan_weights(problem, psi, valid)
    if problem.surface is not None:
        problem, psi, valid = _without_singular_draws(problem, psi, valid)
    scaled = scale(problem, goal, w if holds.w else None)
    # An SNR so large that its square overflows is as unusable as inf.
    valid &= jnp.isfinite(lax.stop_gradient(scaled.gains).sum(1) ** 2)
    scaled = scaled.replace(
        rows=jnp.where(per_draw(valid, scaled.rows), scaled.rows, 0),
        floors=jnp.where(valid[:, None], scaled.floors, 0),
    )
    w = scaled.scaled_beams(w) if w is not None and holds.has_init else None
    if scaled.free_variables:
        scaled = _with_free_variables(scaled, problem, psi if holds.psi else None)
        psi = scaled.own.joined(psi, values) if holds.has_init else None  # type: ignore[arg-type, union-attr]
    move_psi = not holds.psi or bool(scaled.free_variables)
    return Task(scaled=scaled.replace(live=valid), w=w, psi=psi, move_psi=move_psi, problem=problem)
