"""The physical set-up, and the `Problem`s drawn from it."""

import functools
import inspect
import math
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from holojax.kernels.numerics import abs2, root
from holojax.model.batches import state_axis
from holojax.model.problem import Problem
from holojax.model.shapes import Index
from holojax.physics import band, channels, estimation, replaced, sensing, users
from holojax.physics.antenna_arrays import WithArrays
from holojax.physics.declarations import section
from holojax.physics.draws import each_draw, for_draws, request
from holojax.physics.hardware import without_channels
from holojax.physics.names import ours, take
from holojax.physics.parameters import TOPICS
from holojax.runtime import blocks, checks, devices, programs


class Scenario(WithArrays):
    r"""A surface, its users and their channel statistics. The defaults are the paper's set-up.

    `sample` draws a `Problem` from it, with the channels `[draws, K, N]` of K information users
    and `[draws, G, N]` of G harvesting users, for N elements. At the distance d a channel is

    .. math::
        h = \sqrt{g_0 d^{-\alpha}}
        \left( \sqrt{\frac{\kappa}{1 + \kappa}} a + \sqrt{\frac{1}{1 + \kappa}} z \right),

    with the `path_gain` g₀, the path-loss exponent α and the `rician_factor` κ. The direct path a
    is `steering`, and the scattered part z has CN(0, 1) entries.

    Lengths on the surface are in wavelengths; everything else is SI, and no number is in dB. Each
    field is also a flag, with `-` for `_`, and Python takes the flag's text too: `"10dBm"`,
    `"8x8"`, `"[1,2]uW"`, `"60%"`, `"2.5mm"`, `"20-50m"`, `"3linear"`. In text, case, spaces and µ
    do not matter, so `MW` is a milliwatt. A bare number in text is refused where its unit would be
    unclear, and so is one that could be read in two ways, such as `10.000` draws. A switch is its
    flag alone. `frequency=28e9` sets the wavelength, `objective` may be your own `Objective`, and
    `response` a `Response` or the file of a measured one. `harvester` may be a pair of arrays, the
    RF and the DC watts of a measured curve, or its file.

    It is a JAX pytree: its floats can be traced and differentiated, and a new value does not
    recompile. For your own channel model, subclass it and replace `channels`, or all of `sample`.

    Example:
        >>> import holojax as hj
        >>> scenario = hj.Scenario(power="20dBm", harvest_floor="1uW")
        >>> print(f"{scenario.power:.1f} W", scenario.sample(0, 8).h_id.shape)
        0.1 W (8, 2, 25)
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "subcarriers" in cls.__annotations__ and not _draws_states(cls):
            take(cls, {"subcarriers"})

    def sample(self, key: Array | int, draws: int | None = None, *, first: Index = 0) -> Problem:
        """Draw users and channels. Draw i depends only on the key and i.

        With a nonlinear harvester the problem's `harvest_floor` is the RF power that yields the
        DC floor, so `harvested` is RF power too; `dc_power` converts it. Its `split_floor` is
        RF power with every harvester. Several `subcarriers` are the states of a problem with
        `shared_psi`, whose channels are `[draws, S, K, N]`.

        Args:
            key: a JAX random key, or a whole number as its seed.
            draws: the size of the batch, or None for one draw without a batch axis.
            first: the index of the first draw.
        """
        key, index = request(self, key, draws, first)
        calls: tuple[Any, ...] = (
            lambda: without_channels(self),
            lambda: for_draws(_channels, self, key, index),
        )
        together = blocks.is_eager((self, key, index)) and not checks.is_traced(self)
        problem, (h_id, h_eh) = devices.side_by_side(*calls) if together else [f() for f in calls]
        problem.settle(h_id=h_id, h_eh=h_eh)
        if ours(self).target_count:
            problem.settle(**for_draws(_probes, self, key, index))
        if ours(self).objective == "harvest" and self.harvester != "linear":
            warnings.warn(
                'objective "harvest" is the RF power that reaches the nonlinear harvesters; '
                '"dc_harvest" maximises what they give',
                stacklevel=2,
            )
        return problem

    def estimate(self, key: Array | int, draws: int | None = None, *, first: Index = 0) -> Problem:
        """The draws of `sample` as the transmitter knows them, with `channel_error` added.

        With an `outage`, the problem also tells of its error. Its channels are then the linear
        MMSE estimates, about which the truth scatters by `id_error` and `eh_error`.
        """
        return with_error(self, self.sample(key, draws, first=first), key, draws, first)

    def user_positions(
        self, key: Array | int, draws: int | None = None, *, first: Index = 0
    ) -> Float[Array, "... users 2"]:
        """The ground positions (ahead, across) in `sample`, in metres."""
        return for_draws(_positions, self, *request(self, key, draws, first))

    def target_positions(
        self, key: Array | int, draws: int | None = None, *, first: Index = 0
    ) -> Float[Array, "... targets 2"]:
        """Those of the targets in `sample`, likewise. A direction is a point 1 m away."""
        return for_draws(_target_positions, self, *request(self, key, draws, first))


Scenario.__doc__ = "\n\n".join(
    [inspect.cleandoc(Scenario.__doc__ or ""), *map(section, TOPICS, TOPICS.values())]
)


def _draws_states(kind: type[Scenario]) -> bool:
    """Whether a subclass's own `sample` or `channels` follows the `subcarriers` it declares."""
    try:
        s = kind()
        if kind.sample is not Scenario.sample:
            return s.sample(0, 1).shared_psi == ours(s).shared_psi
        h = jax.eval_shape(lambda: ours(s).channels(jax.random.key(0), s.user_positions(0)))
    except Exception:  # it cannot draw yet, so nothing says that the name is its own
        return True
    return h.ndim == 2 + ours(s).shared_psi


@programs.light
def _positions(s: Scenario, key: Array, index: Array) -> Array:
    return each_draw(functools.partial(users.place_users, s), key, index)


@programs.light
def _target_positions(s: Scenario, key: Array, index: Array) -> Array:
    return each_draw(
        lambda k: sensing.positions(s, jax.random.fold_in(k, users.TARGETS)), key, index
    )


@programs.light
def _probes(s: Scenario, key: Array, index: Array) -> dict[str, Array]:
    slopes = ours(s).probe_count > ours(s).target_count
    over = ours(s).relative_frequencies() if ours(s).shared_psi else None
    return each_draw(
        lambda k: sensing.probes(s, jax.random.fold_in(k, users.TARGETS), over, with_slopes=slopes),
        key,
        index,
    )


def _one_fading(s: Scenario, key: Array, positions: Array) -> Array:
    h = jnp.asarray(ours(s).channels(key, positions))
    shape = (*band.state_axis_of(s), s.id_users + s.eh_users, math.prod(s.elements))
    if h.shape != shape:
        hint = "; give a matrix for each of relative_frequencies(), or set subcarriers to 1"
        raise ValueError(
            f"{type(s).__name__}.channels must return shape [{'S, ' * ours(s).shared_psi}K+G, N] = "
            f"{shape}, one row per user with the information users first, got {h.shape}"
            + hint
            * ours(s).shared_psi
        )
    return h.astype(complex)


def _by_kind(s: Scenario, h: Array) -> tuple[Array, Array]:
    return h[..., : s.id_users, :], h[..., s.id_users :, :]


@programs.light
def _channels(s: Scenario, key: Array, index: Array) -> tuple[Array, Array]:
    return _by_kind(s, each_draw(lambda k: _one_fading(s, k, users.place_users(s, k)), key, index))


@programs.light
def _other_fadings(s: Scenario, key: Array, index: Array, picks: Any) -> tuple[Array, Array]:
    def of_draw(own: Array) -> Array:
        positions = users.place_users(s, own)

        def fading(number: Array, subcarrier: Array) -> Array:
            h = _one_fading(s, jax.random.fold_in(own, users.FADINGS + number), positions)
            return h[subcarrier] if ours(s).shared_psi else h

        return jax.lax.map(lambda each: fading(*each), (jnp.arange(len(picks)), picks))

    return _by_kind(s, each_draw(of_draw, key, index))


def other_fadings(
    s: Scenario, key: Any, draws: int, first: Any, picks: np.ndarray
) -> tuple[Array, Array]:
    """h_id and h_eh `[draws, len(picks), users, N]` at the positions that `sample` draws.

    Each fading is independent of that draw and of the others, and is seen on the subcarrier that
    `picks` names for it.
    """
    key, index = request(s, key, draws, first)
    return for_draws(
        lambda s, k, i: _other_fadings(s, k, i, picks), s, key, index, fadings=len(picks)
    )


@programs.light
def _with_error(s: Scenario, key: Array, index: Array, h_id: Array, h_eh: Array) -> dict:
    """A user's own model has no known mean power, so each channel's RMS entry stands in."""
    errors = each_draw(functools.partial(estimation.errors, s), key, index)
    h = jnp.concatenate([h_id, jnp.broadcast_to(h_eh, errors[..., s.id_users :, :].shape)], -2)
    if replaced.is_replaced(s, "channels") or replaced.is_replaced(s, "sample"):
        return estimation.estimated(s, h, errors, root(abs2(h).mean(-1, keepdims=True)))
    amplitudes = channels.path_amplitudes(s, _positions(s, key, index))
    amplitudes = amplitudes[..., None, :, :] if ours(s).shared_psi else amplitudes
    return estimation.estimated(s, h, errors, amplitudes)


def check_states(s: Scenario, problem: Problem) -> None:
    """Refuse what a user's `sample` or `estimate` gave, if it does not follow `subcarriers`."""
    if (found := state_axis(problem)) != band.state_axis_of(s):
        raise ValueError(
            f"subcarriers is {ours(s).subcarriers}, but {type(s).__name__} gives a problem with "
            f"{found[0] if found else 'no'} states; with several subcarriers its sample must set "
            "shared_psi=True and give channels [draws, S, K, N], and with one it must not"
        )


def with_error(s: Scenario, truth: Problem, key: Any, draws: int | None, first: Any) -> Problem:
    """The estimate of `truth`, which `s.sample(key, draws, first=first)` gave."""
    key, index = request(s, key, draws, first)
    if not isinstance(truth, Problem):
        raise TypeError(
            f"{type(s).__name__}.sample must return a Problem, got {type(truth).__name__}"
        )
    check_states(s, truth)
    elements, batch = math.prod(s.elements), index.shape + band.state_axis_of(s)
    wanted = [(*batch, s.id_users, elements), (s.eh_users, elements), s.feeds or elements]
    if [truth.h_id.shape, truth.h_eh.shape[-2:], truth.sizes["L"]] != wanted:
        raise ValueError(
            f"{type(s).__name__}.sample must follow draws, id_users, eh_users, elements and feeds: "
            f"h_id {wanted[0]}, h_eh [..., {s.eh_users}, {elements}] and L = {wanted[2]}; got "
            f"{truth.h_id.shape}, {truth.h_eh.shape} and {truth.sizes['L']}"
        )
    if not checks.is_traced(s.channel_error) and s.channel_error == 0:
        return truth
    estimate = for_draws(_with_error, s, key, index, truth.h_id, truth.h_eh)
    return truth.replace(
        **estimate, outage=truth.outage if ours(s).outage is None else ours(s).outage
    )
