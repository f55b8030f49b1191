"""The problem, its parts and its solution."""
