"""Figures for a notebook or a paper. Each draws on matplotlib axes, or gives LaTeX."""

from holojax.plot.history import convergence
from holojax.plot.views import amplitudes, beam_pattern, pgfplots, sweep

__all__ = ["amplitudes", "beam_pattern", "convergence", "pgfplots", "sweep"]
