"""Rates and powers of a design."""

import functools
import math

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from holojax.kernels.numerics import abs2, einsum, nonzero, root
from holojax.model import feasibility
from holojax.model.batches import (
    check_amplitudes,
    check_beams,
    design_blocks,
    design_of,
    draws_shape,
    state_axis,
)
from holojax.model.budgets import BUDGETS
from holojax.model.meshes import over_draws
from holojax.model.parts import NATS_PER_BIT, Delivered
from holojax.model.problem import (
    USUAL_OUTAGE,
    Problem,
    constraints_of,
    draws_last,
    first_state,
    total_noise,
)
from holojax.model.responses import response_of
from holojax.model.responses.amplitude import Amplitude
from holojax.model.responses.base import weights
from holojax.model.shapes import Amplitudes, Beams, FlagPerDraw, PerDraw, PerEhUser, PerIdUser
from holojax.model.solution import Solution
from holojax.runtime import blocks, programs
from holojax.runtime.pytree import Record
from holojax.text import summaries


class Evaluation(Record):
    """What a design achieves on some channels.

    Attributes:
        sinr: `[..., K]`, linear. With `shared_psi`, the one that would give the mean rate.
        rates: `[..., K]`, bit/s/Hz.
        sum_rate: `[...]`, weighted, in bit/s/Hz, whether or not the design is feasible.
        harvested: `[..., G]`, watts; as in `Solution`.
        floors_met: `[..., G]`, whether each harvesting user gets its floor; with `eh_error`,
            as often as `outage` asks.
        feed_power: `[...]`, ‖W‖² in watts.
        radiated_power: `[...]`, ‖ΨQW‖² in watts.
        feasible: `[...]`, whether every constraint of the problem holds.
        feed_powers: `[..., L]`, the watts on each feed.
    """

    sinr: PerIdUser
    rates: PerIdUser
    sum_rate: PerDraw
    harvested: PerEhUser
    floors_met: Bool[Array, "... G"]
    feed_power: PerDraw
    radiated_power: PerDraw
    feasible: FlagPerDraw
    feed_powers: Float[Array, "... L"] = None  # type: ignore[assignment]

    def __repr__(self) -> str:
        return summaries.fields(self)


def fold_coupling(problem: Problem) -> Problem:
    """The same problem with C_M moved into the channels: h ← C_Mᴴ h."""
    if problem.coupling is None:
        return problem
    h_id, h_eh = (
        einsum("...kn,...nm->...km", h.conj(), problem.coupling).conj()
        for h in (problem.h_id, problem.h_eh)
    )
    return problem.replace(h_id=h_id, h_eh=h_eh, coupling=None)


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


def _assured(problem: Problem, x: Array, y: Array) -> Array:
    """The power that a harvesting user gets with probability 1 - outage, at the least.

    The true ‖y‖ is at least its part along the given y, and that part is Gaussian. The states'
    deviations are added, which holds however their errors are correlated.
    """
    size = root(_over_states(problem, abs2(y).sum(-1)))
    spread = root(abs2(einsum("...nj,...gj->...gn", x, y.conj())).sum(-1))
    amplitude = size - _over_states(problem, error_margin(problem) * spread) / nonzero(size)
    return first_state(problem).efficiency * amplitude * jnp.abs(amplitude)


def _signal_and_interference(received: Array) -> tuple[Array, Array]:
    """Split the powers `[..., K, beams]` into each user's own beam and the rest."""
    own = jnp.eye(received.shape[-2], received.shape[-1], dtype=bool)
    return jnp.where(own, received, 0).sum(-1), jnp.where(own, 0, received).sum(-1)


def evaluate(problem: Problem, w: Beams | Solution, psi: Amplitudes | None = None) -> Evaluation:
    r"""The rates and powers of any design on any channels, as an `Evaluation`.

    Use it to judge a design from elsewhere, or one of ours on other channels. In the symbols of
    `Problem`, user k hears y_kj from beam j. Its signal to interference and noise ratio (SINR)
    gives it the rate log₂(1 + SINR_k), and harvesting user g collects E_g:

    .. math::
        y_{kj} = h_k^H C \Psi Q w_j, \quad
        \mathrm{SINR}_k = \frac{|y_{kk}|^2}{\sum_{j \ne k} {|y_{kj}|}^2 + \sigma_k^2}, \quad
        E_g = \zeta_g \sum_j {|y_{gj}|}^2.

    With `id_error`, error · ‖C Ψ Q w_j‖² is added to each |y_kj|².
    With `split_floor`, each information user splits off the least share that meets its floor.
    With `shared_psi`, w is `[..., S, L, K+G]`, and rates and powers are means over the states.

    Args:
        problem: the channels, powers and floors.
        w: `[..., L, K+G]`, the beams in √W, information beams first; or a `Solution`.
        psi: `[..., N]`, the settings in [0, 1], unless a `Solution` gives them.

    Example:
        >>> import numpy as np
        >>> import holojax as hj
        >>> problem = hj.Scenario(power="10mW").sample(0, 8)
        >>> got = hj.evaluate(problem, np.full((6, 4), 0.1 + 0j), np.ones(25))
        >>> got.rates.shape
        (8, 2)
        >>> print(f"{got.feed_power[0]:.2f} W", got.feasible.any())  # over the budget
        0.24 W False
    """
    if isinstance(w, Solution):
        beams, settings = design_of(problem, w)
        return evaluate(problem, beams, settings if psi is None else psi)
    if psi is None:
        raise TypeError("psi is missing: pass the beams and the amplitudes, or a Solution")
    w, psi = check_beams(problem, w), check_amplitudes(problem, psi)
    if 0 in draws_shape(problem, w, psi) or not blocks.is_eager((problem, w, psi)):
        return over_draws(_evaluate, problem, w, psi)
    k, g, n, feeds = problem.sizes.values()
    numbers = n * (k + g) * (k + g + feeds + (0 if problem.coupling is None else n))
    size = functools.partial(blocks.light_block, numbers * math.prod(state_axis(problem)))
    return design_blocks(lambda _, *part: _evaluate(*part[:3]), (), problem, w, psi, size)


@programs.light
def _evaluate(problem: Problem, w: Array, psi: Array) -> Evaluation:
    return evaluation_of(*measure(problem, w, psi))


def evaluation_of(got: Delivered, feasible: Array) -> Evaluation:
    lists = ("sinr", "rates", "harvested", "floors_met", "feed_powers")
    if got.has_states:
        got = got._replace(sinr=jnp.expm1(got.rates * NATS_PER_BIT))
    return Evaluation(
        **{name: jnp.moveaxis(getattr(got, name), 0, -1) for name in lists},
        sum_rate=(got.weights * got.rates).sum(0),
        feed_power=got.feed_powers.sum(0),
        radiated_power=got.radiated_power,
        feasible=feasible,
    )


def _over_states(problem: Problem, x: Array, core: int = 1) -> Array:
    """The mean over the states, if any, of an array with `core` axes after the batch."""
    return x.mean(-1 - core) if problem.shared_psi else x


def measure(problem: Problem, w: Array, psi: Array) -> tuple[Delivered, Array]:
    """What a design delivers, and whether it keeps every limit of the problem."""
    batch, states = draws_shape(problem, w, psi), state_axis(problem)
    coupling, problem = problem.coupling, fold_coupling(problem)
    mean, limits = functools.partial(_over_states, problem), first_state(problem)
    emitted = element_weights(problem, psi)[..., None] * einsum(
        "...nl,...lj->...nj", problem.feed, w
    )
    emitted = jnp.broadcast_to(emitted, batch + states + emitted.shape[-2:])
    at_id, at_eh = (
        einsum("...kn,...nj->...kj", h.conj(), emitted) for h in (problem.h_id, problem.h_eh)
    )
    noise = total_noise(problem)
    heard = abs2(at_id / jnp.sqrt(noise)[..., None])
    x = emitted if coupling is None else einsum("...nm,...mj->...nj", coupling, emitted)
    if problem.id_error is not None:
        heard += (problem.id_error / noise)[..., None] * abs2(x).sum(-2)[..., None, :]
    signal, interference = _signal_and_interference(heard)
    harvested = limits.efficiency * mean(abs2(at_eh).sum(-1))
    assured = harvested if problem.eh_error is None else _assured(problem, x, at_eh)
    slack, radiated = feasibility.tolerance(psi), mean(abs2(emitted).sum((-2, -1)), 0)
    lists = {
        "weights": limits.weights * jnp.ones_like(signal, shape=signal.shape[-1:]),
        "harvested": harvested,
        "assured": assured,
        "floors_met": feasibility.at_least(jnp.maximum(assured, 0), limits.harvest_floor, slack),
        "feed_powers": mean(abs2(w).sum(-1)),
        "received": mean((signal + interference) * noise),
    }
    lists = {name: draws_last(x, batch, x.shape[-1]) for name, x in lists.items()}
    by_state = {"sinr": signal / (1 + interference), "disturbance": (1 + interference) * noise}
    axes = range(1 + len(states))
    lists |= {n: jnp.moveaxis(x, [-1 - i for i in axes], axes) for n, x in by_state.items()}
    spent = BUDGETS[problem.power_limit].watts(lists["feed_powers"].sum(0), radiated)
    got = Delivered(**lists, rates=lists["sinr"], spent=spent, radiated_power=radiated)
    got = got.with_sinr(got.sinr)
    feasible = ((psi >= 0) & (psi <= 1)).all(-1) & feasibility.at_most(spent, limits.power, slack)
    constraints = constraints_of(problem, batch)
    for constraint in constraints:
        got = constraint.applied(got, searching=False)
    for constraint in constraints:
        feasible &= constraint.is_met(got).all(0)
    return got, feasible
