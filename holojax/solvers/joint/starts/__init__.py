"""The ways to find designs from which the refinement begins."""
