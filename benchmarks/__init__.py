"""Run one with `python -m benchmarks.NAME`; each writes a table and a plot to results/."""
