"""The antenna arrays that a surface is compared with, in its aperture and for its users."""

from typing import Any, Self

import numpy as np

from holojax.physics.names import ours
from holojax.physics.parameters import Parameters, with_ours
from holojax.runtime import checks

_SURFACES = ("strip_share", "layers", "network", "surface")
"""The fields that ask for another surface than the paper's."""


class WithArrays(Parameters):
    """The base of `Scenario` that gives them."""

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
