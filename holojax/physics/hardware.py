"""The part of a `Scenario` that no draw changes: waveguide, coupling and harvesters."""

import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Complex, Float, Real

from holojax.kernels import toeplitz
from holojax.kernels.numerics import root
from holojax.model.beam_mask import checked_mask
from holojax.model.coupling import GridCoupling, coupling_matrix
from holojax.model.problem import Problem, additions
from holojax.model.shapes import PerEhUser
from holojax.model.surfaces.base import part_of
from holojax.physics import band, coupling, goals, harvesters, replaced, surface, surfaces
from holojax.physics.names import ours
from holojax.physics.parameters import Parameters, with_ours
from holojax.physics.readers import LIGHT
from holojax.physics.settings import declared
from holojax.physics.surfaces import antenna, ports
from holojax.physics.waveguides import WAVEGUIDES, with_leakage
from holojax.runtime import checks, limits, programs

_FLOORS = ("harvest_floor", "split_floor")
"""The fields in watts of DC power."""
_SURFACES = ("strip_share", "layers", "network", "surface")
"""The fields that ask for another surface than the paper's."""


class Hardware(Parameters):
    """The base of `Scenario` that turns its fields into matrices and RF floors."""

    def __post_init__(self) -> None:
        super().__post_init__()
        band.check(self)
        placed = self.feed_positions is not None
        WAVEGUIDES[ours(self).waveguide].check(self.elements, self.feeds, placed=placed)
        if self.impedance is not None and self.coupling == "none":
            raise ValueError('impedance is given, but coupling is "none"; drop one of the two')
        surfaces.check(self)
        if ours(self).split_floor is not None:
            check_splitters_efficiency(self.efficiency, self.harvester)
        for name in _FLOORS:
            self._check_saturation(name, getattr(ours(self), name))
        self._check_targets()
        checked_mask(ours(self).beam_mask, self.feeds or ours(self).element_count, ours(self).beams)
        goals.objective_of(self), goals.constraints_of(self)  # which refuse what they cannot serve

    @property
    def shared_psi(self) -> bool:
        """Whether its problems have a state axis, which holds the subcarriers."""
        return ours(self).subcarriers > 1

    def relative_frequencies(self) -> Float[Array, " S"]:
        """Each subcarrier's frequency over the carrier's, from the lowest up."""
        return jnp.asarray(1 + band.offsets(self) * (self.wavelength / LIGHT))

    def element_positions(self) -> Float[Array, "N 2"]:
        """Across and up from the surface's centre, in wavelengths, in the order of the settings."""
        return surface.element_positions(*self.elements, self.pitch)

    def feed_layout(self) -> Float[Array, "L 2"]:
        """The feed positions in use, in wavelengths."""
        if self.feed_positions is not None:
            return jnp.asarray(self.feed_positions)
        if self.feeds is None:
            return surface.element_positions(*self.elements, self.pitch)
        return WAVEGUIDES[ours(self).waveguide].layout(self.elements, self.pitch, self.feeds)

    def feed_matrix(self) -> Complex[Array, "N L"]:
        """Q at the carrier."""
        if ports.is_asked(self):
            return ports.feed_matrix(self)
        if self.feeds is None:
            direct = jnp.eye(math.prod(self.elements), dtype=complex)
            return direct if ours(self).leakage is None else direct * root(ours(self).leakage)
        elements = surface.element_positions(*self.elements, self.pitch)
        gamma = self.attenuation + 2j * jnp.pi * self.refractive_index
        feed = WAVEGUIDES[ours(self).waveguide].matrix(
            self.elements, elements, self.feed_layout(), gamma
        )
        if antenna.is_asked(self):
            return feed * antenna.feed_factors(self)[None]
        return feed if ours(self).leakage is None else with_leakage(feed, ours(self).leakage)

    def impedance_matrix(self) -> Complex[Array, "N N"]:
        """Z_T, in ohms."""
        if self.impedance is not None:
            return jnp.asarray(self.impedance)
        limits.check_coupling_matrix(math.prod(self.elements))
        if self.coupling == "none":
            return self.antenna_impedance * jnp.eye(math.prod(self.elements))
        return toeplitz.dense(_impedance_by_offset(self))

    def coupling_matrix(self) -> Complex[Array, "N N"] | None:
        """C_M, or None without coupling, or where the surface holds the coupling itself."""
        replaced.notice_edits(self)
        return _coupling(self) if _is_coupled(self) else None

    def dc_power(self, harvested: Real[ArrayLike, "... G"]) -> PerEhUser:
        """The DC output in watts, from the `harvested` of this scenario's problems."""
        return harvesters.Harvester.of(self).output(jnp.asarray(harvested))

    def conventional(self, elements: Any = None) -> Self:
        """The fully digital half-wavelength array that fits the same aperture, uncoupled.

        It radiates what it is fed, whatever the surface's response, waveguide and leakage. The
        same key gives it the same users. Solve it with `fixed_psi` all ones, or study it with the
        scheme `conventional`.

        Args:
            elements: its rows and columns, in place of those that fit.
        """
        if elements is None:
            if checks.is_traced(self.pitch):
                raise TypeError("pitch sets the conventional array's size, so it cannot be traced")
            elements = [int(2 * (n - 1) * float(self.pitch) + 1e-6) + 1 for n in self.elements]
        return with_ours(
            self,
            elements=elements,
            pitch=0.5,
            feeds=None,
            feed_positions=None,
            feed_limit=None if ours(self).feed_limit is None else np.min(ours(self).feed_limit),
            coupling="none",
            impedance=None,
            response="amplitude",
            waveguide="plate",
            leakage=None,
            beam_mask=None,
            **{name: getattr(Parameters, name) for name in _SURFACES},
            power_limit="feed" if self.power_limit == "both" else self.power_limit,
        )

    def phased(self, elements: Any = None) -> Self:
        """The grid of `conventional` behind dividers and phase shifters, as the scheme `phased`.

        It has the surface's feeds, or one for each antenna if those are fewer, and it radiates
        what it is fed.

        Args:
            elements: its rows and columns, in place of those that fit.
        """
        return self._phase_shifters(elements, waveguide="subarrays", power_limit="feed")

    def hybrid(self, elements: Any = None) -> Self:
        """As `phased`, with a phase shifter from every feed to every antenna: the scheme `hybrid`.

        Its combiners lose power, so the budget limits what it radiates.

        Args:
            elements: its rows and columns, in place of those that fit.
        """
        return self._phase_shifters(elements, waveguide="connected", power_limit="radiated")

    def _phase_shifters(self, elements: Any, **fields: str) -> Self:
        array = self.conventional(elements)
        feeds = min(self.feeds or ours(array).element_count, ours(array).element_count)
        limit = ours(self).feed_limit if feeds == self.feeds else ours(array).feed_limit
        return with_ours(array, feeds=feeds, feed_limit=limit, response="phase", **fields)

    def _check_targets(self) -> None:
        if ours(self).targets is not None and ours(self).drawn_targets:
            raise ValueError("targets and drawn_targets both say where the targets are; keep one")
        # A subclass's own default for a limit on targets waits for them, as it may be older.
        asked = [
            n for n in goals.LIMITS if n in declared(type(self)) and getattr(self, n) is not None
        ]
        for name in asked + ['objective "crb"'] * (ours(self).objective == "crb"):
            if not ours(self).target_count:
                raise ValueError(f"{name} needs a target; give targets, or drawn_targets")
        if not self.id_users + self.eh_users + ours(self).target_count:
            raise ValueError("nobody listens; raise id_users or eh_users, or give targets")

    def _check_saturation(self, name: str, floor: Any) -> None:
        most = harvesters.Harvester.of(self).most
        if floor is None or checks.is_traced((floor, most)):
            return
        highest, is_named = np.max(floor, initial=0), isinstance(self.harvester, str)
        if highest > most or (highest == most and self.harvester == "logistic"):
            raise ValueError(
                f"{name} of {checks.digits(highest)} W is out of reach: the "
                f"{self.harvester if is_named else 'measured'} harvester's saturation is "
                f"{checks.digits(most)} W; lower the floor" + " or raise saturation" * is_named
            )


def check_splitters_efficiency(efficiency: Any, harvester: Any) -> None:
    """Information users harvest with the same circuit as the others, so there must be just one."""
    if np.ndim(efficiency) and harvester in ("linear", "saturating"):
        raise ValueError(
            "split_floor needs one efficiency for all users, but efficiency is a list, which "
            "leaves the information users without one; give theirs, and scale each harvest_floor "
            "by that over its own user's efficiency"
        )


def _is_coupled(s: Hardware) -> bool:
    return not (s.coupling == "none" or antenna.is_asked(s) or ports.is_asked(s))


def _impedance_by_offset(s: Hardware) -> Array:
    own, passive = s.antenna_impedance, s.coupling == "passive"
    if passive:
        own = coupling.self_resistance(s.dipole_length) + 1j * jnp.imag(own)
    return coupling.impedance_by_offset(
        s.elements, s.pitch, s.dipole_length, own, side_by_side=passive
    )


@programs.light
def _coupling(s: Hardware) -> Array:
    return coupling_matrix(s.impedance_matrix(), s.source_impedance)


@programs.light
def _grid_coupling(s: Hardware) -> GridCoupling:
    return GridCoupling(impedances=_impedance_by_offset(s), source=jnp.asarray(s.source_impedance))


def _is_on_a_large_grid(s: Hardware) -> bool:
    methods = ("impedance_matrix", "coupling_matrix")
    is_ours = all(getattr(type(s), name) is getattr(Hardware, name) for name in methods)
    is_large = math.prod(s.elements) > limits.MATRIX_IS_FASTER
    return (
        is_ours and is_large and _is_coupled(s) and s.impedance is None and ours(s).outage is None
    )


def quickest_coupling(s: Hardware) -> GridCoupling | Array | None:
    """C_M, in the form that its problems hold."""
    return _grid_coupling(s).or_matrix() if _is_on_a_large_grid(s) else s.coupling_matrix()


@programs.light
def feed_over(s: Hardware, relative_frequencies: ArrayLike) -> Array:
    """Q `[S, N, L]` at those frequencies, or `[N, L]` if it is the same at all of them."""
    guided = s.feeds is not None and WAVEGUIDES[ours(s).waveguide].follows_frequency
    if not guided and type(s).feed_matrix is Hardware.feed_matrix:
        return s.feed_matrix()
    return jax.vmap(lambda f: band.at_frequency(s, f).feed_matrix())(relative_frequencies)


@programs.light
def surface_over(s: Hardware, relative_frequencies: ArrayLike) -> Any:
    """The surface, with an axis for those frequencies in each field that follows them."""
    found = surfaces.surface_of(s)
    if ours(s).surface is not None or found is None or not part_of(found).batched:
        return found
    each = jax.vmap(lambda f: surfaces.surface_of(band.at_frequency(s, f)))(relative_frequencies)
    found.settle(**{name: getattr(each, name) for name in part_of(found).batched})
    return found


def without_channels(s: Hardware) -> Problem:
    """All of a problem but its channels."""
    problem = _without_channels(s)
    if _is_on_a_large_grid(s):
        problem.settle(coupling=quickest_coupling(s))
    return problem


@programs.light
def _without_channels(s: Hardware) -> Problem:
    elements, linear = math.prod(s.elements), s.harvester == "linear"
    own = {name: getattr(ours(s), name) for name in ("power_limit", *additions(ours(s)))}
    own |= {"objective": goals.objective_of(s), "constraints": goals.constraints_of(s)}
    if ours(s).target_count:
        own["h_probe"] = jnp.zeros((ours(s).probe_count, elements), complex)
    if ours(s).split_floor is not None:
        own["split_floor"] = harvesters.Harvester.of(s).input(ours(s).split_floor)
    if ours(s).shared_psi:
        own["relative_frequency"] = ours(s).relative_frequencies()
    own["surface"] = (
        surface_over(s, own["relative_frequency"]) if ours(s).shared_psi else surfaces.surface_of(s)
    )
    return Problem(
        h_id=jnp.zeros((s.id_users, elements), complex),
        h_eh=jnp.zeros((s.eh_users, elements), complex),
        feed=feed_over(s, own["relative_frequency"]) if ours(s).shared_psi else s.feed_matrix(),
        coupling=None if _is_on_a_large_grid(s) else s.coupling_matrix(),
        power=s.power,
        noise=s.noise,
        weights=s.weights,
        harvest_floor=s.harvest_floor
        if linear
        else harvesters.Harvester.of(s).input(s.harvest_floor),
        efficiency=s.efficiency if linear else 1.0,
        **own,
    )
