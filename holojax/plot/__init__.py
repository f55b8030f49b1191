"""Figures for a notebook or a paper. Each function takes matplotlib axes, and returns them."""

from holojax.plot.views import amplitudes, beam_pattern, sweep

__all__ = ["amplitudes", "beam_pattern", "sweep"]
