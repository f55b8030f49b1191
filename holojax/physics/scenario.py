"""The physical set-up, and the `Problem`s drawn from it."""

import functools
import inspect
import math
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Complex, Float, Real

from holojax.kernels.numerics import abs2, einsum, over_any_batch, root, times
from holojax.model.batches import state_axis
from holojax.model.problem import Problem
from holojax.model.shapes import Index
from holojax.physics import band, channels, replaced, settings, surface, targets
from holojax.physics.hardware import Hardware, without_channels
from holojax.physics.names import ours, take
from holojax.physics.parameters import SETTINGS
from holojax.physics.surfaces import antenna
from holojax.runtime import blocks, checks, devices, limits, programs

_POSITION, _SCATTERING, _ERROR = range(3)
_PATH_GAINS, _PATH_DELAYS, _FADINGS, _TARGETS = (n << 16 for n in (1, 2, 3, 4))
"""Where further random streams of a draw begin, clear of the three that each user has."""
_NUMBERS_PER_ENTRY = 8
"""What a channel's entry counts for in a block's size. More repeats `correlated`'s O(N³)."""


class Scenario(Hardware):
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
        key, index = self._request(key, draws, first)
        calls: tuple[Any, ...] = (
            lambda: without_channels(self),
            lambda: _for_draws(_channels, self, key, index),
        )
        together = blocks.is_eager((self, key, index)) and not checks.is_traced(self)
        problem, (h_id, h_eh) = devices.side_by_side(*calls) if together else [f() for f in calls]
        problem.settle(h_id=h_id, h_eh=h_eh)
        if ours(self).target_count:
            problem.settle(**_for_draws(_probes, self, key, index))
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

    def channels(
        self, key: Array, positions: Float[Array, "users 2"]
    ) -> Complex[Array, "... users N"]:
        """One draw's channels, information users first: Rician fading with path loss.

        Replace it, in JAX, for a model of your own; `sample` maps it over the draws. With
        several `subcarriers` it gives `[S, K+G, N]`, at `relative_frequencies()`.

        Args:
            key: this draw's own random key.
            positions: where the K+G users stand, as in `user_positions`.
        """
        scattered = _gaussians(self, key, _SCATTERING)
        if ours(self).shared_psi:
            turns = jnp.asarray(band.offsets(self) * ours(self).delay_spread)
            keys = (_user_keys(self, key, purpose) for purpose in (_PATH_GAINS, _PATH_DELAYS))
            scattered = jax.vmap(band.scattered_over, (None, 0, 0, 0), 1)(turns, scattered, *keys)
        scattered = _correlated(self, scattered)
        fading = channels.rician(_direct(self, positions), scattered, self.rician_factor)
        return times(fading, _path_amplitudes(self, positions))

    def user_positions(
        self, key: Array | int, draws: int | None = None, *, first: Index = 0
    ) -> Float[Array, "... users 2"]:
        """The ground positions (ahead, across) in `sample`, in metres."""
        return _for_draws(_positions, self, *self._request(key, draws, first))

    def target_positions(
        self, key: Array | int, draws: int | None = None, *, first: Index = 0
    ) -> Float[Array, "... targets 2"]:
        """Those of the targets in `sample`, likewise. A direction is a point 1 m away."""
        return _for_draws(_target_positions, self, *self._request(key, draws, first))

    def steering(self, positions: Real[ArrayLike, "... 2"]) -> Complex[Array, "... N"]:
        """The direct-path channel at ground positions and the carrier, without path loss."""
        elements = surface.element_positions(*self.elements, self.pitch)
        offsets = self._offsets(jnp.asarray(positions, float)) / self.wavelength
        return channels.line_of_sight(elements, offsets, near_field=self.near_field)

    def _request(self, key: Any, draws: int | None, first: Any) -> tuple[Array, Any]:
        """The key, and the numbers of the draws."""
        replaced.notice_edits(self)
        key, xp = checks.random_key(key), jnp if checks.is_traced(first) else np
        first = xp.asarray(checks.require("first", first, checks.NON_NEGATIVE), np.uint32)
        if draws is None:
            return key, first
        draws = checks.count("draws", draws, 1)
        needed = 16 * ours(self).subcarriers * math.prod(self.elements) * ours(self).receivers
        most, remedy = limits.ARRAY_BYTES // needed, "sample in parts with first=, or use a sweep"
        remedy = "use fewer subcarriers, " * ours(self).shared_psi + remedy
        limits.refuse_past("draws", draws, most, needed * draws, remedy)
        limits.require_memory(f"draws: {draws:,} at once", 2 * needed * draws, remedy)
        return key, first + xp.arange(draws, dtype=np.uint32)

    def _offsets(self, positions: Array) -> Array:
        drop = jnp.full((*positions.shape[:-1], 1), self.user_height - self.surface_height)
        return jnp.concatenate([positions, drop], -1)


Scenario.__doc__ = "\n\n".join(
    map(inspect.cleandoc, (Scenario.__doc__ or "", settings.attributes(SETTINGS)))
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


def _user_keys(s: Scenario, key: Array, purpose: int) -> Array:
    """`[K+G]` keys from a draw's. A user keeps its key when other users are added."""
    users = [2 * k for k in range(s.id_users)] + [2 * g + 1 for g in range(s.eh_users)]
    streams = 3 * jnp.asarray(users, jnp.uint32) + purpose
    return jax.vmap(jax.random.fold_in, (None, 0))(key, streams)


def _states(s: Scenario) -> tuple[int, ...]:
    return (ours(s).subcarriers,) * ours(s).shared_psi


def _gaussians(s: Scenario, key: Array, purpose: int, states: tuple[int, ...] = ()) -> Array:
    """`[*states, K+G, N]`."""
    shape = (*states, math.prod(s.elements))

    def of_user(own: Array) -> Array:
        return channels.gaussian(own, math.prod(shape)).reshape(shape)

    return jax.vmap(of_user, out_axes=-2)(_user_keys(s, key, purpose))


def _correlated(s: Scenario, scattered: Array) -> Array:
    """An antenna's scattering matches its mutual resistance, or silent currents would be heard."""
    if antenna.is_dense(s):
        factor = band.over(s, lambda at: channels.correlation_factor(antenna.resistance(at)))
        return einsum("...nm,...km->...kn", factor, scattered)
    if not s.correlated:
        return scattered
    correlation = channels.isotropic_correlation(surface.squared_distances(s.elements, s.pitch))
    return einsum("nm,...m->...n", channels.correlation_factor(correlation), scattered)


def _direct(s: Scenario, positions: Array) -> Array:
    if not ours(s).shared_psi:
        return s.steering(positions)
    return jax.vmap(lambda f: band.at_frequency(s, f).steering(positions))(
        ours(s).relative_frequencies()
    )


def _each_draw(f: Callable[[Array], Any], key: Array, index: Array) -> Any:
    """`f` of the key of each draw in `index`, which has one axis or none."""

    def one(i: Array) -> Any:
        return f(jax.random.fold_in(key, i))

    return jax.vmap(one)(index) if index.ndim else one(index)


def _place_users(s: Scenario, key: Array) -> Array:
    k, g = s.id_users, s.eh_users
    rings = jnp.concatenate([jnp.tile(s.id_distance, (k, 1)), jnp.tile(s.eh_distance, (g, 1))])
    place = jax.vmap(channels.place_user, (0, 0, None))
    positions = place(_user_keys(s, key, _POSITION), rings, s.sector)
    for users, fixed in ((slice(k), s.id_positions), (slice(k, None), s.eh_positions)):
        if fixed is not None:
            positions = positions.at[users].set(fixed)
    return positions


@programs.light
def _positions(s: Scenario, key: Array, index: Array) -> Array:
    return _each_draw(functools.partial(_place_users, s), key, index)


@programs.light
def _target_positions(s: Scenario, key: Array, index: Array) -> Array:
    return _each_draw(lambda k: targets.positions(s, jax.random.fold_in(k, _TARGETS)), key, index)


@programs.light
def _probes(s: Scenario, key: Array, index: Array) -> dict[str, Array]:
    over = ours(s).relative_frequencies() if ours(s).shared_psi else None
    return _each_draw(
        lambda k: targets.probes(s, jax.random.fold_in(k, _TARGETS), over), key, index
    )


@over_any_batch
def _path_amplitudes(s: Scenario, positions: Array) -> Array:
    """`[K+G, 1]`, the root of each user's mean channel power."""
    decodes = jnp.arange(s.id_users + s.eh_users) < s.id_users
    squared_distance = (s._offsets(positions) ** 2).sum(-1)
    exponent = jnp.where(decodes, s.id_exponent, s.eh_exponent)
    return (jnp.sqrt(s.path_gain) * squared_distance ** (-exponent / 4))[..., None]


def _for_draws(
    f: Callable[..., Any], s: Scenario, key: Array, index: Any, *arrays: Any, fadings: int = 1
) -> Any:
    """`f(s, key, index, *arrays)`; outside `jit`, in blocks. The arrays are channels."""
    if not blocks.is_eager((s, key, index, arrays)):
        return f(s, key, index, *arrays)
    own = {"index": blocks.Rows(index, ())}
    own |= {str(i): blocks.Rows(x, _states(s) + x.shape[-2:]) for i, x in enumerate(arrays)}
    numbers = _NUMBERS_PER_ENTRY * math.prod(s.elements) * ours(s).receivers
    numbers *= fadings * (ours(s).subcarriers + band.PATHS * ours(s).shared_psi)
    size = functools.partial(blocks.light_block, numbers)
    return blocks.run(lambda a, rows, _: f(*a, *rows.values()), (s, key), own, index.shape, size)


def _one_fading(s: Scenario, key: Array, positions: Array) -> Array:
    h = jnp.asarray(ours(s).channels(key, positions))
    shape = (*_states(s), s.id_users + s.eh_users, math.prod(s.elements))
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
    return _by_kind(s, _each_draw(lambda k: _one_fading(s, k, _place_users(s, k)), key, index))


@programs.light
def _other_fadings(s: Scenario, key: Array, index: Array, picks: Any) -> tuple[Array, Array]:
    def of_draw(own: Array) -> Array:
        positions = _place_users(s, own)

        def fading(number: Array, subcarrier: Array) -> Array:
            h = _one_fading(s, jax.random.fold_in(own, _FADINGS + number), positions)
            return h[subcarrier] if ours(s).shared_psi else h

        return jax.lax.map(lambda each: fading(*each), (jnp.arange(len(picks)), picks))

    return _by_kind(s, _each_draw(of_draw, key, index))


def other_fadings(
    s: Scenario, key: Any, draws: int, first: Any, picks: np.ndarray
) -> tuple[Array, Array]:
    """h_id and h_eh `[draws, len(picks), users, N]` at the positions that `sample` draws.

    Each fading is independent of that draw and of the others, and is seen on the subcarrier that
    `picks` names for it.
    """
    key, index = s._request(key, draws, first)
    return _for_draws(
        lambda s, k, i: _other_fadings(s, k, i, picks), s, key, index, fadings=len(picks)
    )


@programs.light
def _with_error(s: Scenario, key: Array, index: Array, h_id: Array, h_eh: Array) -> dict:
    """A user's own model has no known mean power, so each channel's RMS entry stands in."""
    error = root(jnp.asarray(s.channel_error)) * _each_draw(
        lambda own: _gaussians(s, own, _ERROR, _states(s)), key, index
    )
    h = jnp.concatenate([h_id, jnp.broadcast_to(h_eh, error[..., s.id_users :, :].shape)], -2)
    if type(s).channels is Scenario.channels and type(s).sample is Scenario.sample:
        amplitudes = _path_amplitudes(s, _positions(s, key, index))
        amplitudes = amplitudes[..., None, :, :] if ours(s).shared_psi else amplitudes
    else:
        amplitudes = root(abs2(h).mean(-1, keepdims=True))
    h, kept = h + error * amplitudes, 1 / (1 + s.channel_error)
    parts = {"h_id": h[..., : s.id_users, :], "h_eh": h[..., s.id_users :, :]}
    if ours(s).outage is None:
        return parts
    # The estimate is the truth plus error. Given it, the truth is a share of it, plus less error.
    variances = amplitudes[..., 0] ** 2 * (1 - kept)
    errors = {"id_error": variances[..., : s.id_users], "eh_error": variances[..., s.id_users :]}
    return {name: x * kept for name, x in parts.items()} | errors


def check_states(s: Scenario, problem: Problem) -> None:
    """Refuse what a user's `sample` or `estimate` gave, if it does not follow `subcarriers`."""
    if (found := state_axis(problem)) != _states(s):
        raise ValueError(
            f"subcarriers is {ours(s).subcarriers}, but {type(s).__name__} gives a problem with "
            f"{found[0] if found else 'no'} states; with several subcarriers its sample must set "
            "shared_psi=True and give channels [draws, S, K, N], and with one it must not"
        )


def with_error(s: Scenario, truth: Problem, key: Any, draws: int | None, first: Any) -> Problem:
    """The estimate of `truth`, which `s.sample(key, draws, first=first)` gave."""
    key, index = s._request(key, draws, first)
    if not isinstance(truth, Problem):
        raise TypeError(
            f"{type(s).__name__}.sample must return a Problem, got {type(truth).__name__}"
        )
    check_states(s, truth)
    elements, batch = math.prod(s.elements), index.shape + _states(s)
    wanted = [(*batch, s.id_users, elements), (s.eh_users, elements), s.feeds or elements]
    if [truth.h_id.shape, truth.h_eh.shape[-2:], truth.sizes["L"]] != wanted:
        raise ValueError(
            f"{type(s).__name__}.sample must follow draws, id_users, eh_users, elements and feeds: "
            f"h_id {wanted[0]}, h_eh [..., {s.eh_users}, {elements}] and L = {wanted[2]}; got "
            f"{truth.h_id.shape}, {truth.h_eh.shape} and {truth.sizes['L']}"
        )
    if not checks.is_traced(s.channel_error) and s.channel_error == 0:
        return truth
    estimate = _for_draws(_with_error, s, key, index, truth.h_id, truth.h_eh)
    return truth.replace(
        **estimate, outage=truth.outage if ours(s).outage is None else ours(s).outage
    )
