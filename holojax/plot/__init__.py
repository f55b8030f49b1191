"""Figures for a notebook or a paper. Each takes matplotlib axes and returns them, or gives LaTeX."""

from holojax.plot.views import amplitudes, beam_pattern, pgfplots, sweep

__all__ = ["amplitudes", "beam_pattern", "pgfplots", "sweep"]
